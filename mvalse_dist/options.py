"""The options of a fit, checked once."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral
from numbers import Real as Number
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from mvalse_dist.errors import InputError, warn
from mvalse_dist.limits import DEFAULT_MAX_ORDER, MAX_APERTURE, MAX_ORDER
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.geometry import Geometry
from mvalse_dist.model.units import seconds_in
from mvalse_dist.model.von_mises import VonMises

NO_PRIOR = VonMises([], [])
NOISES = "auto", "white", "unequal", "coloured"
_AMBIGUOUS_SIDELOBE = 0.95
_HEADROOM = 1.02  # keeps a line at the top of a band off the edge of the grid
_FEWEST_WEIGHED = 12  # samples


class Origin(Protocol):
    """What the data says of its own rows. `Source` explains each."""

    @property
    def positions(self) -> Any: ...
    @property
    def sample_rate(self) -> float | None: ...
    @property
    def temporal(self) -> bool: ...
    @property
    def carrier(self) -> float | None: ...


@dataclass(frozen=True)
class Options:
    """What `fit` documents, for data with a known number of sensors."""

    positions: Real
    refine: bool
    order: int | None
    max_order: int | None
    prior: VonMises
    point_estimates: bool
    noise: str
    gains: Complex | None
    spacing: float | None
    false_alarm: float
    tol: float
    max_iter: int
    temporal: bool
    carrier: float | None
    sample_rate: float | None = None
    band: tuple[float, float] | None = None  # in radians, as `known` is
    known: Real = field(default_factory=lambda: np.zeros(0))
    errors: Real | None = None

    @property
    def step(self) -> float:
        """The unit of position in which all frequencies of interest lie within ±π."""
        if self.positions.dtype.kind == "i":
            return common_step(self.positions)
        top = float(np.abs(np.r_[self.band or (), self.known]).max(initial=0))
        return 1 if top <= math.pi else math.pi / (top * _HEADROOM)

    def folded(self) -> "Options":
        """For real data, which has at −θ what it has at θ."""
        if self.band and self.band[1] <= 0:
            raise InputError("band (--band) must lie over 0, since the data is real")
        band = self.band and (max(self.band[0], 0), max(self.band[1], -self.band[0]))
        return replace(self, band=band, known=np.unique(np.abs(self.known)))

    @property
    def reach(self) -> float:
        """The largest |θ| that a line may have."""
        return math.pi if self.spacing is None else 2 * math.pi * self.spacing * (1 - 1e-15)

    @property
    def n_components(self) -> int:
        """The paper's N."""
        default = max(min(len(self.positions), DEFAULT_MAX_ORDER), len(self.prior))
        return self.order if self.order is not None else self.max_order or default

    @property
    def most_lines(self) -> int:
        """The largest K that a result can have."""
        return min(self.n_components, len(self.positions) - 1)


