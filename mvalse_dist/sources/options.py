"""The options of `read`, and how messages spell them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from mvalse_dist.errors import InputError, warn

# These apply to every format; each format names the others that it understands.
_COMMON = ("format", "transpose", "segment", "frequency", "sample_rate")


@dataclass(frozen=True)
class Options:
    """What the user said about the input. None leaves it to the file. See `read`."""

    format: str | None = None
    transpose: bool | None = None
    segment: int | None = None
    frequency: float | None = None
    sample_rate: float | None = None
    samples: str | None = None
    columns: Sequence[str] | None = None
    variable: str | None = None
    dtype: str | None = None
    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        segment, rate = self.segment, self.sample_rate
        for name, valid, expected in (
            ("transpose", self.transpose in (True, False), "True or False"),
            ("segment", isinstance(segment, Integral) and segment >= 2, "a whole number from 2"),
            ("frequency", _finite(self.frequency), "a number of hertz"),
            ("sample_rate", rate and _finite(rate) and rate > 0, "a positive number of hertz"),
            ("samples", self.samples in ("real", "interleaved"), "'real' or 'interleaved'"),
            ("columns", bool(self.columns), "one or more names"),
            ("decimal", self.decimal in (".", ","), "'.' or ','"),
        ):
            value = getattr(self, name)
            if value is not None and not valid:
                raise InputError(f"{name} ({_flag(name)}) must be {expected}, not {value!r}")

    def refuse_others(self, understood: Sequence[str], label: str) -> None:
        """An option that did nothing would let the user believe that it had."""
        for name in (field.name for field in fields(self)):
            if getattr(self, name) is not None and name not in (*_COMMON, *understood):
                raise InputError(f"{name} ({_flag(name)}) does not apply to {label}")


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


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _finite(value: Any) -> bool:
    return isinstance(value, Real) and math.isfinite(value)
