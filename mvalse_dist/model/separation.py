"""Taking the lines of a record apart: the weight and the waveform of each, in any snapshots.

The modes of all lines and of the trend are fitted together. A line that wanders or is spread then
takes its share of what is left, as Wiener's filter gives it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # loads its submodules on first use
from numpy.typing import ArrayLike

from mvalse_dist.model import shape
from mvalse_dist.model.arrays import Complex, Mask, Real
from mvalse_dist.model.envelopes import hann, modulation
from mvalse_dist.model.steering import steering, wrap

_NEAR = 16  # widths
_LARGEST_GRAM = 2**30  # products: those of 128 lines in the longest record


def floor_at(floor: Real, variance: float, frequencies: ArrayLike) -> Real:
    """A floor, 2 × n over one period, at these frequencies; or `variance` if it is empty."""
    if not floor.size:
        return np.full(np.shape(frequencies), variance)
    places, levels = floor
    wrapped = (np.asarray(frequencies, float) - places[0]) % np.ptp(places) + places[0]
    return np.exp(np.interp(wrapped, places, np.log(levels)))


def gain_of(
    positions: Real, frequencies: Real, envelopes: Complex, ridges: Real, tapered: bool
) -> Complex:
    """G in Ŵ = G·BᴴY, (K, K), where `ridges` is the floor over the power of each line.

    Hundreds of lines in a long record are taken as apart, and only the diagonal is filled.
    """
    window = hann(positions) if tapered else np.ones(len(positions))
    ridges = ridges * window.mean()
    if len(positions) * len(frequencies) ** 2 > _LARGEST_GRAM:
        some = slice(None, None, len(positions) // 1024 or 1)
        energies = window[some] @ np.abs(modulation(positions[some], envelopes)) ** 2
        return np.diag(1 / (energies * window.sum() / window[some].sum() + ridges)).astype(complex)
    waves = steering(positions, frequencies)
    waves[:, envelopes != 0] *= modulation(positions, envelopes[envelopes != 0])
    return np.linalg.inv((waves.conj().T * window) @ waves + np.diag(ridges))


def common_shape(weights: Complex) -> Complex:
    """What each line's weights on the channels have in common over segments. (S, K, C) → (C, K).

    Each channel is taken against the loudest, so that its own noise adds nothing. That one has its
    rms, and its phase in the first segment.
    """
    loudest = np.linalg.norm(weights, axis=0).argmax(axis=1)
    reference = np.take_along_axis(weights, loudest[None, :, None], axis=2)
    rms = np.sqrt(np.mean(np.abs(reference) ** 2, axis=0)) + 1e-300
    return ((weights * reference.conj()).mean(axis=0) / rms * np.exp(1j * np.angle(reference[0]))).T


@dataclass(frozen=True)
class Separator:
    """`separator @ Y` gives the weights, K × L, as a matrix would."""

    positions: Real
    waves: Complex  # Â, with the lines' envelopes, (M, K)
    shapes: Real  # as `model.shape` has them, (K, 5)
    powers: Real  # where Â has the size 1
    trend: Real  # the power and the shape of each of its parts, (n, 6)
    floor: Callable[[Real], Real]  # at frequencies in radians
    tapered: bool
    working: Mask  # the rows of the data that have these positions; the others hold no line
    trust: Real  # the weight of each of them, (M,)
    gains: Complex | float = 1.0  # by which the rows are divided first, (M, 1)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), len(self.working)

    def __len__(self) -> int:
        return len(self.shapes)

    def __matmul__(self, snapshots: Complex) -> Complex:
        """The weight of a random line has the size of its rms, and the phase of its middle."""
        weights, parts = self._apart(snapshots)
        for k, part in parts:
            size = np.linalg.norm(part, axis=0) / np.linalg.norm(self.waves[:, k])
            weights[k] = size * np.exp(1j * np.angle(weights[k]))
        return weights

    def aligned(self, channels: Complex) -> Complex:
        """The weights of simultaneous channels. Those of a random line compare whole waveforms."""
        weights, parts = self._apart(channels)
        for k, part in parts:
            loudest = np.linalg.norm(part, axis=0).argmax()
            size = np.linalg.norm(part[:, loudest]) * np.linalg.norm(self.waves[:, k]) + 1e-300
            turn = np.exp(1j * np.angle(weights[k, loudest]))
            weights[k] = part[:, loudest].conj() @ part * (turn / size)
        return weights

    def signal(self, snapshots: Complex) -> Complex:
        """The sum of the lines in each snapshot, M × L."""
        weights, parts = self._apart(snapshots)
        steady = ~shape.is_random(self.shapes)
        signal = np.zeros(snapshots.shape, complex)
        signal[self.working] = self.gains * sum(
            (part for _, part in parts), self.waves[:, steady] @ weights[steady]
        )
        return signal

    @cached_property
    def _modes(self) -> tuple[Complex, Real, Complex]:
        """All modes, (M, Q), the lines' leading ones first; whose each is; and their filter."""
        x, span = shape.along(self.positions)
        shapes, powers = (
            np.vstack((self.shapes, self.trend[:, 1:])),
            np.r_[self.powers, self.trend[:, 0]],
        )
        phases = 2 * np.pi * self.trend[:, 1, None] * x
        columns = np.hstack((self.waves, shape.envelope(self.trend[:, 1:], x, phases).T))
        random = np.flatnonzero(shape.is_random(shapes))
        modes = shape.modes(shapes[random], x).T * columns[:, None, random]
        columns[:, random] = modes[:, 0]
        columns, owners = (
            np.hstack((columns, modes[:, 1], modes[:, 2])),
            np.r_[: len(shapes), random, random],
        )
        beams = columns.copy()
        if self.tapered:  # Hann's window, with ramps as short as the line's life
            turns = np.arcsin(np.sqrt(hann(self.positions)))[:, None]
            beams *= (
                np.sin(np.minimum(turns / shape.life(shapes[owners, shape.DECAY]), np.pi / 2)) ** 2
            )
        frequencies = shapes[:, 0] * (2 * np.pi / span)
        noise = self.floor(frequencies)
        for k in random[random < len(self)]:  # each is noise to the others
            noise += self._density(k, frequencies) * (np.arange(len(shapes)) != k)
        ridges = (noise / powers / (1 + self.tapered))[owners]
        if len(self.trend):
            parabola = np.polynomial.legendre.legvander(2 * x, 2)
            window = hann(self.positions)[:, None] if self.tapered else 1
            columns, beams = np.hstack((columns, parabola)), np.hstack((beams, parabola * window))
            owners, ridges = np.r_[owners, -1, -1, -1], np.r_[ridges, [1e-12 * len(x)] * 3]
        beams *= self.trust[:, None]
        gram = beams.conj().T @ columns + np.diag(ridges)
        return columns, owners, np.linalg.solve(gram, beams.conj().T)

    def _apart(self, snapshots: Complex) -> tuple[Complex, Iterator[tuple[int, Complex]]]:
        """The weights of the leading modes, (K, L), and each random line's waveform, (M, L)."""
        columns, owners, weight_filter = self._modes
        snapshots = snapshots[self.working] / self.gains
        weights = weight_filter @ snapshots

        def parts() -> Iterator[tuple[int, Complex]]:
            residual = snapshots - columns @ weights if self._shares else snapshots
            for k, share in self._shares:
                residual = residual - (rest := self._filtered(residual, k, share))
                yield k, columns[:, owners == k] @ weights[owners == k] + rest

        return weights[: len(self)].copy(), parts()

    def _filtered(self, residual: Complex, k: int, share: Real) -> Complex:
        """At frequency 0 a line's times may be rounded, and it runs on into its mirror image."""
        times, span = self.positions - self.positions.min(), len(share) // 2
        slots, carrier = (
            np.rint(times).astype(int),
            np.exp(2j * np.pi * self.shapes[k, 0] / span * times),
        )
        slow = np.zeros((span, residual.shape[1]), complex)
        np.add.at(
            slow, slots, residual * (carrier.conj() * self.trust)[:, None] * (span / len(times))
        )
        spectrum = scipy.fft.fft(np.vstack((slow, slow[::-1])), axis=0) * share[:, None]
        return scipy.fft.ifft(spectrum, axis=0)[slots] * carrier[:, None]

    @cached_property
    def _shares(self) -> list[tuple[int, Real]]:
        """Loudest first, each random line and its share of what is left, from its own frequency."""
        span, shares = shape.along(self.positions)[1], []
        grid = 2 * np.pi * np.fft.fftfreq(2 * span)
        random, rest = np.flatnonzero(shape.is_random(self.shapes)), self.floor(grid)
        for k in sorted(
            random.tolist(), key=lambda k: self.powers[k] * np.linalg.norm(self.waves[:, k]) ** 2
        ):
            own = self._density(k, grid)
            rest = rest + own
            shares.append((k, np.roll(own / rest, -round(2 * self.shapes[k, 0]))))
        return shares[::-1]

    def _density(self, k: int, frequencies: Real) -> Real:
        """Line k's spectrum, on the scale of the floor. The record's ends add a third of a bin."""
        centre, decay, sweep, wander, spread = self.shapes[k]
        span = shape.along(self.positions)[1]
        offsets = wrap(frequencies - centre * (2 * np.pi / span)) * (span / (2 * np.pi))
        energy = self.powers[k] * np.linalg.norm(self.waves[:, k]) ** 2
        normal = np.sqrt((spread**2 + sweep**2 + (decay / np.pi) ** 2) / np.log(256) + 1 / 9)
        density = energy * scipy.special.voigt_profile(offsets, normal, wander / 2)
        # The search has not vouched for far tails that stand over the floor.
        far = np.abs(offsets) > _NEAR * (1 + shape.full_width(self.shapes[k]))
        return np.where(far, np.minimum(density, self.floor(frequencies)), density)