def check_options(
    n_sensors: int, given: Mapping[str, Any], origin: Origin | None = None
) -> Options:
    """Refuse what cannot work, before any data is read. `given` has the arguments of `fit`."""
    order, max_order, prior = given["order"], given["max_order"], given["prior"]
    positions, false_alarm = given["positions"], given["false_alarm"]
    if positions is None and origin is not None:
        positions = origin.positions
    if n_sensors < 2:
        raise InputError(f"a snapshot needs at least 2 samples (M ≥ 2); got M = {n_sensors}")
    if order is not None:
        order = whole_number("order", order, 0, MAX_ORDER)
        if order >= n_sensors:
            raise InputError(
                f"order={order} is too high: M = {n_sensors} sensors can show at most "
                f"{n_sensors - 1} lines"
            )
    if max_order is not None:
        max_order = whole_number("max_order", max_order, 1, MAX_ORDER)
        if order is not None and order > max_order:
            raise InputError(f"order={order} is more than max_order={max_order}")
    if not isinstance(prior, VonMises | None):
        raise InputError(f"prior must be a VonMises(mean, kappa); got a {type(prior).__name__}")
    if prior is not None and len(prior) > MAX_ORDER:
        raise InputError(f"the limit is {MAX_ORDER:,} priors; got {len(prior):,}")
    if not (isinstance(false_alarm, Number) and 0 < float(false_alarm) < 1):
        raise InputError(f"false_alarm must be between 0 and 1, such as 0.01; got {false_alarm!r}")
    noise, spacing = given["noise"], given["spacing"]
    if not isinstance(noise, str) or noise not in NOISES:
        raise InputError(f"noise must be one of {', '.join(NOISES)}; got {noise!r}")
    if spacing is not None and not (isinstance(spacing, Number) and 0 < float(spacing) < math.inf):
        raise InputError(f"spacing must be a positive number of wavelengths; got {spacing!r}")
    positions = (
        np.arange(n_sensors)
        if positions is None
        else _positions(positions, n_sensors, given.get("band") is not None)
    )
    if not given["refine"] and noise not in ("auto", "white"):
        raise InputError(
            f'noise="{noise}" needs the refinement: the published algorithm knows only white noise'
        )
    if not given["refine"] and positions.dtype.kind != "i":
        raise InputError(
            "the published algorithm (refine=False) needs positions that are whole numbers; "
            f"got {np.array2string(positions, threshold=12)}"
        )
    if not given["refine"] and len(np.unique(positions)) < n_sensors:
        raise InputError(
            "the published algorithm (refine=False) needs positions that are distinct; "
            f"got {np.array2string(positions, threshold=12)}"
        )
    rate, errors = getattr(origin, "sample_rate", None), getattr(origin, "errors", None)
    band, known = (_radians(name, given.get(name), rate, positions) for name in ("band", "known"))
    if given.get("band") is not None and not (band.shape == (2,) and band[0] < band[1]):
        raise InputError(
            f"band (--band) must be (low, high) with low < high; got {given['band']!r}"
        )
    if not given["refine"] and (band.size or known.size or errors is not None):
        raise InputError("band, known and errors need the refinement; leave out refine=False")
    if errors is not None and n_sensors < _FEWEST_WEIGHED:
        raise InputError(f"errors (--errors) needs {_FEWEST_WEIGHED} samples; got {n_sensors}")
    known = np.unique(known)
    if len(known) > (most := min(order or max_order or MAX_ORDER, n_sensors - 1) * (order != 0)):
        raise InputError(
            f"known (--known) has {len(known):,} lines, and there is room for {most:,}"
        )
    return Options(
        positions=positions,
        band=(float(band[0]), float(band[1])) if band.size else None,
        known=known,
        errors=errors,
        noise=noise,
        gains=None if given["gains"] is None else check_gains(given["gains"], n_sensors),
        spacing=None if spacing is None else float(spacing),
        temporal=origin is not None and origin.temporal,
        carrier=None if origin is None else origin.carrier,
        sample_rate=None if origin is None else origin.sample_rate,
        refine=bool(given["refine"]),
        order=order,
        max_order=max_order,
        prior=NO_PRIOR if prior is None else prior,
        point_estimates=bool(given["point_estimates"]),
        false_alarm=float(false_alarm),
        tol=non_negative("tol", given["tol"]),
        max_iter=whole_number("max_iter", given["max_iter"], 1),
    )


