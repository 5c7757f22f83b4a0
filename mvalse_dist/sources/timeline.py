"""Data along its time, so that any part of it can be read as if it were all there is."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real as Number
from typing import Any

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.limits import MAX_SENSORS
from mvalse_dist.model.units import seconds_in
from mvalse_dist.sources.antennas import as_one_array
from mvalse_dist.sources.arrange import arrange
from mvalse_dist.sources.array import ArraySource
from mvalse_dist.sources.chain import join
from mvalse_dist.sources.options import Options
from mvalse_dist.sources.recording import Opened, Recording, as_recording
from mvalse_dist.sources.runs import Runs
from mvalse_dist.sources.sliceable import Sliceable

_DURATION = re.compile(r"\s*(\d+\.?\d*(?:e[+-]?\d{1,2})?|\.\d+)\s*(\D*)")


@dataclass(frozen=True)
class Timeline:
    """Steps `start` to `stop` of the whole data. A step is a snapshot, a sample, or a lost one."""

    data: Recording  # a column for each step that is there
    options: Options | None  # how its samples become snapshots; None if they are snapshots
    start: int
    stop: int
    rate: float | None  # steps a second, or as `time_unit` has it

    @classmethod
    def of(cls, opened: Sequence[Opened], options: Options) -> "Timeline":
        """Of what some files hold. They follow each other in time."""
        parts = as_one_array(opened, options)
        if not all(_is_series(part, options, len(parts)) for part in parts):
            return cls.of_snapshots(arrange(opened, options))
        chosen = options if options.recorded else replace(options, transpose=None)
        recordings = [as_recording(part, chosen) for part in parts]
        runs = [e.runs or Runs(*np.array([[0], [e.samples.n_snapshots]])) for e in recordings]
        edges = np.cumsum([0, *(math.ceil(each.span) for each in runs)])
        places = [e.places - e.places[0] + edge for e, edge in zip(runs, edges, strict=False)]
        whole = Runs(np.concatenate(places), np.concatenate([each.lengths for each in runs]))
        samples = join([each.samples for each in recordings])
        data = replace(recordings[0], samples=samples, runs=whole, holes=False)
        return cls(data, options, 0, int(edges[-1]), samples.sample_rate)

    @classmethod
    def of_snapshots(cls, source: Sliceable) -> "Timeline":
        """Snapshots have no times: their sample rate is along each of them."""
        return cls(Recording(source), None, 0, source.n_snapshots, None)

    @property
    def noun(self) -> str:
        """What a step is."""
        return "sample" if self.options else "snapshot"

    @property
    def time_unit(self) -> str | None:
        """That of `rate`, where it is not the second."""
        return None if (unit := self.data.samples.time_unit) == "day" else unit

    def steps(self, name: str, value: Any, least: int = 0) -> int:
        """A whole number as it is, or a time such as "90s" to the nearest step."""
        number, unit = value, ""
        if isinstance(value, str) and (match := _DURATION.fullmatch(value)):
            number, unit = float(match[1]), match[2]
        if unit and (seconds := seconds_in(unit)):
            if not self.rate or self.time_unit:
                lack = "its sample_rate or time_unit" if self.options else "snapshot_rate to track"
                raise InputError(
                    f"{name} (--{name}) is the time {value!r}, but the {self.noun}s of "
                    f"{self.data.samples.label} have no known times; count them, or give {lack}"
                )
            number, unit = round(number * seconds * self.rate), ""
        whole = isinstance(number, Number) and float(number).is_integer()
        if unit or not whole or isinstance(number, bool) or number < least:
            raise InputError(
                f"{name} (--{name}) must be {least} or more whole {self.noun}s, or as long a time "
                f'with its unit, such as "0.5s", "10min" or "2h"; got {value!r}'
            )
        return int(number)

    def chosen(self, start: Any, stop: Any) -> "Timeline":
        """The part that a user asks for. As in a slice, `stop` may lie past the end."""
        first = self.start if start is None else self.steps("start", start)
        last = self.stop if stop is None else min(self.steps("stop", stop), self.stop)
        if first < self.start or self.count(first, last) < 1:
            raise InputError(
                f"start={start!r} and stop={stop!r} choose no part of {self.data.samples.label}, "
                f"whose {self.noun}s run from {self.start:,} to {self.stop:,}"
            )
        return self if (first, last) == (self.start, self.stop) else self.part(first, last)

    def count(self, start: int, stop: int) -> int:
        """The columns that some steps hold."""
        return self._index(stop) - self._index(start)

    def part(self, start: int, stop: int) -> "Timeline":
        """Some steps. Within a gap it keeps the next column, since no source is empty."""
        whole, runs = self.data.samples, self.data.runs
        low = min(self._index(start), whole.n_snapshots - 1)
        high = max(self._index(stop), low + 1)
        samples = whole.slice(low, high)
        if getattr(whole, "in_ray", False):
            samples = samples.replace(in_ray=True)
        data = replace(self.data, samples=samples, runs=runs and runs.slice(low, high))
        return replace(self, data=data, start=start, stop=stop)

    def loaded(self) -> "Timeline":
        """The same in memory, in one order whether or not it has travelled."""
        old = self.data.samples
        new = ArraySource(np.asfortranarray(old.load()), first=old.first).describe_as(old)
        new = new.replace(positions=old.positions, temporal=old.temporal)
        return replace(self, data=replace(self.data, samples=new))

    def recording(self) -> Recording:
        """The columns, with their gaps counted from the first."""
        if (runs := self.data.runs) is None or runs.span == runs.lengths.sum() * runs.even:
            return replace(self.data, runs=None)
        return replace(self.data, runs=Runs(runs.places - runs.places[0], runs.lengths))

    def snapshots(self) -> Sliceable:
        """What `fit` takes."""
        return arrange([self.recording()], self.options) if self.options else self.data.samples

    def _index(self, step: int) -> int:
        """The columns before `step`."""
        if (runs := self.data.runs) is None:
            return step - self.start
        return int(np.clip(np.ceil(step - runs.places), 0, runs.lengths).sum())


def _is_series(part: Opened, options: Options, n_parts: int) -> bool:
    """Whether time runs along the samples, and not from one snapshot to the next."""
    if options.recorded:
        return True
    if isinstance(part, Recording):
        samples = part.samples
        return not part.run and bool(part.temporal or samples.sample_rate or samples.n_sensors == 1)
    short, long = sorted((part.n_sensors, part.n_snapshots))
    timed = n_parts == 1 or part.sample_rate or options.sample_rate or long > MAX_SENSORS
    return short == 1 and bool(timed) and not (part.oriented and part.n_sensors == 1)
