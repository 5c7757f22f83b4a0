"""Results as versioned JSON. Floats are written in full, so the round trip is exact."""

import math
from os import PathLike
from typing import Any

import numpy as np

from mvalse_dist.result.documents import read_document, write_document
from mvalse_dist.result.record import Record

FORMAT = "mvalse_dist.result"
VERSION = 1

_SCALARS: dict[str, type] = {
    "noise_variance": float,
    "converged": bool,
    "iterations": int,
    "n_sensors": int,
    "n_snapshots": int,
    "workers": int,
    "model_fits": bool,
    "effective_snapshots": float,
    "real": bool,
    "damped": bool,
    "sample_rate": float,
}
_LATER_SCALARS = {"spacing": float, "carrier": float, "pooled_snapshots": float, "tapered": bool}
_LATER_SCALARS |= {"rate_error": float, "rate_in_doubt": bool, "onset": float}
_OPTIONAL = "model_fits", "effective_snapshots", "sample_rate", "spacing", "carrier"
_COMPLEX = "gain", "autocorrelation", "envelopes", "gains", "beams", "pooled", "pooled_mean"


def to_dict(result: Record) -> dict[str, Any]:
    """The saved form. `order`, `std` and `posterior` are there for other readers."""
    return {
        "format": FORMAT,
        "version": VERSION,
        "order": result.order,
        "std": result.std.tolist(),
        **{name: _plain(value) for name, value in vars(result).items()},
        "posterior": {"mean": result.frequencies.tolist(), "kappa": result.kappa.tolist()},
    }


def save(result: Record, path: str | PathLike[str], overwrite: bool) -> None:
    """Write one field a line."""
    write_document(to_dict(result), path, overwrite)


def load(path: str | PathLike[str]) -> dict[str, Any]:
    """The fields of the saved result, checked."""
    return read_document(path, FORMAT, VERSION, "a saved result", _fields)


def _plain(value: Any) -> Any:
    if np.iscomplexobj(value):
        return {"real": value.real.tolist(), "imag": value.imag.tolist()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return list(value) if isinstance(value, tuple) else value


def _fields(saved: dict[str, Any]) -> dict[str, Any]:
    fields = {name: _scalar(name, saved[name], kind) for name, kind in _SCALARS.items()}
    fields |= {
        name: _scalar(name, saved[name], kind)
        for name, kind in _LATER_SCALARS.items()
        if name in saved
    }
    order, size = len(saved["frequencies"]), fields["n_sensors"]
    positions = _array("positions", saved["positions"], (size,))
    whole = not (positions % 1).any()
    fields["positions"] = positions.astype(int) if whole else positions
    needed = {
        **dict.fromkeys(("frequencies", "kappa", "powers"), (order,)),
        "gain": (order, order),
        "autocorrelation": (int(np.ptp(positions)) + 1 if whole else 0,),
        "faded": (-1, 3),
    }
    # These came after the first release, and are empty where a fit has no use for them.
    optional = {
        **dict.fromkeys(("widths", "envelopes", "wanders", "spreads"), (order,)),
        **dict.fromkeys(("width_std", "phases"), (order,)),
        **dict.fromkeys(("sensor_noise", "gains", "pooled_mean"), (size,)),
        **dict.fromkeys(("floor", "spectrum"), (2, -1)),
        "beams": (size, order),
        "pooled": (size, -1),
        "band": (2,),
        "absences": (-1, 3),
        "trend": (-1, 6),
    }
    for name, shape in (needed | optional).items():
        value: Any = saved[name] if name in needed else saved.get(name)
        if name not in needed and not (value["real"] if isinstance(value, dict) else value):
            continue
        if name in _COMPLEX:
            fields[name] = _array(name, value["real"], shape).astype(complex)
            fields[name].imag = _array(name, value["imag"], fields[name].shape)
        else:
            fields[name] = _array(name, value, shape)
    return fields | {
        "time_unit": str(saved["time_unit"]) if saved.get("time_unit") else None,
        "notes": tuple(map(str, saved["notes"])),
        "findings": tuple(map(str, saved.get("findings", ()))),
        "bad_sensors": tuple(
            _scalar("bad_sensors", row, int) for row in saved.get("bad_sensors", ())
        ),
    }


def _scalar(name: str, value: Any, kind: type) -> Any:
    if value is None and name in _OPTIONAL:
        return None
    # Other tools may have rewritten 4 as 4.0, or the reverse.
    least = -np.inf if name == "carrier" else 0
    if not (isinstance(value, int | float) and least <= value < np.inf and kind(value) == value):
        raise ValueError(f"{name} is {value!r}")
    return kind(value)


def _array(name: str, values: Any, shape: tuple[int, ...]) -> Any:
    """-1 in `shape` stands for any length."""
    array = np.array(values)
    known = abs(math.prod(shape))
    fits = array.size % known == 0 if -1 in shape else array.size == known
    if array.dtype.kind not in "if" or not fits or not np.isfinite(array).all():
        sizes = " × ".join("n" if length < 0 else str(length) for length in shape)
        raise ValueError(f"{name} must be {sizes} finite numbers")
    return array.astype(float).reshape(shape)
