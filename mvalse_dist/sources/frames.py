"""Cutting a recording into snapshots: segments in time, or frames at one frequency."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.limits import MAX_SENSORS, check_size
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.sources.base import Block
from mvalse_dist.sources.grid import MAX_JITTER
from mvalse_dist.sources.options import Options, doubt, spell
from mvalse_dist.sources.recording import Recording
from mvalse_dist.sources.runs import Runs
from mvalse_dist.sources.sliceable import Sliceable, gathered
from mvalse_dist.sources.views import Columns

_DEFAULT_FRAME = 256
_CYCLES_A_FRAME = 4


class _Framed(Sliceable):
    """Consecutive frames of a recording, each of which gives `per_frame` snapshots."""

    def __init__(self, recording: Sliceable, length: int, per_frame: int) -> None:
        self.recording, self.length, self.per_frame = recording, length, per_frame
        self.describe_as(recording)
        self.n_snapshots = recording.n_snapshots // length * per_frame

    @property
    def read_width(self) -> int:
        return self.recording.read_width * self.length // self.per_frame

    @abstractmethod
    def _snapshots(self, frames: Complex) -> Complex:
        """Shapes: (channels, n, length) → (M, n · per_frame)."""

    def blocks(self) -> Iterator[Block]:
        start, stop = self.first, self.first + self.n_snapshots
        skip = start % self.per_frame
        blocks = (block.values for block in self.recording.blocks())
        for samples in gathered(blocks, self.length, self.length):
            if samples.shape[1] < self.length:  # what is left at the end
                return
            frames = samples.reshape(len(samples), -1, self.length)
            values = self._snapshots(frames)[:, skip : skip + stop - start]
            if values.size:
                yield Block(values, self.label, start)
            start, skip = start + values.shape[1], 0

    def slice(self, start: int, stop: int) -> "_Framed":
        # The recording is sliced too, so that a piece of an array travels without the rest.
        skip = self.first % self.per_frame
        frames = (skip + start) // self.per_frame, math.ceil((skip + stop) / self.per_frame)
        recording = self.recording.slice(*(frame * self.length for frame in frames))
        return self.replace(recording=recording, first=self.first + start, n_snapshots=stop - start)


class Segments(_Framed):
    """Each segment of each channel is a snapshot, so the lines are frequencies in time."""

    def __init__(self, recording: Sliceable, length: int) -> None:
        super().__init__(recording, length, per_frame=recording.n_sensors)
        self.n_sensors, self.dtype = length, recording.dtype
        self.temporal = True

    def _snapshots(self, frames: Complex) -> Complex:
        return frames.swapaxes(0, 1).reshape(-1, self.length).T


class Narrowband(_Framed):
    """Each frame gives every channel's amplitude at one frequency, so the lines are directions."""

    def __init__(self, recording: Sliceable, length: int, cycles: float) -> None:
        super().__init__(recording, length, per_frame=1)
        self.n_sensors, self.dtype = recording.n_sensors, np.dtype(complex)
        self.sample_rate = self.quantum = None
        window = np.hanning(length + 2)[1:-1]
        gain = 1 if recording.dtype.kind == "c" else 2  # half of a real tone is at −f
        self.weights = gain * window / window.sum() * np.exp(-2j * np.pi * cycles * np.r_[:length])

    def _snapshots(self, frames: Complex) -> Complex:
        with np.errstate(invalid="ignore"):  # values that are not finite are reported later
            return frames @ self.weights


def cut(recording: Recording, options: Options) -> Sliceable:
    """The snapshots that `segment` and `frequency` ask for. None of them spans a gap unawares."""
    recording = on_grid(recording)
    samples, runs = recording.samples, recording.runs
    channels, instants = samples.n_sensors, samples.n_snapshots
    cycles = None if options.frequency is None else _cycles(samples, options.frequency)
    length = int(options.segment or _frame_length(samples, cycles or 0))
    note = f"{channels:,} channel{'s' * (channels > 1)} of {instants:,} samples, "
    positions = _shared_positions(runs, length) if runs and cycles is None else None
    if positions is not None:
        length = len(positions)
    elif runs and runs.rounded and runs.lengths.max() < length:
        kept = runs.lengths[1:-1].mean()
        rate = samples.sample_rate and float(samples.sample_rate * kept / (kept + 1))
        even = f"{samples.label} has {runs.describe()}, which are taken for rounded even times"
        even += f"; if rows are lost, give {spell('sample_rate', 'HZ')} and leave out segment"
        samples = samples.replace(sample_rate=rate).noting(doubt(even))
        return cut(replace(recording, samples=samples, runs=None), options)
    elif runs:
        samples = _between_gaps(samples, runs, length)
    elif length > instants:
        raise InputError(
            f"{samples.label} has {instants:,} samples a channel, fewer than one segment of "
            f"{length:,}; shorten it with {spell('segment', 'N')}"
        )
    source: Sliceable
    if cycles is None:
        source = Segments(samples, length).replace(positions=positions)
        source.channels = tuple(recording.names or map(str, range(channels))) * (channels > 1)
        note += f"cut into {source.n_snapshots:,} segments of {length:,}"
    else:
        source = Narrowband(samples, length, cycles).replace(carrier=options.frequency)
        note += (
            f"reduced to {source.n_snapshots:,} snapshots at {options.frequency:g} Hz by Hann "
            f"frames of {length:,}"
        )
    check_size(source.n_sensors, source.n_snapshots, source.label)
    if runs:
        note += " between the gaps" if positions is None else ", each with the same gaps"
    if left := instants - samples.n_snapshots // length * length:
        note += f"; that leaves out {'' if runs else 'the last '}{left:,}"
    return source.noting(doubt(f"{source.label}: {note}") if runs and left > instants / 2 else note)


