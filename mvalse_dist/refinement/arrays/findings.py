"""What the winning account says of the noise and the array, in the user's words."""

from collections.abc import Iterator

import numpy as np

from mvalse_dist.model.arrays import Complex, Integer, Real
from mvalse_dist.refinement.arrays.likelihood import Lines
from mvalse_dist.refinement.arrays.solution import Solution
from mvalse_dist.refinement.noise.words import colour, decibels
from mvalse_dist.refinement.sample import row_energies

_STANDS_APART = 4  # times the noise of any other channel
_LARGEST_ERROR = 0.35  # beyond this, an eigenvector is no steering vector with errors


def fault_findings(faults: dict[int, str]) -> Iterator[str]:
    """Those of the broken channels."""
    for channel, fault in sorted(faults.items()):
        yield f"Channel {channel} {fault} (counting from 0), and was left out."


def findings(solution: Solution) -> Iterator[str]:
    """Those of the channels, the noise and the errors. Ideal data has none."""
    lines = solution.own
    split, rows, noise = lines.split, lines.split.sample.rows, lines.split.evenness.noise
    yield from fault_findings(solution.faults)
    if solution.offsets:
        yield "Each channel has a fixed offset, which was taken off."
    if split.gains is not None:
        yield _of_gains(np.abs(split.gains[rows]) ** 2, rows)
    if noise.sizes is not None:
        variances = np.exp(2 * noise.sizes)
        variances /= 1 if split.gains is None else np.abs(split.gains[rows]) ** 2
        second, first = np.sort(variances)[-2:]
        if first > _STANDS_APART * second:
            excess = decibels(first / np.median(variances))
            yield f"Channel {rows[variances.argmax()]} is {excess} noisier than the rest."
        elif split.gains is None or first > 1.3 * variances.min():
            yield f"The noise differs by {decibels(first / variances.min())} between sensors."
    if noise.family is not None and noise.family.name:
        yield colour(noise.family.name, 1 / split.sample.pooled(split.energies))
    yield from _of_directions(lines)


def is_ideal(solution: Solution) -> bool:
    """Whether pure lines leave white noise on a perfect array."""
    lines, split = solution.lines, solution.lines.split
    return not (
        split.evenness.noise.n_parameters
        or solution.faults
        or solution.offsets
        or split.gains is not None
        or split.uneven
        or lines.erring.any()
        or lines.places.free.any()
        or lines.order < solution.own.order
    )


def is_far_off(lines: Lines) -> bool:
    """Whether most of what stands out of the noise is loud, and matches no steering vector."""
    split = lines.split
    excess = (split.heights - 1) * split.standing
    astray = excess * (_errors(lines) > _LARGEST_ERROR) * _is_loud(lines)
    return bool(np.median(astray.sum(axis=-1) / (excess.sum(axis=-1) + 1e-300)) > 0.5)


def _is_loud(lines: Lines) -> Real:
    """Whether an eigenvector holds more than the noise of all sensors, or 10 times that of one."""
    return lines.split.heights > min(lines.split.sample.n_sensors, 10)


def _errors(lines: Lines) -> Real:
    """σ of each eigenvector, relative to its size, (…, R)."""
    excess = np.where(lines.erring, lines.variances - lines.split.sampling, 0)
    return np.sqrt(np.minimum(excess * lines.split.sample.n_sensors, 1))


def _of_directions(lines: Lines) -> Iterator[str]:
    """Errors of the array bend every source. Anything else that stands out is noise."""
    split, errors = lines.split, _errors(lines)
    if is_far_off(lines):
        yield (
            "The signals do not match the array: its gains, phases or positions are far off. "
            "Check the positions, or calibrate it and pass the gains."
        )
        return
    sources = split.standing & (errors < 2 * _LARGEST_ERROR)
    stray = split.standing & ~sources
    if np.mean((errors * sources).max(axis=-1, initial=0) > 0) > 0.1:
        # Only an eigenvector that sampling hardly turns can show a small error.
        telling = sources & (split.sampling < np.median(lines.variances[sources & (errors > 0)]))
        error = np.median(errors[telling]) if telling.any() else 0
        percent = float(f"{100 * error:.{1 + (error > 0.1)}g}")
        if error:
            yield f"The array has gain and phase errors of about {percent:g}%."
        else:
            yield "A source is not quite a plane wave, as when it is near, or has faint echoes."
    if stray.ndim == 1 and stray.sum() == 1:
        yield _of_shared_noise(split.directions[:, stray], split.sample.rows)
    elif split.uneven or stray.any():
        yield "The noise is uneven in a way that has no name. Lines must stand out of that."


def _of_shared_noise(direction: Complex, rows: Integer) -> str:
    shares = row_energies(direction)
    *_, third, second, first = ranking = np.argsort(np.r_[shares, 0])
    if len(rows) > 4 and shares[second] > max(_STANDS_APART * shares[third], shares[first] / 9):
        pair = np.sort(rows[ranking[-2:]])
        return "Channels {} and {} share some noise, as crosstalk makes them.".format(*pair)
    return "The channels share a noise that comes from no one direction."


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
