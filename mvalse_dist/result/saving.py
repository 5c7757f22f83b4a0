"""Results as versioned JSON. Floats are written in full, so the round trip is exact."""

import json
from os import PathLike
from typing import Any

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.result.record import Record
from mvalse_dist.storage import locate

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
_OPTIONAL = "model_fits", "effective_snapshots", "sample_rate"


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
    entries = (
        f'  "{name}": {json.dumps(value, allow_nan=False)}'
        for name, value in to_dict(result).items()
    )
    text = "{\n" + ",\n".join(entries) + "\n}\n"
    locate(path).write(text.encode(), overwrite=overwrite)


def load(path: str | PathLike[str]) -> dict[str, Any]:
    """The fields of the saved result, checked."""
    place = locate(path)
    try:
        saved = json.loads(place.read())  # bytes: any UTF, with any BOM
    except (ValueError, IsADirectoryError) as error:
        raise InputError(f"{place} is not a saved result: it is not JSON ({error})") from None
    if not isinstance(saved, dict) or saved.get("format") != FORMAT:
        raise InputError(f'{place} is not a saved result: it lacks "format": "{FORMAT}"')
    if (version := saved.get("version")) != VERSION:
        newer = isinstance(version, int | float) and version > VERSION
        raise InputError(
            f"{place} has format version {version!r}, and this mvalse_dist reads version "
            f"{VERSION}; {'upgrade it' if newer else 'the file is damaged'}"
        )
    try:
        return _fields(saved)
    except KeyError as error:
        raise InputError(f"{place} is damaged: the field {error} is missing") from None
    except (TypeError, ValueError) as error:
        raise InputError(f"{place} is damaged: {error}") from None


def _plain(value: Any) -> Any:
    if np.iscomplexobj(value):
        return {"real": value.real.tolist(), "imag": value.imag.tolist()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return list(value) if isinstance(value, tuple) else value


def _fields(saved: dict[str, Any]) -> dict[str, Any]:
    fields = {name: _scalar(name, saved[name], kind) for name, kind in _SCALARS.items()}
    order = len(saved["frequencies"])
    for name in "frequencies", "kappa", "powers":
        fields[name] = _array(name, saved[name], (order,))
    fields["positions"] = _array("positions", saved["positions"], (fields["n_sensors"],)).astype(
        int
    )
    fields["faded"] = _array("faded", saved["faded"], (len(saved["faded"]), 3))
    aperture = int(np.ptp(fields["positions"])) + 1
    for name, shape in ("gain", (order, order)), ("autocorrelation", (aperture,)):
        fields[name] = _array(name, saved[name]["real"], shape).astype(complex)
        fields[name].imag = _array(name, saved[name]["imag"], shape)
    if pooled := saved.get("pooled", {}).get("real"):
        shape = len(pooled), len(pooled[0])
        fields["pooled"] = _array("pooled", pooled, shape).astype(complex)
        fields["pooled"].imag = _array("pooled", saved["pooled"]["imag"], shape)
        fields["pooled_snapshots"] = _scalar("pooled_snapshots", saved["pooled_snapshots"], float)
        mean = saved.get("pooled_mean", {"real": [], "imag": []})
        real, imag = (
            _array("pooled_mean", mean[part], (len(mean["real"]),)) for part in ("real", "imag")
        )
        fields["pooled_mean"] = real + 1j * imag
        absences = saved.get("absences", [])
        fields["absences"] = _array("absences", absences, (len(absences), 3))
    fields["findings"] = tuple(map(str, saved.get("findings", ())))
    return fields | {"notes": tuple(map(str, saved["notes"]))}


def _scalar(name: str, value: Any, kind: type) -> Any:
    if value is None and name in _OPTIONAL:
        return None
    # Other tools may have rewritten 4 as 4.0, or the reverse.
    if not (isinstance(value, int | float) and 0 <= value < np.inf and kind(value) == value):
        raise ValueError(f"{name} is {value!r}")
    return kind(value)


def _array(name: str, values: Any, shape: tuple[int, ...]) -> Any:
    array = np.array(values)
    if array.dtype.kind not in "if" or array.size != np.prod(shape) or not np.isfinite(array).all():
        raise ValueError(f"{name} must be {' × '.join(map(str, shape))} finite numbers")
    return array.astype(float).reshape(shape)
