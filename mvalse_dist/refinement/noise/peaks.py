"""The peaks and edges of a learned floor, where it is hardest to tell from a line."""

from dataclasses import replace

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Real
from mvalse_dist.model.geometry import Geometry
from mvalse_dist.model.line import Line
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.noise.model import Noise
from mvalse_dist.refinement.sample import Sample, adjoint, row_energies

_NARROW_BINS = 4  # the main lobe of a line, and its first sidelobes
# Anyone would take a peak for a line if it falls by 20 dB within six bins on both sides.
_RESONANT, _RESONANT_BINS = np.log(100), 6
_MOST_PEAKS = 4


def narrow_peaks(floors: Real, geometry: Geometry, real: bool) -> Real:
    """The summed heights of the narrow peaks in each log-spectrum. Shapes: (n, G) → (n,)."""
    excess = _excess(floors, geometry, _NARROW_BINS)
    if real:  # a rise towards 0 is the commonest floor of all, and the other half is a mirror image
        excess = excess[:, : excess.shape[1] // 2 + 1]
    return np.maximum(np.diff(excess), 0).sum(axis=1)


def peaks_of(whitened: Sample) -> Real:
    """The frequencies at which the noise that whitens a sample peaks, the sharpest first."""
    grid = whitened.manifold.grid
    floor = -np.log(np.broadcast_to(whitened.energies, grid.shape))
    before, after = floor - np.roll(floor, 1), floor - np.roll(floor, -1)
    tops = np.flatnonzero((before > 0) & (after >= 0))
    tops = tops[np.sin(grid[tops]) > 1e-9] if whitened.real else tops
    return grid[tops[np.argsort(-(before + after)[tops])[:_MOST_PEAKS]]]


def under_resonances(noise: Noise, whitened: Sample) -> tuple[Noise, Real] | None:
    """The noise without the peaks that are broad lines, and their frequencies; if it has any."""
    manifold = whitened.manifold
    if not (noise.colour and isinstance(manifold, Line) and manifold.closed) or noise.unequal:
        return None
    floor, peaks = -np.log(whitened.energies), peaks_of(whitened)
    excess = _excess(np.atleast_2d(floor), manifold.geometry, 2 * _RESONANT_BINS)[0]
    peaks = peaks[np.interp(peaks, manifold.grid, excess) > _RESONANT]
    if whitened.real:  # a peak that runs into its mirror image is a rise towards 0
        peaks = peaks[peaks > _NARROW_BINS * manifold.bin_width / 2]
    if not len(peaks):
        return None
    near = manifold.near(np.append(peaks, -peaks) if whitened.real else peaks, _RESONANT_BINS)
    waves = manifold.steering(manifold.grid)
    shape = (waves * np.exp(floor - excess * near)) @ adjoint(waves)
    shape = (shape.real if whitened.real else shape) / shape[0, 0].real
    return replace(noise, shape=shape + 1e-12 * np.eye(len(shape))), peaks


def edges(lines: Lines) -> Real:
    """By how much the floor within a bin of each line passes twice that at the line, or 1, (K,).

    Where a floor falls steeply, the place of its edge is known no better than that.
    """
    sample = lines.sample
    around = np.add.outer(lines.points, np.array([0, -1, 1]) * sample.manifold.bin_width)
    seen = row_energies(sample.seen(sample.manifold.steering(around.ravel())).T).reshape(-1, 3)
    return np.maximum(seen[:, 0] / seen.min(axis=1) / 2, 1)


def _excess(floors: Real, geometry: Geometry, bins: float) -> Real:
    """What the peaks of up to this width add to each log-spectrum, (n, G)."""
    width = min(round(bins * geometry.bin_width / geometry.grid[1]), floors.shape[1] // 2)
    return floors - scipy.ndimage.grey_opening(floors, (1, width), mode="wrap")
