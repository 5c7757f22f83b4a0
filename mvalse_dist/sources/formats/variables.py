"""Files of named arrays: which holds the samples, and which the sample rate or the times."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Complex
from mvalse_dist.sources.arrange import check_shape
from mvalse_dist.sources.array import from_array, matrix_shape
from mvalse_dist.sources.clock import find_clock
from mvalse_dist.sources.options import Options, doubt, listed, spell
from mvalse_dist.sources.recording import Opened, Recording, timed
from mvalse_dist.sources.sliceable import Sliceable
from mvalse_dist.sources.tables.axis import Axis, has_time_name, is_time
from mvalse_dist.sources.tables.column import column_of
from mvalse_dist.sources.views import transposed

RATE_NAME = re.compile(
    r"(fs|sr|srate|samp(le|ling)?[_ ]?(rate|freq|frequency))[_ (\[]*(hz)?[)\]]?", re.I
)


@dataclass(frozen=True)
class Variable:
    """An array that has not been read yet. Its name may be a path: s.Y, or group/Y."""

    shape: Sequence[int]
    load: Callable[[], Complex]
    dates: bool = False
    stream: Callable[[], Sliceable] | None = None
    unit: str = ""
    field: bool = False
    """Whether it is part of a struct, and so is read only by name."""


def open_variables(
    variables: Mapping[str, Variable], options: Options, label: str, unread: Sequence[str] = ()
) -> Opened:
    """The samples among `variables`. `unread` names what else could hold numbers."""
    name, notes = _choose(variables, options, label, unread)
    variable = variables[name]
    shape = matrix_shape(variable.shape, f"{name} in {label}")
    time = _find_time(variables, name, shape, options, label)
    if options.samples != "interleaved" and not time:  # both change the shape
        check_shape(shape, f"{name} in {label}", options)
    if variable.stream and not options.samples:
        source = variable.stream()
    else:
        source = from_array(variable.load(), label, options)
    source = source.noting(f"the samples are the variable {name!r}", *notes)
    rate_name, rate = _find_rate(variables, name, label)
    if time:
        values = variables[time].load().ravel()
        axis = Axis((column_of(time, values, variables[time].unit),), unit=options.time_unit)
        times = replace(axis.times([values], label), name=f"the variable {time!r}")
        by_rows = len(values) == shape[0] and (shape[0] != shape[1] or not options.transpose)
        samples = transposed(source) if by_rows else source
        recording = Recording(samples, None, "channel" if by_rows else "instant")
        return timed(recording, find_clock(times, options.sample_rate, rate, label), options)
    if not rate or options.sample_rate:
        return source
    note = f"the sample rate is {rate_name!r}, {rate:g} Hz"
    rows, columns = shape[::-1] if options.transpose else shape
    if 1 < rows < columns and not options.recorded:
        note = doubt(
            f"{note}, but may not be that of the {rows:,} samples of a snapshot. If those are "
            f"sensors, the lines are no Hz; for frequencies in time, use {spell('segment', 'M')}"
        )
    return source.replace(sample_rate=rate).noting(note)


def _choose(
    variables: Mapping[str, Variable], options: Options, label: str, unread: Sequence[str]
) -> tuple[str, list[str]]:
    """The one that the user named, or Y, or the only one that is no scalar and no time."""
    arrays = [name for name, each in variables.items() if math.prod(each.shape) > 1]
    shapes = [f"{name}: {' × '.join(map(str, variables[name].shape))}" for name in arrays]
    found = listed([*shapes, *unread])
    if options.variable:
        if (name := options.variable.lstrip("/")) not in variables:
            raise InputError(f"{label} has no numeric array {name!r}; it has {found}")
        return name, []
    if "Y" in variables and ("Y" in arrays or len(arrays) != 1):
        return "Y", []
    fields = [name for name in arrays if variables[name].field]
    plain = [name for name in arrays if name not in fields]
    if len(arrays) + len(unread) > 1:
        plain = [n for n in plain if n != options.time and not _is_time(n, variables[n])]
    choose = f"choose with {spell('variable', 'NAME')}"
    if len(plain) == 1:
        rivals = [*fields, *unread]
        note = f"{label} also holds {listed(rivals)}, beside {plain[0]!r}; {choose}"
        return plain[0], [doubt(note)] if rivals else []
    if plain:
        raise InputError(f"{label} holds several arrays, {found}; {choose}")
    raise InputError(
        f"{label} holds no numeric array; cells, structs, sparse matrices and pickled objects are "
        + (f"not read whole. It has {found}; {choose}" if fields else f"not read. It has {found}")
    )


def _find_time(
    variables: Mapping[str, Variable], name: str, shape: Sequence[int], options: Options, label: str
) -> str | None:
    """A vector of times beside `name`, if it lies along the axis in which lines are sought."""
    lengths = [shape[bool(options.transpose)]]
    if options.recorded or min(shape) == 1:
        lengths = [length for length in shape if length > 1]
    if options.samples == "interleaved":
        lengths = []
    fitting = [
        other
        for other, each in variables.items()
        if other != name and math.prod(each.shape) == max(each.shape, default=0) in lengths
    ]
    if isinstance(options.time, str):
        if options.time not in fitting:
            raise InputError(f"{label} has no vector {options.time!r} with a time for each sample")
        return options.time
    found = (other for other in _near(fitting, name) if _is_time(other, variables[other]))
    time = None if options.time is False else next(found, None)
    if time and shape[0] == shape[1] and not options.recorded:
        unused = f"{name!r} in {label} is square, so {time!r} could run either way and is not used"
        doubt(f"{unused}; if it runs along a snapshot, say {spell('time', time)}")
        return None
    return time


def _is_time(name: str, variable: Variable) -> bool:
    name = _split(name)[1]
    if math.prod(variable.shape) != max(variable.shape):
        return False
    if variable.dates or has_time_name(name):
        return True
    # Only a name that could be a time's is worth loading the values for.
    return is_time(column_of(name, np.arange(4), variable.unit)) and is_time(
        column_of(name, variable.load().ravel(), variable.unit)
    )


def _find_rate(
    variables: Mapping[str, Variable], name: str, label: str
) -> tuple[str, float | None]:
    """The scalar with a rate's name that is nearest to `name`."""
    rates = [other for other in variables if RATE_NAME.fullmatch(_split(other)[1])]
    for other in _near([r for r in rates if math.prod(variables[r].shape) == 1], name):
        value = variables[other].load().item()
        with suppress(TypeError, ValueError):  # an attribute may be text
            if 0 < float(value) < math.inf:
                return other, float(value)
        doubt(f"{other!r} in {label} is {value!r}, which is no sample rate")
    return "", None


def _near(others: Sequence[str], name: str) -> list[str]:
    """Those in the struct or group of `name`, and then those further out."""
    around = (other for other in others if f"{name}/".startswith(_split(other)[0]))
    return sorted(around, key=lambda other: -len(_split(other)[0]))


def _split(name: str) -> tuple[str, str]:
    """The struct or group of a variable, with its separator, and the variable's own name."""
    place = max(name.rfind("."), name.rfind("/")) + 1
    return name[:place], name[place:]
