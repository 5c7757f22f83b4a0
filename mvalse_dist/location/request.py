"""The arguments of `locate`, checked before any data is read."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real as Number
from typing import Any

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.location.positions import check_positions
from mvalse_dist.model.arrays import Real
from mvalse_dist.options import Options, check_options, whole_number
from mvalse_dist.sources import Source
from mvalse_dist.sums.covariances import Covariance

_AS_IN_FIT = {"refine": True, "point_estimates": False, "tol": 1e-5, "max_iter": 200}


@dataclass(frozen=True)
class Request:
    """What `locate` documents. `given` has all its arguments."""

    given: dict[str, Any]
    wavelength: float | list[float] | None
    band: tuple[float, float] | None
    speed: float | None
    min_speed: float | None
    elevation: float | None
    sample_rate: float | None
    segment: int | None
    workers: int
    progress: bool | None

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Request":
        """Refuse what cannot work with any data."""
        given = {name: _scalar(value) for name, value in arguments.items()}
        _refuse_clashes(
            {name for name, value in given.items() if value is not None}, given["noise"]
        )
        wavelength, elevation, segment = given["wavelength"], given["elevation"], given["segment"]
        if elevation is not None and not (
            isinstance(elevation, Number) and abs(float(elevation)) < 90
        ):
            raise InputError(f"elevation must be between -90 and 90 degrees; got {elevation!r}")
        if isinstance(wavelength, list | tuple | np.ndarray):
            wavelength = [_positive("wavelength", each, "metres") for each in wavelength]
        elif wavelength is not None:
            wavelength = _positive("wavelength", wavelength, "metres")
        speed, min_speed = (
            None if given[name] is None else _positive(name, given[name], "m/s")
            for name in ("speed", "min_speed")
        )
        return cls(
            given=given,
            wavelength=wavelength,
            band=None if given["band"] is None else _edges(given["band"]),
            speed=speed,
            min_speed=min_speed,
            elevation=None if elevation is None else float(elevation),
            sample_rate=given["sample_rate"],
            segment=None if segment is None else whole_number("segment", segment, 8),
            workers=whole_number("workers", given["workers"], 0),
            progress=given["progress"],
        )

    def checked(self, source: Source | Covariance) -> tuple[Real, Options]:
        """The positions, and the options that `fit` has too, for the channels of `source`."""
        positions = check_positions(self.given["positions"], source.n_sensors, source.label)
        unused = dict.fromkeys(("positions", "prior", "spacing", "band"))
        return positions, check_options(source.n_sensors, self.given | _AS_IN_FIT | unused)


def _refuse_clashes(named: set[str], noise: Any) -> None:
    """An option that did nothing would let the user believe that it had."""
    if {"wavelength", "band"} <= named:
        raise InputError("give wavelength for snapshots or band for a recording, but not both")
    if "band" in named and "speed" not in named:
        if "elevation" in named or noise == "coloured":
            what = "elevation (--elevation)" if "elevation" in named else 'noise="coloured"'
            raise InputError(f"{what} needs the speed (--speed) of the waves")
    elif "min_speed" in named:
        raise InputError("min_speed (--min-speed) applies only to a band without a speed")
    if "band" not in named and (idle := sorted(named & {"sample_rate", "channels", "segment"})):
        raise InputError(f"{idle[0]} applies to a recording, which needs band=(low, high)")


def _scalar(value: Any) -> Any:
    """A number that comes from a .npz file is an array."""
    return value.item() if isinstance(value, np.ndarray) and not value.ndim else value


def _edges(band: Any) -> tuple[float, float]:
    try:
        low, high = map(float, band)
    except (TypeError, ValueError):
        low = high = math.nan
    if isinstance(band, str) or not 0 <= low < high < math.inf:
        raise InputError(f"band must be (low, high) in Hz, with 0 ≤ low < high; got {band!r}")
    return low, high


def _positive(name: str, value: Any, unit: str) -> float:
    if not (isinstance(value, Number) and 0 < float(value) < math.inf):
        raise InputError(f"{name} must be a positive number of {unit}; got {value!r}")
    return float(value)
