"""A recording: channels × instants, and when those instants were."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Integer, Real
from mvalse_dist.sources.array import ArraySource
from mvalse_dist.sources.clock import Clock
from mvalse_dist.sources.options import Options, doubt, listed, spell
from mvalse_dist.sources.repeats import untie
from mvalse_dist.sources.runs import Runs
from mvalse_dist.sources.sliceable import Sliceable
from mvalse_dist.sources.views import Rows, transposed

Snapshot = Literal["channel", "instant"]


@dataclass(frozen=True)
class Recording:
    """What a format gives where it knows which axis is time."""

    samples: Sliceable
    """A row a channel and a column an instant; its sample rate is along the rows."""
    runs: Runs | None = None
    """Where the instants lie, unless they are evenly spaced."""
    snapshot: Snapshot | None = None
    """What a snapshot of several channels is by default. With None, the user must say."""
    names: Sequence[str] = ()
    """The channels' names, if they have any."""
    temporal: bool = True
    """False if the instants are only counted, and so could be sensors."""
    chosen: bool = False
    """Whether `channels` has been applied."""
    holes: bool = False
    """Whether it has NaN, for empty cells, that are to become gaps."""
    run: int | None = None
    """The length of each run, if it is several that follow each other."""
    origins: tuple[Integer, int] | None = None
    """As `Sliceable` has them, for the instants."""


Opened = Sliceable | Recording
"""What any format gives."""


def as_recording(opened: Opened, options: Options) -> Recording:
    """The channels that the options ask for, at their rate. A matrix's longer axis is time."""
    if isinstance(opened, Sliceable):
        runs, swap = None, options.transpose
        if swap is None:
            swap = opened.positions is not None or opened.n_sensors > opened.n_snapshots
        if swap and opened.positions is not None:
            runs = Runs.of(opened.positions)
        opened = Recording(transposed(opened) if swap else opened, runs)
    samples, names = opened.samples.replace(positions=None, temporal=False), opened.names
    if options.sample_rate is not None:
        samples.sample_rate = float(options.sample_rate)
    if options.channels is not None and not opened.chosen:
        names = names or [str(row) for row in range(samples.n_sensors)]
        rows = choose_channels(names, options.channels, samples.label)
        names = [names[row] for row in rows]
        samples = Rows(samples, rows).noting(f"channels read: {listed(names)}")
    return _without_missing(replace(opened, samples=samples, names=names, chosen=True))


def timed(recording: Recording, clock: Clock, options: Options) -> Recording:
    """The recording in the order of its times, with their rate and their gaps."""
    samples = recording.samples
    if clock.tied:
        clock = untie(clock, samples, options)
    if clock.order is not None:
        recording = replace(recording, origins=(clock.order, samples.n_snapshots))
        samples = ArraySource(samples.load()[:, clock.order]).describe_as(samples)
    timing = {"sample_rate": clock.rate, "time_unit": clock.time_unit, "rate_error": clock.error}
    samples = samples.replace(**timing).noting(*clock.notes)
    holes = isinstance(samples, ArraySource) and bool(np.isnan(samples.values).any())
    return replace(recording, samples=samples, runs=clock.runs, holes=holes, run=clock.run)


def choose_channels(names: Sequence[str], wanted: Sequence[int | str], label: str) -> list[int]:
    """The rows of the `wanted` channels, which are names or count from 0."""
    rows = [names.index(each) if each in names else each for each in wanted]
    for row in rows:
        if isinstance(row, str) or row >= len(names):
            hint = f"; if a raw file interleaves several, say {spell('n_channels', 'N')}"
            raise InputError(
                f"{label} has no channel {row!r}: it has {listed(names)}, and numbers count "
                f"from 0{hint * (len(names) == 1)}"
            )
    if len(set(rows)) < len(rows):
        raise InputError(f"channels (--channels) names a channel twice: {list(wanted)}")
    for row in (n for n in wanted if isinstance(n, int) and str(n) in names and names[n] != str(n)):
        note = f"channels count from 0, so {row} of {label} is the one named {names[row]!r}"
        doubt(f"{note}; choose by name with {spell('columns', 'NAMES')}")
    return [int(row) for row in rows]


def _without_missing(recording: Recording) -> Recording:
    """An instant at which any channel has no value becomes a gap."""
    if not recording.holes:
        return recording
    samples, values = recording.samples, recording.samples.load()
    present: Real = np.asarray(~np.isnan(values).any(axis=0))
    if present.all():
        return recording
    count, first = int((~present).sum()), int(present.argmin())
    note = f"a missing value at {count:,} of {len(present):,} times, first at sample {first:,}"
    if present.sum() < 2:
        raise InputError(f"in {samples.label}, {note}; choose with {spell('columns', 'NAMES')}")
    note += "; each is a gap" + " in every channel" * (len(values) > 1)
    runs = recording.runs
    positions = runs.positions()[present] if runs else np.flatnonzero(present)
    runs = Runs.of(positions - positions[0])
    runs = runs if len(runs.places) > 1 else None
    samples = ArraySource(values[:, present]).describe_as(samples)
    samples = samples.noting(
        doubt(f"in {samples.label}, {note}") if count > present.sum() else note
    )
    rows, total = recording.origins or (np.arange(len(present)), len(present))
    return replace(recording, samples=samples, runs=runs, run=None, origins=(rows[present], total))
