"""The sample rate that an instrument states above or beside its table."""

import re
from collections.abc import Iterator, Sequence

from mvalse_dist.sources.formats.csv.layout import Layout
from mvalse_dist.sources.formats.csv.numbers import parse
from mvalse_dist.sources.tables.names import seconds_in

_SETTING = re.compile(
    r"\W*(?:(?P<rate>sampl(?:e|ing)[\s_]?(?:rate|freq(?:uency)?)|fs)"
    r"|sampl(?:e|ing)[ _]?(?:interval|period)|delta[ _]?[xt]|(?:x|time)?[ _]?increment|dt|[xt]inc)"
    r" ?(?:[(\[](?P<before>[^)\]]*)[)\]])?[\s:=,]+"
    r"(?P<value>[+\d.][\d.,]*(?:e[+-]?\d+)?)(?:\s+(?P=value))*\s*(?P<after>[^\t.]*)"
    r"(?:\.\s.*)?"
)
_HERTZ = re.compile(r"([kmg]?)(?:hz|sps|sa?/s|samples/s(?:ec(?:ond)?)?)|")
_PREFIXES = {"k": 1e3, "m": 1e6, "g": 1e9}


def stated_rate(layout: Layout, comments: Sequence[str]) -> float | None:
    """From a line such as "Sample Rate, 1 kHz" or "Delta_X 0.001"."""
    decimal = "," if any("," in cell for cell in layout.rows[-1].cells) else "."
    for line in _lines(layout, comments):
        match = _SETTING.fullmatch(line.lower().strip())
        number = match and (parse(match["value"], decimal) or parse(match["value"], "."))
        if not match or not number or number.real <= 0:
            continue
        unit = match["before"] or match["after"]
        if match["rate"] and (hertz := _HERTZ.fullmatch(unit)):
            milli = "mHz" in line
            return number.real * (1e-3 if milli else _PREFIXES.get(hertz[1], 1.0))
        if not match["rate"] and (seconds := seconds_in(unit or "s")):
            return float(f"{1 / (number.real * seconds):.14g}")
    return None


def _lines(layout: Layout, comments: Sequence[str]) -> Iterator[str]:
    yield from comments
    yield from ("\t".join(row.cells) for row in layout.above)
    yield from layout.names
    if layout.header and layout.units:  # a setting may head a column of its own
        yield from map("\t".join, zip(layout.header.cells, layout.units.cells, strict=False))
    if (left := min(layout.numeric)) > 1:
        yield from ("\t".join(row.cells[:left]) for row in layout.rows)