def on_grid(recording: Recording) -> Recording:
    """Move jittered times to whole steps, since all segments must have the same positions."""
    if recording.runs is None or recording.runs.even:
        return recording
    positions, label = recording.runs.positions(), recording.samples.label
    intervals = np.diff(positions)
    counts = np.maximum(np.rint(intervals), 1)
    counted = np.r_[0, np.cumsum(counts)].astype(int)
    steps = min(np.arange(len(positions)), counted, key=lambda steps: np.ptp(positions - steps))
    jitter = np.ptp(positions - steps) / 2
    if jitter > MAX_JITTER:  # but a clock may drift while each of its steps is plain
        steps, jitter = counted, np.ptp(positions - counted) / 2
        if np.quantile(np.abs(intervals - counts), 0.99) > MAX_JITTER:
            raise InputError(
                f"{label} has uneven times, which cannot be cut into segments that are alike. Fit "
                f"up to {MAX_SENSORS:,} samples whole, or resample them; or, if only the times are "
                f"uneven and not the samples, say {spell('time', False)}"
            )
    note = f"the times of {label} are up to {jitter:.2g} steps off; they are taken as even"
    runs = Runs.of(steps)
    samples = recording.samples.noting(doubt(note))
    return replace(recording, samples=samples, runs=runs if len(runs.places) > 1 else None)


def _shared_positions(runs: Runs, length: int) -> Real | None:
    """The positions within a segment of `length` steps, if its gaps recur in all the others."""
    if runs.lengths[0] >= length or runs.span > length * runs.lengths.sum():
        return None
    positions = runs.positions() - runs.places[0]
    count = int(np.searchsorted(positions, length))
    alike = np.array_equal(positions[count:], positions[:-count] + length)
    return positions[:count] if alike and count > 1 else None


def _between_gaps(samples: Sliceable, runs: Runs, length: int) -> Sliceable:
    whole = runs.lengths // length * length
    if not whole.any():
        raise InputError(
            f"{samples.label} has {runs.describe()}, and no stretch between them holds a segment "
            f"of {length:,}: the longest has {runs.lengths.max():,}. Shorten segment (--segment), "
            "or leave it out to fit the samples where they lie"
        )
    return Columns(samples, Runs(runs.starts[whole > 0], whole[whole > 0]))


def _cycles(recording: Sliceable, frequency: float) -> float:
    """`frequency` in cycles a sample, if the recording can hold it."""
    rate = recording.sample_rate
    if recording.n_sensors < 2:
        raise InputError(
            f"{recording.label} has one channel, and frequency (--frequency) is for the directions "
            f"that several give; for its frequencies, use {spell('segment', 'M')} alone"
        )
    if rate is None:
        raise InputError(
            f"{recording.label} has no sample rate to set {frequency:g} Hz against; give it with "
            f"{spell('sample_rate', 'HZ')}"
        )
    lowest = -rate / 2 if recording.dtype.kind == "c" else 0
    if not lowest < frequency < rate / 2:
        raise InputError(
            f"frequency (--frequency) must lie between {lowest:g} and {rate / 2:g} Hz for "
            f"{recording.label}, not at {frequency:g}"
        )
    return frequency / rate


def _frame_length(recording: Sliceable, cycles: float) -> int:
    """Long enough to keep a real tone apart from its mirror image, which has the opposite angle."""
    if recording.dtype.kind == "c":
        return _DEFAULT_FRAME
    return max(_DEFAULT_FRAME, math.ceil(_CYCLES_A_FRAME / min(cycles, 0.5 - cycles)))
