"""One file for each antenna, as the channels of one recording."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.sources.base import Block
from mvalse_dist.sources.chain import join
from mvalse_dist.sources.options import Options, doubt, spell
from mvalse_dist.sources.recording import Opened, Recording, as_recording
from mvalse_dist.sources.sliceable import Sliceable
from mvalse_dist.sources.tables.names import SENSOR_WORDS

_SENSOR = re.compile(rf"(?<![a-z])(?:{'|'.join(SENSOR_WORDS)})[-_ ]?\d+")


class Stack(Sliceable):
    """Sources of one row, each under the one before, as far as the shortest goes."""

    def __init__(self, rows: Sequence[Sliceable]) -> None:
        whole = join(rows)  # it refuses those of another kind or rate
        self.rows, self.dtype = rows, whole.dtype
        self.n_sensors, self.n_snapshots = len(rows), min(row.n_snapshots for row in rows)
        self.describe_as(whole)

    def blocks(self) -> Iterator[Block]:
        for start, stop in self.spans():
            rows = [row.slice(start, stop).load() for row in self.rows]
            yield Block(np.vstack(rows), self.label, start)


def as_one_array(parts: Sequence[Opened], options: Options) -> Sequence[Opened]:
    """Files of one channel as one recording, if that is asked for; or a warning that it may be."""
    sources = [part.samples if isinstance(part, Recording) else part for part in parts]
    if len(parts) < 2 or any(min(each.n_sensors, each.n_snapshots) > 1 for each in sources):
        return parts
    named = len({tuple(_SENSOR.findall(each.label.lower())) for each in sources} - {()})
    if named < len(parts) and not all(isinstance(p, Recording) and not p.snapshot for p in parts):
        return parts
    lengths = [each.n_sensors * each.n_snapshots for each in sources]
    radio = sources[0].dtype.kind == "c" and np.ptp(lengths) < min(lengths) / 10
    likely = named == len(parts) or (radio and not options.segment)
    asked = options.transpose is False or (options.transpose and likely)
    if options.frequency is not None or options.across or (asked and not options.segment):
        return [_stacked([as_recording(part, replace(options, transpose=None)) for part in parts])]
    note = (
        f"the {len(parts):,} files are fitted in time, each as further snapshots; if each is one "
        f"antenna of an array, say {spell('transpose', False)}"
    )
    if not likely:
        return parts
    first, noted = parts[0], sources[0].noting(doubt(note))
    return [replace(first, samples=noted) if isinstance(first, Recording) else noted, *parts[1:]]


def _stacked(recordings: Sequence[Recording]) -> Recording:
    stack, runs = Stack([each.samples for each in recordings]), recordings[0].runs
    if len({each.runs and each.runs.positions().tobytes() for each in recordings}) > 1:
        raise InputError(f"{stack.label} differ in their gaps, and so cannot be one array's")
    stack = stack.noting("each file is one channel of an array, in the order of the files")
    if any(row.n_snapshots > stack.n_snapshots for row in stack.rows):
        cut = f"{stack.label} differ in length; the first {stack.n_snapshots:,} samples are read"
        stack = stack.noting(doubt(f"{cut}, which is right only if they started together"))
    return Recording(stack, runs, chosen=True)
