"""One streamed pass over a recording, which leaves a Gram matrix for each bin of a band."""

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Complex, Integer, Real
from mvalse_dist.progress import Advance
from mvalse_dist.sources import Source
from mvalse_dist.sources.sliceable import Sliceable
from mvalse_dist.workers.pool import passes
from mvalse_dist.workers.shard import bad_value

# Hann frames overlap by half, and every second bin is kept, so that there are as many numbers as
# in the recording. Each then shares 14% of its variance with its eight neighbours.
_REDUNDANCY = 1.14
# A bin that is 160 dB under the loudest holds only rounding. One whose power lies further off than
# this holds only what the window leaks, from a frequency that is nearer to another bin.
_SILENT, _OWN_BINS = 1e-16, 1.5
_SAMPLES_AT_ONCE = 2**18
_SAMPLES_A_PIECE = 2**23


@dataclass(frozen=True)
class Spectra:
    """The covariance of each of the B bins that hold anything of their own."""

    covariances: Complex  # (B, M, M); their traces add up to the power in the band
    frequencies: Real  # in Hz: the centre of the power in each bin, (B,)
    widths: Real  # in Hz: its standard deviation about that centre, (B,)
    n_frames: int

    @property
    def worth(self) -> float:
        """The independent snapshots in each bin."""
        return max(self.n_frames / _REDUNDANCY, 1.0)


@dataclass(frozen=True)
class Frames:
    """How a recording is cut: the `length` of a frame, and the bins of its transform to keep."""

    length: int
    bins: Integer  # negative under the centre of a complex recording

    @property
    def hop(self) -> int:
        """The samples from one frame to the next."""
        return self.length // 2

    def count(self, n_samples: int) -> int:
        """The frames that so many samples hold."""
        return max((n_samples - self.length) // self.hop + 1, 0)

    def __call__(self, piece: Source, advance: Advance) -> tuple[Complex, Real]:
        """The Gram matrices, (B, M, M), and two moments of the power about each bin, (2, B)."""
        grams = np.zeros((len(self.bins), piece.n_sensors, piece.n_sensors), complex)
        moments = np.zeros((2, len(self.bins)))
        for frames in self._frames(piece, advance):
            transform = scipy.fft.fft if np.iscomplexobj(frames) else scipy.fft.rfft
            below, at, above = transform(frames).transpose(2, 0, 1)[self._neighbours]
            # Three bins make the Hann window. Its slope weighs each frequency by its offset.
            windowed, offset = at / 2 - (below + above) / 4, (below - above) / 4
            with np.errstate(over="ignore", invalid="ignore"):  # reported with the range
                grams += windowed @ windowed.conj().mT
                moments[0] += np.vecdot(windowed, offset).real.sum(axis=1)
                moments[1] += np.vecdot(offset, offset).real.sum(axis=1)
        return grams, moments

    @cached_property
    def _neighbours(self) -> Integer:
        return self.bins + np.arange(-1, 2)[:, None]

    def _frames(self, piece: Source, advance: Advance) -> Iterator[Complex]:
        """Runs of frames, (M, n, length)."""
        pending = np.zeros((piece.n_sensors, 0))
        step = max(_SAMPLES_AT_ONCE // piece.n_sensors, self.length)
        for block in piece.blocks():
            if block.values.dtype.kind in "fc" and not np.isfinite(block.values).all():
                raise bad_value(block)
            for start in range(0, block.values.shape[1], step):
                pending = np.hstack((pending, block.values[:, start : start + step]))
                if count := self.count(pending.shape[1]):
                    windows = np.lib.stride_tricks.sliding_window_view(pending, self.length, axis=1)
                    yield windows[:, :: self.hop]
                    pending = pending[:, count * self.hop :]
            advance(block.values.shape[1])


def read_band(
    recording: Sliceable, frames: Frames, workers: int, progress: bool | None
) -> tuple[Spectra, int]:
    """The spectra of a recording, and the number of workers that read it."""
    count, rate = frames.count(recording.n_snapshots), float(recording.sample_rate or 1)
    # The pieces depend on the recording alone, and so does the order of every sum.
    n_pieces = min(math.ceil(recording.n_snapshots * recording.n_sensors / _SAMPLES_A_PIECE), count)
    edges = [count * part // n_pieces * frames.hop for part in range(n_pieces + 1)]
    pieces = [recording.slice(start, stop + frames.hop) for start, stop in pairwise(edges)]
    grams, moments, turn = np.zeros((), complex), np.zeros(()), 0
    early = {}
    with closing(passes(frames, pieces, workers, progress)) as finished:
        for index, sums in finished:
            early[index] = sums
            while turn in early:
                more_grams, more_moments = early.pop(turn)
                grams, moments, turn = grams + more_grams, moments + more_moments, turn + 1

    energies = np.linalg.trace(grams).real
    if not 1e-200 < energies.max() < 1e200:
        raise InputError(f"{recording.label} is all zeros in the band, or out of range")
    offsets, squares = moments / np.maximum(energies, 1e-300)
    sides = 1 if recording.dtype.kind == "c" else 2
    # A Hann window keeps 3/8 of the power, and each bin stands for two.
    scale = 2 * sides / (3 / 8 * frames.length**2 * count)
    heard = (energies > _SILENT * energies.max()) & (squares < _OWN_BINS**2)
    if not heard.any():
        raise InputError(
            f"{recording.label} has nothing in the band but what leaks from outside it"
        )
    spectra = Spectra(
        covariances=grams[heard] * scale,
        frequencies=(frames.bins + offsets)[heard] * (rate / frames.length),
        widths=np.sqrt(np.maximum(squares - offsets**2, 0))[heard] * (rate / frames.length),
        n_frames=count,
    )
    return spectra, min(workers, n_pieces)
