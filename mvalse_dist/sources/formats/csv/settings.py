"""The sample rate that an instrument states above or beside its table."""

import math
import re
from collections.abc import Iterator, Sequence

from mvalse_dist.model.units import seconds_in
from mvalse_dist.sources.formats.csv.layout import Layout
from mvalse_dist.sources.formats.csv.numbers import parse

_SETTING = re.compile(
    r"\W*(?:(?P<rate>sampl(?:e|ing)[\s_]?(?:rate|freq(?:uency)?)|fs)"
    r"|sampl(?:e|ing)[ _]?(?:interval|period)|delta[ _]?[xt]|(?:x|time)?[ _]?increment|dt|[xt]inc)"
    r" ?(?:[(\[](?P<before>[^)\]]*)[)\]])?[\s:=,]+"
    r"(?P<value>[+\d.][\d.,]*(?:e[+-]?\d+)?)(?:\s+(?P=value))*\s*(?P<after>[^\t.]*)"
    r"(?:\.\s.*)?"
)
_HERTZ = re.compile(r"([kmg]?)(?:hz|sps|sa?/s|samples/s(?:ec(?:ond)?)?)|")
_PREFIXES = {"k": 1e3, "m": 1e6, "g": 1e9}


def stated_rate(layout: Layout, comments: Sequence[str]) -> tuple[float | None, float]:
    """From a line such as "Sample Rate, 1 kHz" or "Delta_X 0.001"; and its relative error."""
    decimal = "," if any("," in cell for cell in layout.rows[-1].cells) else "."
    for line in _lines(layout, comments):
        match = _SETTING.fullmatch(line.lower().strip())
        number = match and (parse(match["value"], decimal) or parse(match["value"], "."))
        if not match or not number or number.real <= 0:
            continue
        unit = match["before"] or match["after"]
        if match["rate"] and (hertz := _HERTZ.fullmatch(unit)):
            milli = "mHz" in line
            return number.real * (1e-3 if milli else _PREFIXES.get(hertz[1], 1.0)), 0.0
        if not match["rate"] and (seconds := seconds_in(unit or "s")):
            return float(f"{1 / (number.real * seconds):.14g}"), _rounding(
                match["value"], number.real
            )
    return None, 0.0


def mended(rate: float, error: float, rows: int) -> tuple[float, float]:
    """A whole rate within the error at which the rows last a round time, as 1,024 do 1 s."""
    exact = float(f"{rows / float(f'{rows / rate:.1g}'):.14g}")
    return (exact, 0.0) if abs(exact / rate - 1) < error and exact.is_integer() else (rate, error)


def _rounding(text: str, step: float) -> float:
    """A step of three to five digits was rounded, unless it is the inverse of a round rate."""
    digits = re.sub(r"\D", "", text.partition("e")[0]).lstrip("0")
    exact = math.isclose(1 / step, float(f"{1 / step:.4g}"), rel_tol=1e-9)
    return (
        0.0
        if exact or len(digits.rstrip("0")) < 2 or not 3 <= len(digits) <= 5
        else 0.5 / int(digits)
    )


def _lines(layout: Layout, comments: Sequence[str]) -> Iterator[str]:
    yield from comments
    yield from ("\t".join(row.cells) for row in layout.above)
    yield from layout.names
    if layout.header and layout.units:  # a setting may head a column of its own
        yield from map("\t".join, zip(layout.header.cells, layout.units.cells, strict=False))
    if (left := min(layout.numeric)) > 1:
        yield from ("\t".join(row.cells[:left]) for row in layout.rows)
