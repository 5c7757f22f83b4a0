"""Channels whose gains are too far apart to pass for an error of the array.

Uncorrelated sources bring every sensor the same power, so its level shows its gain. Coherent ones
do not, but a gain that comes after the noise shows in that noise too.
"""

from collections.abc import Iterator

import numpy as np

from mvalse_dist.model.arrays import Integer, Real
from mvalse_dist.model.waves import Waves
from mvalse_dist.refinement.channels import own_powers
from mvalse_dist.refinement.coherence import USUAL_ERROR
from mvalse_dist.refinement.explanation import Explanation
from mvalse_dist.refinement.sample import Sample, row_energies

_TOLERANCE = 0.12  # 1 dB, root mean square: the steering error takes up so much at little cost
_HARMLESS = 0.01  # even to the close sources of a small array
_SURE = 3  # standard deviations
_FEWEST_SNAPSHOTS = 4  # in fewer, the beat of two lines is all that a row's level shows


def likely_gains(sample: Sample, rows: Integer, found: Explanation) -> Iterator[Real]:
    """Guesses at the gains, (M,), if what was `found` in these `rows` leaves room for them."""
    if sample.n_snapshots < _FEWEST_SNAPSHOTS or (found.convincing and found.error < USUAL_ERROR):
        return
    levels = [sample.pooled(row_energies(sample.factor))[rows]]
    if found.noise.unequal and found.noise.shape is not None:
        levels.insert(0, sample.pooled(found.noise.shape.diagonal(axis1=-2, axis2=-1).real))
    for level in levels:
        gains = np.ones(sample.n_sensors)
        gains[rows] = np.sqrt(level / np.median(level) + 1e-30)
        if np.log(gains[rows]).std() > _TOLERANCE:
            yield gains


def gains_of_band(sample: Sample, rows: Integer) -> Real | None:
    """The gains, (M,), that the bins agree on, if they differ enough to move a source.

    Only the power that a row shares with the others counts, which leaves out its own noise.
    """
    if sample.n_bins < 2 or not isinstance(sample.manifold, Waves):
        return None
    working = sample.of_sensors(np.isin(np.arange(sample.n_sensors), rows))
    powers = row_energies(working.factor) + sample.rounding
    shares = np.maximum(1 - own_powers(working) / powers, 1e-6)
    logs = np.log(powers * shares) / 2
    logs -= logs.mean(axis=1, keepdims=True)
    weights = shares.mean(axis=1) ** 4
    mean = np.average(logs, axis=0, weights=weights)
    doubt = np.mean((weights / weights.sum()) ** 2 @ (logs - mean) ** 2)
    # A source that is some apertures away tilts the levels a little, and that is no gain.
    design = np.c_[np.ones(len(rows)), sample.manifold.positions[rows]]
    tilt = design @ np.linalg.lstsq(design, mean)[0]
    mean -= tilt * (tilt.std() < _TOLERANCE / 2)
    if mean.std() < max(_HARMLESS, _SURE * doubt**0.5):
        return None
    gains = np.ones(sample.n_sensors)
    gains[rows] = np.exp(mean - np.median(mean))
    return gains
