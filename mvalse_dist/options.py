"""The options of a fit, checked once."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from mvalse_dist.errors import InputError, warn
from mvalse_dist.limits import DEFAULT_MAX_ORDER, MAX_APERTURE, MAX_ORDER
from mvalse_dist.model.arrays import Integer
from mvalse_dist.model.geometry import Geometry
from mvalse_dist.model.von_mises import VonMises

NO_PRIOR = VonMises([], [])
_AMBIGUOUS_SIDELOBE = 0.95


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

    positions: Integer
    refine: bool
    order: int | None
    max_order: int | None
    prior: VonMises
    point_estimates: bool
    false_alarm: float
    tol: float
    max_iter: int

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
    if not (isinstance(false_alarm, Real) and 0 < float(false_alarm) < 1):
        raise InputError(f"false_alarm must be between 0 and 1, such as 0.01; got {false_alarm!r}")
    return Options(
        positions=np.arange(n_sensors) if positions is None else _positions(positions, n_sensors),
        refine=bool(given["refine"]),
        order=order,
        max_order=max_order,
        prior=NO_PRIOR if prior is None else prior,
        point_estimates=bool(given["point_estimates"]),
        false_alarm=float(false_alarm),
        tol=non_negative("tol", given["tol"]),
        max_iter=whole_number("max_iter", given["max_iter"], 1),
    )


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """`value` as an int; 1e9 counts as whole."""
    whole = isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer())
    if not whole or isinstance(value, bool) or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}")
    if value > most:
        raise InputError(f"{name}={value} is over the limit of {most:,}")
    return int(value)


def non_negative(name: str, value: Any) -> float:
    """`value` as a finite float."""
    if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
        raise InputError(f"{name} must be a finite number, 0 or more; got {value!r}")
    return float(value)


def common_step(positions: Integer) -> int:
    """The greatest common divisor of the distances between sensors."""
    return int(np.gcd.reduce(positions - positions[0]))


def _positions(given: ArrayLike, n_sensors: int) -> Integer:
    values = np.asarray(given)
    if values.shape != (n_sensors,):
        raise InputError(
            f"positions must hold one number for each of the {n_sensors} sensors (rows); "
            f"got shape {values.shape}"
        )
    if values.dtype.kind not in "iuf" or not (abs(values) < 2**53).all() or (values % 1).any():
        raise InputError(
            "positions must be whole numbers, in units of the smallest spacing; "
            f"got {np.array2string(values, threshold=12)}"
        )
    positions = values.astype(np.int64)
    distinct, counts = np.unique(positions, return_counts=True)
    if len(distinct) < n_sensors:
        raise InputError(f"positions must be distinct; {distinct[counts.argmax()]} is repeated")
    geometry = Geometry(positions)
    if geometry.aperture > MAX_APERTURE:
        raise InputError(f"positions span {geometry.aperture:,}; the limit is {MAX_APERTURE:,}")

    step = common_step(positions)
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
