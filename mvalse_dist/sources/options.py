"""The options of `read`, and how messages spell them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np

from mvalse_dist.errors import InputError, warn
from mvalse_dist.limits import check_size
from mvalse_dist.model.units import seconds_in

# These apply to every format; each format names the others that it understands.
_COMMON = ("format", "transpose", "segment", "frequency", "sample_rate", "channels")
_LISTED = 6


@dataclass(frozen=True)
class Options:
    """What the user said about the input. None leaves it to the file. See `read`."""

    format: str | None = None
    transpose: bool | None = None
    segment: int | None = None
    frequency: float | None = None
    sample_rate: float | None = None
    channels: Sequence[int | str] | None = None
    samples: str | None = None
    columns: Sequence[str] | None = None
    time: str | bool | None = None
    time_unit: str | None = None
    errors: str | None = None
    variable: str | None = None
    dtype: str | None = None
    n_channels: int | None = None
    skip_rows: int | None = None
    encoding: str | None = None
    decimal: str | None = None
    start: int | str | None = None
    stop: int | str | None = None

    across: ClassVar[bool] = False
    """Whether all channels are wanted, side by side, whatever the shape."""

    def __post_init__(self) -> None:
        if self.columns is not None:
            object.__setattr__(self, "columns", [str(name) for name in np.ravel(self.columns)])
        if self.channels is not None:
            object.__setattr__(self, "channels", np.array(self.channels, object).ravel().tolist())
        rate = self.sample_rate
        channels = [isinstance(each, str) or _is_whole(each, 0) for each in self.channels or ()]
        for name, valid, expected in (
            ("transpose", self.transpose in (True, False), "True or False"),
            ("segment", _is_whole(self.segment, 2), "a whole number from 2"),
            ("frequency", _finite(self.frequency), "a number of hertz"),
            ("sample_rate", rate and _finite(rate) and rate > 0, "a positive number of hertz"),
            ("channels", channels and all(channels), "names, or whole numbers that count from 0"),
            ("n_channels", _is_whole(self.n_channels, 1), "a whole number from 1"),
            ("samples", self.samples in ("real", "interleaved"), "'real' or 'interleaved'"),
            ("columns", bool(self.columns), "one or more names"),
            ("time", self.time is False or isinstance(self.time, str), "a name, or False"),
            ("time_unit", seconds_in(str(self.time_unit)), "a unit such as 'ms', 's' or 'day'"),
            ("skip_rows", _is_whole(self.skip_rows, 0), "a whole number from 0"),
            ("decimal", self.decimal in (".", ","), "'.' or ','"),
        ):
            value = getattr(self, name)
            if value is not None and not valid:
                raise InputError(f"{name} ({_flag(name)}) must be {expected}, not {value!r}")
        if self.segment and self.frequency is None:
            check_size(self.segment, None, "the segment (--segment)")

    @property
    def cuts(self) -> bool:
        """Whether the input is to be cut into segments or frames."""
        return bool(self.segment) or self.frequency is not None

    @property
    def recorded(self) -> bool:
        """Whether the input is to be taken as a recording, whatever its shape."""
        return self.across or self.cuts or self.channels is not None

    @property
    def by_name(self) -> bool:
        """Whether `channels` chooses a table's columns, as `columns` would."""
        return not self.columns and all(isinstance(each, str) for each in self.channels or [0])

    def choose(self, names: Sequence[str], found: str, likely: Sequence[str] = ()) -> str:
        """The one of `names` that `variable` names, or else the only one, or only `likely` one."""
        name, *others = [self.variable] if self.variable else likely or names or [""]
        if others or name not in names:
            raise InputError(f"{found} {listed(names)}; choose with {spell('variable', 'NAME')}")
        return name

    def refuse_others(self, understood: Sequence[str], label: str) -> None:
        """An option that did nothing would let the user believe that it had."""
        known = *_COMMON, *understood, *["time_unit"] * ("time" in understood)
        known += ("errors",) * ("columns" in understood)
        for name in (field.name for field in fields(self)):
            if getattr(self, name) is not None and name not in known:
                raise InputError(f"{name} ({_flag(name)}) does not apply to {label}")


class RecordingOptions(Options):
    """The options of `read_recording`."""

    across = True


def spell(name: str, value: Any) -> str:
    """An option as Python and the command line take it. Capitals stand for the user's value."""
    if isinstance(value, bool):
        return f"read(data, {name}={value}) or {_flag(name if value else f'no_{name}')}"
    python = value if value.isupper() else repr(value)
    return f"read(data, {name}={python}) or {_flag(name)} {value}"


def doubt(note: str) -> str:
    """Warn of a guess that could be wrong, and return it to be kept as a note."""
    warn(note)
    return note


def listed(names: Sequence[str]) -> str:
    """Names for a message, shortened if they are many."""
    shown = [repr(name) for name in names]
    if len(shown) > _LISTED:
        shown[_LISTED - 2 : -1] = ["…"]
    return ", ".join(shown) or "none"


def _is_whole(value: Any, least: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _finite(value: Any) -> bool:
    return isinstance(value, Real) and math.isfinite(value)
