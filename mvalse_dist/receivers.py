"""Faults of a receiver, which make lines that are truly in the data and yet belong to no source."""

from collections.abc import Iterator

import numpy as np

from mvalse_dist.model.steering import distance
from mvalse_dist.result import Result
from mvalse_dist.workers.shard import Shard

_FEW_LEVELS = 8
_MOST_VALUES = 2**16
_EFFECT = (
    "That makes harmonics and mixtures of loud lines, weakens faint ones, and bends all powers."
)


def receiver_findings(result: Result, shard: Shard) -> Iterator[str]:
    """Those of the values in some ordinary snapshots, and of the lines."""
    yield from _of_values(result, shard)
    if not result.real:
        yield from _of_images(result)


def _of_values(result: Result, shard: Shard) -> Iterator[str]:
    seen = shard.factor if shard.factor.shape[1] == shard.n_snapshots else None
    seen = shard.survey.batches.firsts if seen is None and shard.survey else seen
    # Without noise, values repeat by themselves.
    if seen is None or result.noise_variance * result.n_sensors < 1e-4 * shard.mean_energy():
        return
    values = np.concatenate((seen.real.ravel()[:_MOST_VALUES], seen.imag.ravel()[:_MOST_VALUES]))
    sizes, counts = np.unique(np.abs(values[values != 0]), return_counts=True)
    if 0 < 2 * len(sizes) <= _FEW_LEVELS and counts.sum() > 4 * _FEW_LEVELS:
        yield f"The receiver clips, or has few bits: {2 * len(sizes)} levels are in use. {_EFFECT}"
    elif len(sizes) > 1 and counts[-1] > max(3 * counts[-2], counts.sum() / 100):
        share = counts[-1] / counts.sum()
        yield f"The receiver clips: about {share:.0%} of the values are at its limit. {_EFFECT}"


def _of_images(result: Result) -> Iterator[str]:
    """A faint line at minus the frequency of a loud one, more exactly than chance would put it."""
    frequencies, powers = result.frequencies, result.powers
    doubts = 3 * np.hypot(result.std[:, None], result.std)
    mirrored = distance(frequencies[:, None], -frequencies) < doubts
    mirrored &= (10 * powers[:, None] < powers) & (doubts * result.order**2 < 0.1 * np.pi)
    for image, line in np.argwhere(mirrored)[:1].tolist():
        level = 10 * np.log10(powers[line] / max(powers[image], 1e-300))
        yield (
            f"Line {image + 1} mirrors line {line + 1}, {level:.0f} dB under it. It may be that "
            "line's image, as when the I and Q of a receiver are unbalanced."
        )
