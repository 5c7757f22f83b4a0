"""What a model says of the noise and the array, in the user's words."""

from collections.abc import Iterator

import numpy as np

from mvalse_dist.model.arrays import Integer, Real
from mvalse_dist.refinement.conclusion import Conclusion
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.modelling import Model
from mvalse_dist.refinement.noise.learning import shows_its_noise
from mvalse_dist.refinement.noise.words import TREND, colour, decibels
from mvalse_dist.refinement.steering_error import LARGEST_ERROR

_STANDS_APART = 4  # times the noise of any other channel
_FULLY_COHERENT = 0.999


def findings(model: Model, conclusion: Conclusion) -> Iterator[str]:
    """Whole sentences, of which ideal data has none."""
    yield from noise_findings(model)
    lines = conclusion.lines
    if lines.order + 1 >= lines.sample.n_sensors > 2:
        yield "The array may be full: it cannot show more lines than these."
    if _has_coherent_lines(lines):
        yield (
            "Some lines are fully coherent. They may be echoes of one source, or one source and "
            "swapped cables."
        )


def fault_findings(faults: dict[int, str]) -> Iterator[str]:
    """Those of the broken channels."""
    for channel, fault in sorted(faults.items()):
        yield f"Channel {channel} {fault} (counting from 0), and was left out."


def noise_findings(model: Model) -> Iterator[str]:
    """Those of the channels, the noise and the steering error."""
    found = model.explanation
    yield from fault_findings(model.faults)
    if model.offsets:
        yield "Each channel has a fixed offset, which was taken off."
    if model.gains is not None:
        yield _of_gains(model.gains[model.rows] ** 2, model.rows)
    if found.noise.unequal and found.noise.shape is not None:
        variances = found.whitened.pooled(found.noise.shape.diagonal(axis1=-2, axis2=-1).real)
        second, first = np.sort(variances)[-2:]
        if first > _STANDS_APART * second:
            excess = decibels(first / np.median(variances))
            yield f"Channel {model.rows[variances.argmax()]} is {excess} noisier than the rest."
        else:
            yield f"The noise differs by {decibels(first / variances.min())} between sensors."
    if found.noise.colour:
        energies = found.whitened.pooled(found.whitened.energies)
        yield colour(found.noise.colour, 1 / energies)
    if found.noise.trend:
        yield TREND
    if found.error >= LARGEST_ERROR:
        yield (
            "The signals do not match the array: its gains, phases or positions are far off. "
            "Check the positions, or calibrate it and pass the gains."
        )
    elif found.error:
        percent = float(f"{100 * found.error:.{1 + (found.error > 0.1)}g}")
        yield f"The array has gain and phase errors of about {percent:g}%."


def _of_gains(powers: Real, rows: Integer) -> str:
    """From the power gain of each channel, over their median."""
    offsets = np.maximum(powers, 1 / powers)
    second, first = np.sort(offsets)[-2:]
    if first < _STANDS_APART * second:
        spread = decibels(powers.max() / powers.min())
        return f"The gain differs by {spread} between channels, and was evened out."
    row = offsets.argmax()
    way = "more" if powers[row] > 1 else "less"
    return (
        f"Channel {rows[row]} has {decibels(first)} {way} gain than the rest, and was evened out."
    )


def _has_coherent_lines(lines: Lines) -> bool:
    if lines.order < 2 or lines.sample.real or not shows_its_noise(lines.sample):
        return False
    squares = np.abs(lines.weight_covariance) ** 2
    limit = _FULLY_COHERENT * np.sqrt(np.outer(squares.diagonal(), squares.diagonal()))
    return bool((np.triu(squares, 1) > limit).any())
