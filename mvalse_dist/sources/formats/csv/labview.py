"""LabVIEW's text files with a header for each segment, as one table."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.sources.tables.dates import parse_times

_MARK = "LabVIEW Measurement"


def as_one_table(pieces: Iterator[str], label: str) -> Iterator[str]:
    """The text with blank lines for its later headers, and their times in an empty X_Value."""
    if not (first := next(pieces, "")).startswith(_MARK):
        return chain([first], pieces)
    text, separator = "".join([first, *pieces]), "," if first[len(_MARK)] == "," else "\t"
    if text.count("\nX_Value") < 2:
        return iter([text])
    lines, fields = text.split("\n"), defaultdict(list)
    segments: list[list[int]] = []
    for number, line in enumerate(lines):
        name, _, rest = line.strip().partition(separator)
        if line[:1].isalpha() or line[:1] == "*" or not line.strip(f"{separator} "):
            fields[name].append(rest if name == "X_Value" else rest.partition(separator)[0])
            lines[number] = "" if segments else line
            segments += [[]] * (name == "X_Value")
        elif segments:
            segments[-1].append(number)
    if len(set(fields["X_Value"])) > 1:
        raise InputError(f"the segments of {label} differ in their channels; save them apart")
    mark = "," if "," in fields["Delta_X"][0] else "."
    for rows, start, step in zip(segments, *_clocks(fields, segments), strict=True):
        for count, number in enumerate(rows):
            if lines[number][0] == separator:
                lines[number] = f"{start + count * step:.15g}".replace(".", mark) + lines[number]
    return iter(["\n".join(lines)])


def _clocks(fields: dict[str, list[str]], segments: list[list[int]]) -> np.ndarray:
    """Each segment's start and step. The starts have more digits, and can mend the step."""
    starts, steps = np.strings.replace([fields["X0"], fields["Delta_X"]], ",", ".").astype(float)
    if not np.ptp(starts):  # each counts from its own time of day
        times = parse_times(np.array(fields["Time"][-len(starts) :]))
        starts = (times - times[0]) / np.timedelta64(1, "s")
    implied = np.median(np.diff(starts) / [max(len(rows), 1) for rows in segments[:-1]])
    rounded = np.abs(steps - implied) <= np.minimum(5e-7, steps / 30)  # it has six decimals
    return np.array([starts, np.where(rounded, implied, steps)])
