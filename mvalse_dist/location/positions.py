"""Where the sensors are: from an array, a CSV file, or the size of a ring or a line."""

import csv
import os
import re
from typing import Any

import numpy as np

from mvalse_dist.disk.storage import locate
from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Real

_AXES = {"x": 0, "y": 1, "z": 2, "east": 0, "north": 1, "up": 2, "easting": 0, "northing": 1}
_METRES = {"": 1.0, "m": 1.0, "cm": 1e-2, "mm": 1e-3, "km": 1e3}
_HEADING = re.compile(r"([a-z]+)[\s_/(\[]*([a-z]*)[)\]]?")


def ring(count: int, radius: float) -> Real:
    """Sensors counter-clockwise on a circle in the xy plane, the first on +x. Shape: (M, 3)."""
    angles = 2 * np.pi * np.arange(count) / count
    return radius * np.stack((np.cos(angles), np.sin(angles), 0 * angles), axis=1)


def line(count: int, spacing: float) -> Real:
    """Sensors along +x. Shape: (M, 3)."""
    return np.outer(np.arange(count), [spacing, 0, 0])


def check_positions(given: Any, n_sensors: int, label: str) -> Real:
    """The positions of the channels of `label`, in metres, (M, 3)."""
    try:
        values = _read(given) if isinstance(given, str | os.PathLike) else np.asarray(given)
    except ValueError as error:
        if isinstance(error, InputError):
            raise
        raise InputError("positions must be M × 1, 2 or 3; its rows differ in length") from None
    values = values[:, None] if values.ndim == 1 else values
    if values.dtype.kind not in "iuf" or np.ma.is_masked(given) or not np.isfinite(values).all():
        raise InputError("positions must be finite real numbers, in metres")
    if values.ndim != 2 or len(values) != n_sensors or not 1 <= values.shape[1] <= 3:
        hint = "; choose channels with channels=[…] or --channels" * (
            0 < values.size < 3 * n_sensors
        )
        if values.ndim == 2 and values.shape[1] == n_sensors and len(values) <= 3:
            hint = "; transpose them"
        raise InputError(
            f"positions must have a row for each of the {n_sensors:,} channels of {label}, and "
            f"1, 2 or 3 columns; got shape {values.shape}{hint}"
        )
    if n_sensors < 2:
        raise InputError(f"a direction needs at least 2 sensors; {label} has {n_sensors}")
    if (values == values[0]).all():
        raise InputError(f"positions must not all be the same; all are {values[0].tolist()}")
    return np.pad(values.astype(float), ((0, 0), (0, 3 - values.shape[1])))


def _read(path: str | os.PathLike[str]) -> Real:
    """A row a sensor. With headings, those named x, y and z count; without, all but a name."""
    place = locate(path)
    try:
        text = place.read().decode("utf-8-sig")
    except (UnicodeDecodeError, IsADirectoryError):
        raise InputError(f"{place} is no CSV file of positions in UTF-8") from None
    lines = [row.strip() for row in text.splitlines() if row.strip()]
    body = [row for row in lines if not row.startswith("#")]
    if not body:
        raise InputError(f"{place} holds no positions")
    mark = next((mark for mark in ";\t," if mark in body[0]), " ")
    rows = [_cells(row, mark) for row in body]
    columns = None
    if not any(map(_is_number, rows[0])):
        columns = _named_columns(rows.pop(0))
        if not columns:
            raise InputError(
                f"{place} needs columns named x, y and z, in metres; its headings are {body[0]!r}"
            )
    elif before := lines[: lines.index(body[0])]:  # numpy writes the headings as a comment
        headings = _cells(before[-1].lstrip("# "), mark)
        columns = _named_columns(headings) if len(headings) == len(rows[0]) else None
    if not rows or any(len(row) != len(rows[0]) for row in rows):
        raise InputError(f"{place} must have a row for each sensor, all of one length")
    if not columns:
        named = not _is_number(rows[0][0])
        columns = {axis: (axis + named, 1.0) for axis in range(len(rows[0]) - named)}
        if len(columns) > 3:
            raise InputError(f"{place} has more than 3 columns; head the right ones x, y and z")
    values = np.zeros((len(rows), 3))
    for axis, (column, metres) in columns.items():
        for sensor, row in enumerate(rows):
            if column >= len(row) or not _is_number(row[column]):
                raise InputError(f"{place} has no {'xyz'[axis]} for sensor {sensor}: {row}")
            values[sensor, axis] = float(row[column]) * metres
    return values


def _cells(row: str, mark: str) -> list[str]:
    """Where commas do not part the cells, they are decimal marks."""
    cells = next(csv.reader([row], delimiter=mark, skipinitialspace=True))
    return [cell.strip().replace(",", ".") for cell in cells]


def _named_columns(headings: list[str]) -> dict[int, tuple[int, float]]:
    """For each axis that has a heading such as "x" or "x (mm)", its column and its unit."""
    matches = [_HEADING.fullmatch(heading.lower()) for heading in headings]
    columns = {}
    for column, match in enumerate(matches):
        if match and match[1] in _AXES and match[2] in _METRES:
            columns[_AXES[match[1]]] = column, _METRES[match[2]]
    for heading, match in zip(headings, matches, strict=True):
        if match and match[1] in _AXES and _AXES[match[1]] not in columns:
            raise InputError(f"the unit of the positions in {heading!r} must be m, cm, mm or km")
    return columns


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
