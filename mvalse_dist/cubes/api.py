"""`fit_nd`: from a caller's cube to the search, and from its account to a result."""

import math
from collections.abc import Sequence
from numbers import Real as Number
from typing import Any

import numpy as np

from mvalse_dist.cubes import inputs
from mvalse_dist.cubes.cube import SHORT, Cube, Turns
from mvalse_dist.cubes.layout import NUMBERS, check_layout
from mvalse_dist.cubes.report import chosen, fields_of
from mvalse_dist.cubes.result import ResultND
from mvalse_dist.cubes.spectrum import CubeSpectrum
from mvalse_dist.errors import InputError
from mvalse_dist.limits import MAX_ORDER
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.options import common_step, whole_number
from mvalse_dist.refinement.records.axis import Axis
from mvalse_dist.refinement.records.search import Account, search

_EMPTY = 1e-3  # of the median power along an axis: a dead antenna, or a guard subcarrier
_IN_A_CELL = 64  # sensors
_ROUNDING = 1e-12  # of a snapshot's energy; the fit of a line is no more exact


def fit_nd(
    data: Any,
    *,
    axes: int | Sequence[int] | None = None,
    positions: Any = None,
    order: int | None = None,
    max_order: int | None = None,
    false_alarm: float = 0.01,
    layout: str | Sequence[str] | None = None,
    delays: Any = None,
    slope: float | None = None,
    sample_rate: float | None = None,
    carrier: float | None = None,
    chirp_period: float | None = None,
    spacing: float | None = None,
    subcarrier_spacing: float | None = None,
) -> ResultND:
    """Find the lines w·exp(j·(θ₁m₁ + … + θ_D m_D)) in a cube: how many, where, and how surely.

    Args:
        data: An array, or a .npy, .npz or .mat file that holds one.
        axes: The 1 to 4 axes that carry frequencies; by default, all. The others are snapshots.
        positions: For each of `axes`, None or its m, in units of the usual step.
        order, max_order: The number of lines if it is known, and the most to report.
        false_alarm: The chance that noise alone gives a line.
        layout: For each of `axes`: "samples", "chirps", "antennas", "subcarriers" or "other".
        delays: How late each antenna is, in chirp periods, if transmitters take turns.
        slope, sample_rate: Of a chirp, in Hz a second and in Hz, for ranges.
        carrier, chirp_period: In Hz, and in seconds between chirps of the cube, for speeds.
        spacing, subcarrier_spacing: In wavelengths, for angles; and in Hz, for delays.
    """
    numbers = {k: v for k, v in locals().items() if k in NUMBERS and v is not None}
    values = inputs.as_array(data)
    axes = inputs.check_axes(axes, values.shape)
    places = inputs.places(positions, axes, values.shape)
    layout = check_layout(layout, numbers, len(axes))
    turns = None if delays is None else inputs.check_delays(delays, layout, places)
    most = min(MAX_ORDER, int(np.prod([len(each) for each in places])) - 1)
    most = most if max_order is None else whole_number("max_order", max_order, 1, MAX_ORDER)
    most = most if order is None else whole_number("order", order, 0, most)
    if not (isinstance(false_alarm, Number) and 0 < float(false_alarm) < 1):
        raise InputError(f"false_alarm must be between 0 and 1, such as 0.01; got {false_alarm!r}")
    if not (finite := np.isfinite(values)).all():
        where = tuple(map(int, np.unravel_index(finite.argmin(), values.shape)))
        raise InputError(f"the data has {values[where]} at {where}; all samples must be finite")
    shape, real = tuple(map(len, places)), not np.iscomplexobj(values)
    values = np.moveaxis(values, axes, range(-len(axes), 0)).astype(complex).reshape(-1, *shape)
    if not 1e-150 < (top := np.abs(values).max()) < 1e150:
        raise InputError(f"the data is all zero, or needs scaling: its largest sample is {top:g}")

    values, findings = values / top, []
    for d, axis in enumerate(axes):
        powers = np.mean(np.abs(values) ** 2, axis=tuple(set(range(values.ndim)) - {d + 1}))
        kept = powers > _EMPTY * np.median(powers)
        if not kept.all() and np.ptp(places[d][kept]):
            values, places[d] = values.compress(kept, d + 1), places[d][kept]
            if turns and d == turns.antennas:
                turns = turns._replace(delays=turns.delays[kept])
            findings.append(
                f"Axis {axis} is empty at {(~kept).sum():,} places, which are left out."
            )
    account = _search(values, places, turns, float(false_alarm))
    lines, account = chosen(account, most, order is not None)
    return ResultND(
        axes=axes,
        shape=shape,
        layout=layout,
        numbers={name: float(value) for name, value in numbers.items()},
        real=real,
        n_snapshots=len(values),
        **fields_of(account, lines, top**2, layout, findings),
    )


def _search(values: Complex, places: list[Real], turns: Turns | None, chance: float) -> Account:
    """Of snapshots, (L, M₁, …, M_D)."""
    factor = values.reshape(len(values), -1) / len(values) ** 0.5
    if len(factor) > factor.shape[1]:  # a covariance has no more columns than rows
        factor = np.asarray(np.linalg.qr(factor, mode="r"))
    # The shortest axes are sensors, as long as a patch can hold all their bins.
    entire = {turns.antennas} if turns else set()
    for d in np.argsort(values.shape[1:], kind="stable").tolist():
        if (
            len(places[d]) <= SHORT
            and math.prod(len(places[e]) for e in entire | {d}) <= _IN_A_CELL
        ):
            entire.add(d)
    axes = tuple(Axis(each, d in entire) for d, each in enumerate(places))
    reach = np.array([a.span / 2 / common_step(p) for a, p in zip(axes, places, strict=True)])
    rounding = _ROUNDING * float(np.vdot(factor, factor).real)
    cube = Cube(axes, factor, len(values), rounding, chance, reach, turns=turns)
    return search(cube, CubeSpectrum)
