"""Directions as versioned JSON. Floats are written in full, so the round trip is exact."""

from os import PathLike
from typing import Any

import numpy as np

from mvalse_dist.location.record import Record
from mvalse_dist.result.documents import read_document, write_document

FORMAT = "mvalse_dist.directions"
VERSION = 1

_OF_SOURCES = "azimuth", "elevation", "azimuth_std", "elevation_std", "speed", "speed_std", "powers"
_SCALARS: dict[str, type] = {
    "n_snapshots": int,
    "workers": int,
    "converged": bool,
    "model_fits": bool,
    "speed_sought": bool,
}
_LISTS: dict[str, type] = {"bad_sensors": int, "findings": str, "notes": str}


def to_dict(record: Record) -> dict[str, Any]:
    """The saved form. `order` is there for other readers."""
    fields = {name: _plain(value) for name, value in vars(record).items()}
    return {"format": FORMAT, "version": VERSION, "order": record.order, **fields}


def save(record: Record, path: str | PathLike[str], overwrite: bool) -> None:
    """Write one field a line."""
    write_document(to_dict(record), path, overwrite)


def load(path: str | PathLike[str]) -> dict[str, Any]:
    """The fields of the saved directions, checked."""
    return read_document(path, FORMAT, VERSION, "a saved result of locate", _fields)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return np.where(np.isfinite(value), value.astype(object), np.array(None)).tolist()
    return list(value) if isinstance(value, tuple) else value


def _fields(saved: dict[str, Any]) -> dict[str, Any]:
    order, bins = len(saved["azimuth"]), len(saved["frequencies"])
    rows, columns = len(saved["beam_rows"]), len(saved["beam_azimuths"])
    shapes = {
        **dict.fromkeys(_OF_SOURCES, (order,)),
        **dict.fromkeys(("frequencies", "bin_noise"), (bins,)),
        "bin_powers": (bins, order),
        "aliases": (len(saved["aliases"]), 4),
        "positions": (len(saved["positions"]), 3),
        "beam": (rows, columns),
        "beam_rows": (rows,),
        "beam_azimuths": (columns,),
    }
    fields: dict[str, Any] = {}
    for name, shape in shapes.items():
        try:
            fields[name] = np.array(saved[name], float).reshape(shape)
        except (TypeError, ValueError):
            raise ValueError(f"{name} must be {' × '.join(map(str, shape))} numbers") from None
    for name, kind in _SCALARS.items():
        fields[name] = _checked(name, saved[name], kind)
    fields |= {name: float(saved.get(name, 0)) for name in ("wavelength", "sample_rate")}
    fields["gains"] = np.array(saved.get("gains", []), float).reshape(-1, 2)
    for name, kind in _LISTS.items():
        fields[name] = tuple(_checked(name, item, kind) for item in saved[name])
    return fields


def _checked(name: str, value: Any, kind: type) -> Any:
    if value is None or kind(value) != value:
        raise ValueError(f"{name} holds {value!r}")
    return kind(value)
