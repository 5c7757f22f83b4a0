"""The floor of a cube: flat, or made of ridges that each run along a long axis.

A slope along one axis is such a ridge along another. A line is no ridge, since it is narrow along
all. Means are of logs, so that a few lines hardly lift them.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.cubes.cube import SHORT
from mvalse_dist.model.arrays import Real
from mvalse_dist.refinement.records.axis import Axis
from mvalse_dist.refinement.records.floor import Floor

_REACH = 16, 32  # bins on each side along a ridge: an eighth of its axis, within these
_SURE = 3  # standard deviations


def ridged_floor(spectrum: Real, axes: Sequence[Axis], count: float, rough: bool) -> Floor:
    """Under a spectrum of `count` snapshots on the grid, (G₁, …, G_D). It broadcasts to that."""
    logs = np.log(spectrum, dtype=np.float32)
    logs += np.log(count) - scipy.special.digamma(count)
    long = tuple(d for d, axis in enumerate(axes) if len(axis.x) > SHORT)
    short = tuple(d for d in range(len(axes)) if d not in long)
    # A mean over all of an axis has so many independent values, and a running one this share.
    values = np.array([min(len(axis.x), axis.span) for axis in axes], np.float32)
    shares = [min(_window(size) / size, 1.0) for size in spectrum.shape]
    scatter = np.float32(scipy.special.polygamma(1, count))
    pooled, pool = logs.mean(axis=short, keepdims=True), values[list(short)].prod()

    level, doubt = pooled.mean(keepdims=True), np.array(scatter / values.prod())
    ridges = [_running(pooled, d) for d in long]
    doubts = [scatter / (pool * values[d] * shares[d]) for d in long]
    flat = all(
        np.mean((ridge - level) ** 2) < each * (1 + _SURE * (2 * doubt / each) ** 0.5)
        for ridge, each in zip(ridges, doubts, strict=True)
    )
    if not flat:
        if len(long) > 1 and not rough:  # the sidelobes of a loud line would pass for slopes
            ridges = [_along(pooled, d) for d in long]
        level, doubt = reduce(np.maximum, ridges), np.array(max(doubts))

    # What comes from one direction stands out of the mean over the short axes. With one long
    # axis, that is no ridge but a few broad lines.
    if len(long) > 1 and short:
        logs -= level
        narrow = [(logs.mean(axis=long, keepdims=True), scatter * pool / values.prod())]
        narrow += [(_running(logs, d), each * pool) for d, each in zip(long, doubts, strict=True)]
        rise = np.zeros((), np.float32)
        for ridge, each in narrow:
            if (higher := ridge > _SURE * each**0.5).any():
                rise, doubt = np.maximum(rise, ridge * higher), np.maximum(doubt, each * higher)
        level = level + rise
    return Floor(np.exp(level), doubt, flat)


def _window(size: int) -> int:
    """Its points on a grid of this size."""
    return 4 * int(np.clip(size // 16, *_REACH)) + 1


def _running(logs: Real, axis: int) -> Real:
    if logs.shape[axis] <= (window := _window(logs.shape[axis])):
        return logs.mean(axis=axis, keepdims=True)
    return scipy.ndimage.uniform_filter1d(logs, window, axis, mode="wrap")


def _along(logs: Real, axis: int) -> Real:
    """The running mean, which follows the slopes and steps that all ridges along the axis share."""
    profile = logs.mean(axis=tuple(d for d in range(logs.ndim) if d != axis), keepdims=True)
    profile = scipy.ndimage.median_filter(profile, _REACH[0] + 1, mode="wrap", axes=axis)
    return _running(logs - profile, axis) + profile
