"""Which named columns hold the samples, and in what order. Shared by Parquet and CSV."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from mvalse_dist.errors import InputError
from mvalse_dist.sources.files import natural_key
from mvalse_dist.sources.options import Options, doubt, listed, spell

Words = tuple[str, ...]
Channel = tuple[str, ...]  # one column, or a real and an imaginary one

SENSOR_WORDS = {"ch", "chan", "channel", "sensor", "ant", "antenna", "mic", "element", "rx"}

# Tried in turn, since "i" is the first of one pair and the second of another.
_PARTS = (({"re", "real"}, {"im", "imag", "imaginary"}), ({"i"}, {"q"}), ({"r"}, {"i"}))
_LABELS = re.compile(
    r"t|ts|time|times|timestamps?|date|datetime|s|secs?|seconds|ms|"
    r"i|n|k|id|idx|index|no|nr|row|sample|snapshot|frame|sensor|unnamed"
)


@dataclass(frozen=True)
class Selection:
    """Columns in the order of their samples. If `paired`, real and imaginary parts take turns."""

    names: tuple[str, ...]
    paired: bool
    notes: tuple[str, ...] = ()


def select(names: Sequence[str], options: Options, label: str) -> Selection:
    """The sample columns among the numeric columns `names`."""
    if options.columns:
        names = expand(options.columns, names, label)
    pairs = [] if options.samples == "real" else find_pairs(names)
    notes = []
    if options.columns:
        chosen = [name for pair in pairs for name in pair] or list(names)
    else:
        channels = pairs or [(name,) for name in names]
        channels = _sample_channels(channels, bool(pairs), label)
        chosen = [name for channel in channels for name in channel]
        notes = _gaps([channel[0] for channel in channels])
    if pairs:
        _check_partners(names, chosen, bool(options.columns), label)
    return Selection(tuple(chosen), bool(pairs), tuple(notes))


def check_wide(selection: Selection, names: Sequence[str], options: Options, label: str) -> None:
    """Refuse a table of one value a row, in which another column says whose value it is."""
    if options.columns or len(selection.names) > (2 if selection.paired else 1):
        return
    for name in names:
        rest = set(words(name)) - {"id", "idx", "index", "no"}
        if name not in selection.names and len(rest) == 1 and rest <= SENSOR_WORDS:
            raise InputError(
                f"{label} has one sample a row and a column {name!r}. Pivot it to a row a snapshot "
                f"and a column a sensor; or, if it is one recording, name its samples with "
                f"{spell('columns', 'NAMES')}"
            )


def expand(patterns: Sequence[str], names: Sequence[str], label: str) -> list[str]:
    """The names that the user asked for: exactly, by wildcard, or as the fields of a struct."""
    chosen: list[str] = []
    for pattern in patterns:
        matches = [n for n in names if fnmatchcase(n, pattern) or n.startswith(f"{pattern}.")]
        if pattern not in names and not matches:
            raise InputError(f"{label} has no numeric column {pattern!r}; it has {listed(names)}")
        chosen += [pattern] if pattern in names else sorted(matches, key=natural_key)
    return list(dict.fromkeys(chosen))


def find_pairs(names: Sequence[str]) -> list[Channel]:
    """The real and imaginary columns whose names are otherwise alike, such as re_3 and im_3."""
    for parts in _PARTS:
        real, imaginary = (_by_rest(names, part) for part in parts)
        if real.keys() & imaginary.keys():
            return [(real[rest], imaginary[rest]) for rest in real if rest in imaginary]
    return []


def words(name: str) -> Words:
    """The lower-case words and numbers of a name: ch10Re gives ch, 10, re."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return tuple(re.findall(r"[0-9]+|[^\W\d_]+", spaced.lower()))


def family(name: str) -> Words:
    """What the columns of a numbered series have in common."""
    return tuple(word for word in words(name) if not word.isdecimal())


def _by_rest(names: Sequence[str], part: set[str]) -> dict[Words, str]:
    found = {}
    for name in names:
        pieces = words(name)
        for index in (index for index, word in enumerate(pieces) if word in part):
            found[pieces[:index] + pieces[index + 1 :]] = name
    return found


def _sample_channels(channels: list[Channel], paired: bool, label: str) -> list[Channel]:
    """The one numbered series among `channels`, in order; or else the one that is no label."""
    families = defaultdict(list)
    for channel in channels:
        families[family(channel[0])].append(channel)
    series = [group for name, group in families.items() if len(group) > 1 and not _is_index(name)]
    if len(series) == 1:
        return sorted(series[0], key=lambda channel: _numbers(channel[0]))
    if not series and (paired or len(channels) == 1):
        return channels
    rest = [channel for channel in channels if not _is_label(channel[0])]
    if len(rest) == 1:
        return rest
    names = [name for channel in rest or channels for name in channel]
    raise InputError(
        f"{label} has the columns {listed(names)}, and their names do not say which hold the "
        f"samples. Name those, in order or by a pattern ('ch*'), with {spell('columns', 'NAMES')}"
    )


def _is_index(name: Words) -> bool:
    return name in (("index", "level"), ("level",), ("unnamed",))  # as pandas numbers them


def _is_label(name: str) -> bool:
    pieces = words(name)
    return not pieces or any(_LABELS.fullmatch(word) for word in (pieces[0], pieces[-1]))


def _numbers(name: str) -> list[int]:
    return [int(word) for word in words(name) if word.isdecimal()]


def _gaps(names: Sequence[str]) -> list[str]:
    numbers = [_numbers(name)[-1:] for name in names]
    for index in range(1, len(names)):
        before, after = numbers[index - 1], numbers[index]
        if before and after and after[0] > before[0] + 1:
            note = (
                f"the columns skip from {names[index - 1]!r} to {names[index]!r}; unless the "
                "sensors are evenly spaced, give their places with positions= or --positions"
            )
            return [doubt(note)]
    return []


def _check_partners(names: Sequence[str], chosen: Sequence[str], asked: bool, label: str) -> None:
    """Half a pair is a missing column, not one to ignore."""
    families, taken = {family(name) for name in chosen}, set(chosen)
    for name in names:
        if name not in taken and (asked or family(name) in families):
            raise InputError(
                f"{label} has real and imaginary columns, but {name!r} has no partner; "
                f"choose whole pairs with {spell('columns', 'NAMES')}"
            )
