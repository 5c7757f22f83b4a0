"""xarray's DataArray and Dataset, whose coordinates can hold the times."""

from typing import Any

from mvalse_dist.errors import InputError
from mvalse_dist.sources.array import from_array
from mvalse_dist.sources.clock import find_clock
from mvalse_dist.sources.options import Options
from mvalse_dist.sources.recording import Opened, Recording, timed
from mvalse_dist.sources.tables.axis import Axis, is_time
from mvalse_dist.sources.tables.column import column_of, plain_values
from mvalse_dist.sources.views import transposed


def open_xarray(data: Any, options: Options) -> Opened:
    """As an array, a row a sensor; a coordinate of times makes it a recording."""
    label, dataset = f"the {type(data).__name__}", hasattr(data, "data_vars")
    options.refuse_others(("samples", "time", *["variable"] * dataset), label)
    if dataset:
        names = [str(name) for name, each in data.data_vars.items() if each.ndim]
        name = options.choose(names, f"{label} has the variables")
        data, label = data[name], f"{name!r} of {label}"
    matrix = from_array(data.values, label, options)
    for name, coordinate in data.coords.items():
        if coordinate.ndim != 1 or options.time is False or options.samples == "interleaved":
            continue
        values = plain_values(coordinate.values)
        column = column_of(str(name), values, str(coordinate.attrs.get("units", "")))
        if name == options.time if options.time else is_time(column):
            break
    else:
        if options.time:
            raise InputError(f"{label} has no coordinate {options.time!r} for the time")
        return matrix
    by_rows = data.dims[0] == coordinate.dims[0]
    samples = transposed(matrix) if by_rows else matrix
    if samples.n_sensors > 1 and not options.recorded and by_rows == bool(options.transpose):
        # The times are those of the snapshots, and say nothing of the lines.
        plain = matrix.dtype.kind == "c" and not options.sample_rate
        return matrix if plain else Recording(samples, None, "channel" if by_rows else "instant")
    times = Axis((column,), unit=options.time_unit).times([values], label)
    others = [data[dimension].values for dimension in data.dims if dimension != coordinate.dims[0]]
    names = [str(name) for other in others for name in other]
    recording = Recording(samples, None, "channel" if by_rows else "instant", names)
    return timed(recording, find_clock(times, options.sample_rate, None, label), options)
