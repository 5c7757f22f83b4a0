"""A line of sensors at one frequency, which is what `fit` solves."""

from dataclasses import replace

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.estimator import fit_pool
from mvalse_dist.location.sky import Sky
from mvalse_dist.location.solving import Solution
from mvalse_dist.model.arrays import Real
from mvalse_dist.options import Options
from mvalse_dist.workers.pool import LocalPool
from mvalse_dist.workers.shard import Shard

_ALIKE = 0.95  # the height of a lobe from which `fit` warns, too
_POINTS_A_LOBE = 16
_ON_THE_GRID = 1e-6  # of a step
_FINEST_STEP = 8  # how many times shorter than the shortest gap it may be


def solve_line(sky: Sky, shard: Shard, options: Options, label: str) -> Solution:
    """The lines that `fit` finds, as cosines of the angle from the line."""
    wavelengths = sky.manifold.positions[:, 0] * sky.manifold.wavenumbers / (2 * np.pi)
    positions, spacing = _in_steps(wavelengths - wavelengths.min())
    options = replace(options, positions=positions, spacing=spacing)
    result = fit_pool(LocalPool([shard]), options, label)
    scale = 2 * np.pi * spacing
    cosines = np.clip(result.frequencies / scale, -1, 1)
    lobes = cosines[:, None] + _lobes(wavelengths)
    return Solution(
        points=cosines,
        covariance=np.diag((result.std / scale) ** 2),
        aliases=[others[np.abs(others) <= 1] for others in lobes],
        powers=result.powers,
        noise=np.asarray(result.noise_variance),
        faults=dict.fromkeys(result.bad_sensors, ""),
        findings=result.findings,
        converged=result.converged,
        ideal=bool(result.model_fits),
        absorbed=True,
    )


def _lobes(wavelengths: Real) -> Real:
    """The changes of a cosine, up to ±2, that leave the steering vector nearly as it is."""
    step = 1 / (_POINTS_A_LOBE * np.ptp(wavelengths))
    shifts = np.arange(0, 2 + 2 * step, step)
    sums = np.zeros(len(shifts), complex)
    for place in wavelengths:
        sums += np.exp(2j * np.pi * place * shifts)
    beam = np.abs(sums) / len(wavelengths)
    peaks = scipy.signal.find_peaks(beam, height=_ALIKE)[0]
    before, at, after = beam[peaks - 1], beam[peaks], beam[peaks + 1]
    found = shifts[peaks] + step * (before - after) / (2 * (before - 2 * at + after))
    return np.concatenate((-found, found))


def _in_steps(wavelengths: Real) -> tuple[Real, float]:
    """The positions on the grid that they lie on, else in half wavelengths; and that unit."""
    shortest = np.diff(np.unique(wavelengths.round(9))).min()
    for parts in range(1, _FINEST_STEP + 1):
        steps = wavelengths * (parts / shortest)
        whole = np.rint(steps)
        step = float(wavelengths.max() / whole.max())
        if np.abs(wavelengths / step - whole).max() < _ON_THE_GRID and whole.max() < 2**16:
            return whole.astype(np.int64), step
    return 2 * wavelengths, 0.5
