"""The residual's spectrum around a frequency: the reference cells of a CFAR detector."""

import numpy as np

from mvalse_dist.model.arrays import Real
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.whiteness import echo_levels, effective_snapshots, is_white

GUARD_BINS = 1.5  # the main lobe of a line that is not yet fitted
_CELLS = 16
_POINTS_PER_CELL = 8
_PEAKS_PER_CELL = 2.5  # independent chances for a false peak, about as Rice's formula counts them

_RIPPLE = 3.5  # standard deviations
_HUMP = 1.5  # times as high above the floor as the surroundings
_LEVEL = 30  # 1 / the relative variance of the residual's eigenvalues
_LONG_SEARCH = 12  # lines
_ROOM_TO_SPARE = 32  # dimensions


def background(lines: Lines, frequencies: Real, guard_bins: float = 0.0) -> tuple[Real, Real]:
    """The mean and standard deviation of the scan near each frequency, outside a guard band."""
    geometry = lines.sample.geometry
    reach = np.pi * min(_CELLS / geometry.n_sensors, 1)
    offsets = np.linspace(-reach, reach, _CELLS * _POINTS_PER_CELL, endpoint=False)
    offsets = offsets[np.abs(offsets) >= min(guard_bins * geometry.bin_width, reach / 2)]
    points = np.rint((frequencies[:, None] + offsets) / geometry.grid[1]).astype(int)
    # Where the lines leave no room, the scan tells nothing new.
    weights, scan = lines.room.take(points, mode="wrap"), lines.scan.take(points, mode="wrap")
    weights /= weights.sum(axis=1, keepdims=True)
    means = np.vecdot(weights, scan)
    return means, np.sqrt(np.vecdot(weights, (scan - means[:, None]) ** 2))


def clutter_threshold(
    lines: Lines, frequencies: Real, false_alarm: float, guard_bins: float = 0.0
) -> Real:
    """The height that a line needs at each frequency.

    The margin is that of cell averaging in exponential clutter, the spikiest that sensor errors
    make. It applies to the spread of the scan, so that a level floor hides nothing.
    """
    n_sensors = lines.sample.geometry.n_sensors
    cells = max(lines.free_dimensions * min(_CELLS / n_sensors, 1), 1)
    margin = cells * ((false_alarm / (_PEAKS_PER_CELL * n_sensors)) ** (-1 / cells) - 1)
    means, deviations = background(lines, frequencies, guard_bins)
    return means + (margin - 1) * deviations + 2 * lines.sample.rounding


def only_clutter(lines: Lines) -> bool:
    """Whether the residual is not white, and yet its top is mere ripple or a broad hump.

    Following clutter takes long, and ends in lines that are dropped again. But many lines among
    few dimensions, or one that hides in a coherent cluster, look much the same. So the answer is
    no unless the residual is nearly level, or the search has been long and has room to spare.
    """
    count, size = effective_snapshots(lines), lines.free_dimensions
    top = lines.scan.argmax()
    height, floor = lines.scan[top], lines.scan.min()
    ripple = (height * size / lines.residual_energy - 1) * count**0.5 < _RIPPLE
    if lines.order >= _LONG_SEARCH and size >= _ROOM_TO_SPARE:
        around, _ = background(lines, lines.sample.geometry.grid[[top]], GUARD_BINS)
        clutter = ripple or height - floor < _HUMP * (around[0] - floor)
    else:
        echoes = echo_levels(lines).max(initial=0) * count / lines.sample.n_snapshots
        clutter = ripple and count > _LEVEL * size and echoes < _RIPPLE
    return bool(clutter) and not is_white(lines)
