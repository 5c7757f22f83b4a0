"""Data frames of pandas and polars, Arrow tables, and a pandas Series with its index."""

from dataclasses import replace
from typing import Any

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.sources.options import Options, listed
from mvalse_dist.sources.recording import Opened
from mvalse_dist.sources.tables.column import column_of, plain_values
from mvalse_dist.sources.tables.meaning import from_values, interpret

_SERIES = "values"


def is_frame(data: Any) -> bool:
    """Whether `data` has named columns, or an index that does more than count."""
    if hasattr(data, "iloc") and data.ndim == 1:
        return _index(data) is not None
    return hasattr(data, "columns")


def open_frame(frame: Any, options: Options) -> Opened:
    """A frame is read as the CSV file that it would write."""
    label = f"the {type(frame).__name__}"
    options.refuse_others(("samples", "columns", "time"), "a data frame")
    if not hasattr(frame, "__len__") or not hasattr(frame, "__getitem__"):
        raise InputError(f"{label} holds no values yet; collect or compute it first")
    if not len(frame):
        raise InputError(f"{label} is empty: it has no rows")
    if getattr(frame, "ndim", 2) == 1:
        frame, options = frame.to_frame(_SERIES), replace(options, columns=[_SERIES])
    keys = list(getattr(frame, "column_names", frame.columns))
    names = ["_".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in keys]
    if len(set(names)) < len(names):
        raise InputError(f"{label} has columns of one name: {listed(names)}")
    values = {name: plain_values(frame[key]) for name, key in zip(names, keys, strict=True)}
    if (index := _index(frame)) is not None:
        name = "" if index.name is None or str(index.name) in values else str(index.name)
        values = {name: plain_values(index), **values}
    columns = [column_of(name, each) for name, each in values.items()]
    if all(column.kind != "number" for column in columns):
        raise InputError(
            f"{label} has no column of numbers among {listed(names)}. If each cell is a snapshot, "
            "pass numpy.stack(frame[name]).T"
        )
    named = names != [str(number) for number in range(len(names))]
    meaning = interpret(columns, named, options, label)
    samples = np.stack([values[name] for name in meaning.names], axis=1)
    times = [values[name] for name in meaning.axis.names] if meaning.axis else []
    holes = np.argwhere(np.isnan(samples)) if not times or meaning.across(options) else np.zeros(0)
    if len(holes):
        raise InputError(
            f"{label} has a missing value in row {holes[0][0]} (counting from 0) of column "
            f"{meaning.names[holes[0][1]]!r}; drop or fill the rows with missing values"
        )
    return from_values(meaning, samples, times, options, label)


def _index(frame: Any) -> Any:
    """A pandas index that may hold times: one of dates, or of numbers that run one way."""
    index = frame.index if hasattr(frame, "iloc") else None
    if index is None or index.nlevels > 1:
        return None
    if hasattr(index, "to_timestamp"):
        return index.to_timestamp()
    if index.dtype.kind in "Mm" or index.name is not None:
        return index
    counts = np.array_equal(index, np.arange(len(index)))
    rises = index.dtype.kind in "iuf" and index.is_monotonic_increasing and index.is_unique
    return index if rises and not counts else None
