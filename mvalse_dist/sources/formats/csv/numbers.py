"""Real and complex numbers as they are spelled in text."""

import re
from collections.abc import Iterable
from unicodedata import normalize

from mvalse_dist.errors import InputError
from mvalse_dist.sources.options import spell

_TIDY = str.maketrans("−–’", "--'")
_UNIT_LAST = re.compile(r"(?<=[\d.]) ?\*? ?(?:im|[ij])$")
_UNIT_FIRST = re.compile(r"([+-])[ij]\*?(\d[\d.]*(?:e[+-]?\d+)?)$")
_SPACED_SIGN = re.compile(r" *([+-]) *")
# Thousands, in groups of three, for each decimal mark.
_GROUPED = {
    decimal: re.compile(
        rf"(?<![\d.,])[1-9]\d{{0,2}}([{marks}])\d{{3}}(?:\1\d{{3}})*(?![\d{marks}])"
    )
    for decimal, marks in ((".", ", '"), (",", ". '"))
}


def parse(cell: str, decimal: str) -> complex | None:
    """The number in a cell, such as 1.5, 1+2j, (1+2j), 1 - 2i or 1+j2; None if it is no number."""
    if "_" in cell or not any(map(str.isdigit, cell)):  # Python would take 1_0, j and inf
        return None
    if decimal == "." and (cell[0] != "(" or cell.endswith("j)")):
        try:
            return complex(cell)
        except ValueError:
            pass
    text = normalize("NFKC", cell).translate(_TIDY).lower().removeprefix("'")
    text = _GROUPED[decimal].sub(lambda match: match[0].replace(match[1], ""), text)
    if decimal == ",":
        if "." in text:
            return None
        text = text.replace(",", ".")
    bracketed = text.startswith("(") and text.endswith(")")
    text = _SPACED_SIGN.sub(r"\1", text[1:-1].strip() if bracketed else text).replace("+-", "-")
    text = _UNIT_FIRST.sub(r"\1\2j", _UNIT_LAST.sub("j", text))
    if bracketed and not text.endswith("j"):  # an accountant's minus, or a C++ pair
        return None
    try:
        return complex(text)
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return parse(cell, ".") is not None or parse(cell, ",") is not None


class DecimalMark:
    """The decimal mark, as it was given or as the cells so far prove; 1,234 proves nothing."""

    def __init__(self, given: str | None, separator: str, label: str) -> None:
        self._given, self._separator, self._label = given, separator, label
        self._proofs: dict[str, str] = {}

    @property
    def known(self) -> str | None:
        return self._given or next(iter(self._proofs), None)

    def check(self, cells: Iterable[tuple[int, str]]) -> str:
        """The mark, after some more (line, cell) pairs."""
        proofs, unsure = self._proofs, None
        for line, cell in () if self._given else cells:
            if "," not in cell and ("." not in cell or "." in proofs):
                continue
            marks = [mark for mark in ".," if parse(cell, mark) is not None]
            if len(marks) == 1:
                proofs.setdefault(marks[0], f"{cell!r} on line {line}")
            elif marks and ("," in cell or self._separator == ";"):
                unsure = unsure or f"{cell!r} on line {line}"
        if len(proofs) == 2:
            raise InputError(f"{self._label} mixes decimal marks: {proofs['.']}, and {proofs[',']}")
        if unsure and not proofs:
            raise InputError(
                f"{self._label} has {unsure}, whose mark could be decimal or could group "
                f"thousands; say which is decimal with {spell('decimal', 'MARK')}"
            )
        return self.known or "."