def _radians(name: str, given: Any, rate: float | None, positions: Real) -> Real:
    """Frequencies in Hz, or in radians without a `rate`, if these positions can show them."""
    scale, unit = (rate / (2 * math.pi), "Hz") if rate else (1.0, "radians a sample")

    def number(value: Any) -> float:
        count, _, per = value.partition("/") if isinstance(value, str) else (value, "", "")
        seconds = (rate and seconds_in(per)) if per else 1
        return float(count) / (seconds or math.nan)

    try:
        values = np.array([number(each) for each in np.array(given, object).ravel()]) / scale
    except (TypeError, ValueError):
        values = np.full(0 if given is None else 1, math.nan)
    if not np.isfinite(values).all():
        text = ', or text such as "2/day"' if rate else ", since the data has no sample rate"
        raise InputError(f"{name} (--{name}) must be numbers of {unit}{text}; got {given!r}")
    whole = positions.dtype.kind == "i"
    # Uneven times have no Nyquist rate, but the grid of the search has a largest size.
    most = 1 / common_step(positions) if whole else max(MAX_APERTURE / np.ptp(positions) / 2, 1)
    if (top := np.abs(values).max(initial=0)) > math.pi * most * (1 + 1e-9):
        raise InputError(
            f"{name} (--{name}) reaches {top * scale:g} {unit}, but these samples can show only "
            f"up to {math.pi * most * scale:g}" + '; for other units, write "2/day"' * bool(rate)
        )
    return values.clip(-math.pi * most, math.pi * most)


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """`value` as an int; 1e9 counts as whole."""
    whole = isinstance(value, Integral) or (isinstance(value, Number) and float(value).is_integer())
    if not whole or isinstance(value, bool) or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}")
    if value > most:
        raise InputError(f"{name}={value} is over the limit of {most:,}")
    return int(value)


def non_negative(name: str, value: Any) -> float:
    """`value` as a finite float."""
    if not (isinstance(value, Number) and 0 <= float(value) < math.inf):
        raise InputError(f"{name} must be a finite number, 0 or more; got {value!r}")
    return float(value)


def check_gains(given: ArrayLike, n_sensors: int) -> Complex:
    """The gain of each sensor, as complex numbers."""
    gains = np.squeeze(given)
    if gains.shape != (n_sensors,) or gains.dtype.kind not in "iufc":
        raise InputError(
            f"gains must hold one number for each of the {n_sensors} sensors; got shape "
            f"{gains.shape} and dtype {gains.dtype}"
        )
    if not (usable := (np.abs(gains) > 1e-50) & (np.abs(gains) < 1e50)).all():
        raise InputError(
            f"gains must be finite and not 0; sensor {usable.argmin()} has {gains[usable.argmin()]}"
        )
    return gains.astype(complex)


def common_step(positions: Real) -> int:
    """The greatest common divisor of the distances between sensors; 1 if they are on no grid."""
    return int(np.gcd.reduce(positions - positions[0])) if positions.dtype.kind == "i" else 1


def _positions(given: ArrayLike, n_sensors: int, banded: bool) -> Real:
    values = np.asarray(given)
    if values.shape != (n_sensors,):
        raise InputError(
            f"positions must hold one number for each of the {n_sensors} sensors (rows); "
            f"got shape {values.shape}"
        )
    if values.dtype.kind not in "iuf" or not (abs(values) < 2**53).all():
        raise InputError(
            "positions must be finite real numbers, in units of the usual spacing; "
            f"got {np.array2string(values, threshold=12)}"
        )
    positions = values.astype(float if (values % 1).any() else np.int64)
    distinct = np.unique(positions)
    if len(distinct) == 1:
        raise InputError(f"positions must not all be the same; all are {distinct[0]}")
    geometry = Geometry(positions)
    if geometry.aperture > MAX_APERTURE:
        raise InputError(f"positions span {geometry.aperture:,}; the limit is {MAX_APERTURE:,}")

    step, usual = common_step(positions), float(np.median(np.diff(distinct)))
    if usual < 0.5 and np.ptp(positions) < (n_sensors - 1) / 2 and not banded:
        warn(
            f"the positions are about {usual:.2g} apart, but lines are sought only up to π radians "
            "a unit of position. To see all that they can show, divide them by their usual spacing"
        )
    if step > 1:
        warn(
            f"all positions are multiples of {step} apart, so frequencies 2π/{step} apart are "
            "ambiguous; of these aliases, the one nearest to a prior, or else to 0, is reported"
        )
    elif (sidelobe := geometry.highest_sidelobe()) > _AMBIGUOUS_SIDELOBE:
        warn(
            f"these positions leave frequencies nearly ambiguous (a sidelobe reaches "
            f"{sidelobe:.0%} of the main lobe), so a weak line may be reported at an alias"
        )
    return positions
