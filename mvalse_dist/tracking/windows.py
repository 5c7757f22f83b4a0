"""Cutting data into windows, and what a worker does with a stretch of them."""

import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from mvalse_dist.api import fit
from mvalse_dist.errors import InputError, MvalseWarning
from mvalse_dist.location import Directions, locate
from mvalse_dist.progress import Advance
from mvalse_dist.result import Result
from mvalse_dist.sources import Block, Source
from mvalse_dist.sources.timeline import Timeline
from mvalse_dist.tracking import waterfall
from mvalse_dist.tracking.columns import Columns, columns_of, stacked
from mvalse_dist.workers.changes import CHANGING
from mvalse_dist.workers.threads import one_blas_thread

FEWEST_VALUES = 16
"""A line takes three numbers, and its noise must be learned from the rest."""
HELD_SAMPLES = 2**22
"""The most of a stretch to hold in memory. A window with more is streamed."""
WARNED = "warned: "
"""Marks the remarks that were warnings."""
_FEWEST_WINDOWS, _MOST_WINDOWS, _GROWTH = 4, 256, 64

Outcome = dict[str, Any]
"""Of a stretch, in JSON's types but for arrays: `columns`, `skipped`, `remarks`, `waterfall`."""


class Stretch(Source):
    """The data of some consecutive windows, which is one job for a worker."""

    def __init__(self, data: Timeline, starts: range, first: int) -> None:
        self.data, self.starts, self.first = data, starts, first
        samples = data.data.samples
        self.label, self.n_sensors = samples.label, samples.n_sensors
        self.n_snapshots = len(starts) * starts.step  # so that overlaps count once in the bar
        self.in_ray = getattr(samples, "in_ray", False)

    def blocks(self) -> Iterator[Block]:
        return self.data.data.samples.blocks()

    def split(self, parts: int) -> list["Stretch"]:
        return [self]


def stretches(data: Timeline, starts: range, window: int) -> Iterator[Stretch]:
    """They grow along the data, so that a short run has many to share and a long one few to keep.

    They depend on neither the workers nor the data's end, and so nor do a checkpoint's entries.
    """
    room = (HELD_SAMPLES // data.data.samples.read_width - window) // starts.step + 1
    first = 0
    while first < len(starts):
        count = max(min(max(first // _GROWTH, _FEWEST_WINDOWS), _MOST_WINDOWS, room), 1)
        own = starts[first : first + count]
        yield Stretch(data.part(own[0], own[-1] + window), own, first)
        first += count


@dataclass(frozen=True)
class Fitter:
    """Fits windows of one length, by `locate` if `options` has its `sensors`, else by `fit`."""

    window: int
    options: dict[str, Any]
    stride: int  # the windows in a row of the waterfall
    sign: int

    def one(self, window: Timeline) -> tuple[Result | Directions, Columns]:
        """The fit of a window, and its rows."""
        options: dict[str, Any] = self.options | {"progress": False}
        if (sensors := options.pop("sensors", None)) is None:
            found: Result | Directions = fit(window.snapshots(), **options)
        else:
            whole = options.get("band") is not None
            found = locate(window.data.samples if whole else window.snapshots(), sensors, **options)
        return found, columns_of(found, self.sign)

    def __call__(self, stretch: Any, advance: Advance = lambda _: None) -> Outcome:
        """Only the lines come back, with what was amiss and the rows of the waterfall."""
        data, lines, skipped = stretch.data, [], []
        remarks: dict[str, list[Any]] = {}
        rows: dict[int, Any] = {}
        if data.data.samples.n_snapshots * data.data.samples.read_width <= HELD_SAMPLES:
            with suppress(InputError):  # then each window reads for itself, and only some fail
                data = data.loaded()
        for number, start in enumerate(stretch.starts, stretch.first):
            try:
                found, own, said = self._heard(data, start)
            except (InputError, np.linalg.LinAlgError) as error:
                skipped.append([number, str(error)])
            else:
                lines.append(own | {"window": np.full(len(own["power"]), number)})
                row = number // self.stride
                rows[row] = np.fmax(rows.get(row, np.nan), waterfall.row_of(found))
                # Remarks that differ only in their numbers are one.
                for key, remark in {re.sub(r"[\d.,+-]+", "", each): each for each in said}.items():
                    remarks.setdefault(key, [0, remark])[0] += 1
            advance(stretch.starts.step)
        return {
            "columns": stacked(lines),
            "waterfall": {str(row): levels.astype(np.float16) for row, levels in rows.items()},
            "skipped": skipped,
            "remarks": remarks,
        }

    def _heard(self, data: Timeline, start: int) -> tuple[Result | Directions, Columns, list[str]]:
        """As `one`, with its findings and its warnings."""
        count = data.count(start, start + self.window)
        if count < min(self.window, FEWEST_VALUES):
            raise InputError(f"a gap leaves only {count} samples")
        with one_blas_thread(), warnings.catch_warnings(record=True, action="always") as heard:
            found, own = self.one(data.part(start, start + self.window))
        warned = [f"{WARNED}{e.message}" for e in heard if issubclass(e.category, MvalseWarning)]
        return found, own, [each for each in found.findings if each != CHANGING] + warned
