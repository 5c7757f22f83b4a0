"""What the words of a column's name say: its series, its partner, its unit."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from unicodedata import normalize

from mvalse_dist.errors import InputError
from mvalse_dist.sources.files import natural_key
from mvalse_dist.sources.options import listed

Words = tuple[str, ...]

SENSOR_WORDS = {"ch", "chan", "channel", "sensor", "ant", "antenna", "mic", "element", "rx"}

# Tried in turn, since "i" is the first of one pair and the second of another.
_PARTS = (({"re", "real"}, {"im", "imag", "imaginary"}), ({"i"}, {"q"}), ({"r"}, {"i"}))
# Not the 1 of x(1), nor the ch1 of "Voltage (ch1)".
_BRACKETED = re.compile(r"\s*[(\[]([^\d()\[\]]+|[^()\[\]]*[/^][^()\[\]]*)[)\]]\s*$")
_DAYS = re.compile(r"(?<!ti)jd\b|\bjd|julian|\b(doy|yday|jday)\b|day ?of ?(the )?year")


def words(name: str) -> Words:
    """The lower-case words and numbers of a name: ch10Re gives ch, 10, re."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", normalize("NFKC", name))
    return tuple(re.findall(r"[0-9]+|[^\W\d_]+", spaced.lower()))


def split_unit(name: str) -> tuple[str, str]:
    """A name, and the unit in brackets after it."""
    match = _BRACKETED.search(name.replace("\uff08", "(").replace("\uff09", ")"))  # full width
    return (name[: match.start()], match[1]) if match and match.start() else (name, "")


def counts_days(name: str) -> bool:
    """Whether a name is that of a Julian date, such as BJD_TDB, or of a day of the year."""
    return bool(_DAYS.search(" ".join(words(name))))


def family(name: str) -> Words:
    """What the columns of a numbered series have in common."""
    return tuple(word for word in words(split_unit(name)[0]) if not word.isdecimal())


def numbers(name: str) -> list[int]:
    """What places a column in its series."""
    return [int(word) for word in words(split_unit(name)[0]) if word.isdecimal()]


def expand(patterns: Sequence[str], names: Sequence[str], label: str) -> list[str]:
    """The names that the user asked for: exactly, without the unit, by wildcard, or as fields."""
    chosen: list[str] = []
    for pattern in patterns:
        if pattern in names:
            chosen.append(pattern)
            continue
        matches = [
            name
            for name in names
            if fnmatchcase(name, pattern)
            or name.startswith(f"{pattern}.")
            or split_unit(name)[0] == pattern
        ]
        if not matches:
            raise InputError(f"{label} has no numeric column {pattern!r}; it has {listed(names)}")
        chosen += sorted(matches, key=natural_key)
    return list(dict.fromkeys(chosen))


def find_pairs(names: Sequence[str]) -> list[Words]:
    """The real and imaginary columns whose names are otherwise alike, such as re_3 and im_3."""
    for parts in _PARTS:
        real, imaginary = (_by_rest(names, part) for part in parts)
        if real.keys() & imaginary.keys():
            return [(real[rest], imaginary[rest]) for rest in real if rest in imaginary]
    return []


def _by_rest(names: Sequence[str], part: set[str]) -> dict[Words, str]:
    split = ((words(name), name) for name in names)
    return {w[:i] + w[i + 1 :]: name for w, name in split for i in range(len(w)) if w[i] in part}
