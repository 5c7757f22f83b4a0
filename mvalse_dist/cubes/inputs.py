"""A caller's array, axes, positions and delays, checked."""

import math
import os
from collections.abc import Sized
from io import BytesIO
from typing import Any

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.cubes.cube import Turns
from mvalse_dist.disk.storage import locate
from mvalse_dist.errors import InputError, warn
from mvalse_dist.limits import MAX_AXES, MAX_CUBE_GRID
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.options import common_step
from mvalse_dist.sources.array import check_dtype


def as_array(data: Any, variable: str | None = None) -> Complex:
    """From memory, or from a .npy, .npz or .mat file."""
    if isinstance(data, str | os.PathLike):
        data = _load(data, variable)
    try:
        values = np.asarray(np.ma.filled(data * 1.0, np.nan) if np.ma.is_masked(data) else data)
    except ValueError as error:
        raise InputError(f"the data is no array: {error}") from None
    check_dtype(values.dtype, "the data")
    if not values.ndim or not values.size:
        raise InputError(f"the data must be an array of samples; its shape is {values.shape}")
    return values


def check_axes(axes: Any, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Counted from 0."""
    given = np.arange(len(shape)) if axes is None else np.ravel(axes)
    if not 0 < len(given) <= MAX_AXES:
        raise InputError(f"axes must name 1 to {MAX_AXES} axes; got {len(given)}")
    if given.dtype.kind not in "iu" or not all(-len(shape) <= a < len(shape) for a in given):
        raise InputError(f"axes must be axes of the data, whose shape is {shape}; got {axes!r}")
    found = tuple(int(axis) % len(shape) for axis in given)
    for axis in found:
        if found.count(axis) > 1:
            raise InputError(f"axis {axis} is repeated in axes={axes!r}")
        if shape[axis] < 2:
            raise InputError(f"axis {axis} has one sample, so no frequency; leave it out of axes")
    return found


def places(positions: Any, axes: tuple[int, ...], shape: tuple[int, ...]) -> list[Real]:
    """The positions along each axis, if the cube that they span is not too large."""
    given: Any = [None] * len(axes) if positions is None else positions
    if len(axes) == 1 and isinstance(given, Sized) and len(given) > 1:
        given = [given]
    if not isinstance(given, list | tuple | np.ndarray) or len(given) != len(axes):
        raise InputError(f"positions must be a list of {len(axes)}: for each axis, its own or None")
    found = [
        range(shape[axis]) if own is None else _positions(np.asarray(own), axis, shape[axis])
        for axis, own in zip(axes, given, strict=True)
    ]
    # Two points to a bin along each axis, and four where positions are not whole.
    size = math.prod(shape) * math.prod(
        2 if isinstance(p, range) else (4 - 2 * (p.dtype.kind == "i")) * (np.ptp(p) + 1) / len(p)
        for p in found
    )
    if size > MAX_CUBE_GRID:
        raise InputError(
            f"the data is {' × '.join(map(str, shape))}, and its spectrum would have {size:,.0f} "
            f"points; the limit is {MAX_CUBE_GRID:,}. Take a part, or give frames to fit_many"
        )
    return list(map(np.asarray, found))


def check_delays(delays: Any, layout: tuple[str, ...], positions: list[Real]) -> Turns:
    """With the axes that they join."""
    if layout.count("antennas") != 1 or layout.count("chirps") != 1:
        raise InputError('delays need a layout with one axis of "chirps" and one of "antennas"')
    antennas, values = layout.index("antennas"), np.asarray(delays)
    size = len(positions[antennas])
    if values.shape != (size,) or values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise InputError(f"delays must be a finite number for each of the {size} antennas")
    if 0 < np.ptp(values) < 0.1 / size:  # far less than if each antenna had its own turn
        raise InputError("delays are in chirp periods, such as 0.5, but these look like seconds")
    return Turns(antennas, layout.index("chirps"), values.astype(float))


def _positions(values: Real, axis: int, size: int) -> Real:
    """As integers, if they are whole."""
    if values.shape != (size,):
        raise InputError(f"axis {axis} has {size} samples, and its positions {values.size}")
    if (
        values.dtype.kind not in "iuf"
        or not (abs(values) < 2**53).all()
        or np.ptp(1.0 * values) < 1
    ):
        raise InputError(f"the positions of axis {axis} must be finite, and span a step or more")
    values = values.astype(float if (values % 1).any() else np.int64)
    if (step := common_step(values)) > 1:
        warn(f"the positions of axis {axis} are {step} apart, so lines alias at 2π/{step}")
    return values


def _load(path: str | os.PathLike[str], variable: str | None) -> Any:
    place, suffix = locate(path), os.path.splitext(path)[1].lower()
    if suffix not in (".npy", ".npz", ".mat"):
        raise InputError(f"a cube is read from a .npy, .npz or .mat file, not from {place}")
    local = suffix == ".npy" and "://" not in os.fspath(path)  # mapped, and so refused unread
    content = os.path.expanduser(path) if local else BytesIO(place.read())
    try:
        if suffix == ".npy":
            return np.load(content, mmap_mode="r" if local else None)
        named = scipy.io.loadmat(content) if suffix == ".mat" else dict(np.load(content))
    except (FileNotFoundError, PermissionError, MemoryError):
        raise
    except Exception as error:  # libraries raise every type there is on damaged files
        raise InputError(f"{place} cannot be read as a {suffix} file: {error}") from None
    arrays = [name for name, value in named.items() if np.size(value) > 1 and name[:2] != "__"]
    if variable not in arrays and (variable or len(arrays) != 1):
        raise InputError(f"{place} holds the arrays {arrays}; choose one with --variable")
    return named[variable or arrays[0]]
