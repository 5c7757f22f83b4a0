"""Snapshots from a recording, which is a source with a row a channel and a column an instant."""

import math
from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.limits import check_size
from mvalse_dist.model.arrays import Complex
from mvalse_dist.sources.base import Block
from mvalse_dist.sources.options import Options, spell
from mvalse_dist.sources.sliceable import Sliceable

_DEFAULT_FRAME = 256
_CYCLES_A_FRAME = 4


class _Framed(Sliceable):
    """Consecutive frames of a recording, each of which gives `per_frame` snapshots."""

    def __init__(self, recording: Sliceable, length: int, per_frame: int) -> None:
        self.recording, self.length, self.per_frame = recording, length, per_frame
        self.label, self.notes = recording.label, recording.notes
        self.n_snapshots = recording.n_snapshots // length * per_frame

    @abstractmethod
    def _snapshots(self, frames: Complex) -> Complex:
        """Shapes: (channels, n, length) → (M, n · per_frame)."""

    def blocks(self) -> Iterator[Block]:
        start, stop = self.first, self.first + self.n_snapshots
        skip = start % self.per_frame
        for frames in self._frames():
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

    def _frames(self) -> Iterator[Complex]:
        pending: list[Complex] = []
        count = 0
        for block in self.recording.blocks():
            pending.append(block.values)
            count += block.values.shape[1]
            if count >= self.length:
                values = np.hstack(pending) if len(pending) > 1 else pending[0]
                whole = count - count % self.length
                yield values[:, :whole].reshape(len(values), -1, self.length)
                count -= whole
                pending = [values[:, whole:]] if count else []


class Segments(_Framed):
    """Each segment of each channel is a snapshot, so the lines are frequencies in time."""

    def __init__(self, recording: Sliceable, length: int) -> None:
        super().__init__(recording, length, per_frame=recording.n_sensors)
        self.n_sensors, self.dtype = length, recording.dtype
        self.sample_rate, self.temporal = recording.sample_rate, True

    def _snapshots(self, frames: Complex) -> Complex:
        return frames.swapaxes(0, 1).reshape(-1, self.length).T


class Narrowband(_Framed):
    """Each frame gives every channel's amplitude at one frequency, so the lines are directions."""

    def __init__(self, recording: Sliceable, length: int, cycles: float) -> None:
        super().__init__(recording, length, per_frame=1)
        self.n_sensors, self.dtype = recording.n_sensors, np.dtype(complex)
        window = np.hanning(length + 2)[1:-1]
        gain = 1 if recording.dtype.kind == "c" else 2  # half of a real tone is at −f
        self.weights = gain * window / window.sum() * np.exp(-2j * np.pi * cycles * np.r_[:length])

    def _snapshots(self, frames: Complex) -> Complex:
        with np.errstate(invalid="ignore"):  # values that are not finite are reported later
            return frames @ self.weights


def cut(recording: Sliceable, options: Options) -> Sliceable:
    """The snapshots that `segment` and `frequency` ask for."""
    channels, instants = recording.n_sensors, recording.n_snapshots
    cycles = None if options.frequency is None else _cycles(recording, options.frequency)
    length = int(options.segment or _frame_length(recording, cycles or 0))
    if length > instants:
        raise InputError(
            f"{recording.label} has {instants:,} samples a channel, fewer than one segment of "
            f"{length:,}; shorten it with {spell('segment', 'N')}"
        )
    note = f"{channels:,} channel{'s' * (channels > 1)} of {instants:,} samples, "
    source: Sliceable
    if cycles is None:
        source = Segments(recording, length)
        note += f"cut into {source.n_snapshots:,} segments of {length:,}"
    else:
        source = Narrowband(recording, length, cycles).replace(carrier=options.frequency)
        note += (
            f"reduced to {source.n_snapshots:,} snapshots at {options.frequency:g} Hz by Hann "
            f"frames of {length:,}"
        )
    check_size(source.n_sensors, source.n_snapshots, source.label)
    if instants % length:
        note += f"; that leaves out the last {instants % length:,}"
    return source.noting(note)


def check_channels(recording: Sliceable, options: Options) -> Sliceable:
    """Several channels can mean lines in time or in space: the user must say which."""
    if recording.n_sensors == 1 or options.segment or options.frequency is not None:
        return recording
    if options.transpose is None:
        raise InputError(
            f"{recording.label} has {recording.n_sensors} channels. For frequencies in time, use "
            f"{spell('segment', 'M')}; for directions at one frequency, {spell('frequency', 'HZ')}"
            f"; if each instant is a snapshot already, {spell('transpose', False)}"
        )
    # The file's rate is along time, and says nothing of a snapshot across the channels.
    return recording if options.transpose else recording.replace(sample_rate=None)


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
