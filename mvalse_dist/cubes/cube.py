"""A record of several axes, of which the short ones are taken for sensors.

Along a short axis a line has no width. Its `wander` γ there means that each sensor errs by itself:
the covariance is (1 − ε)·a aᴴ + ε·diag(a aᴴ), with ε = 1 − exp(−γ).
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Complex, Integer, Real
from mvalse_dist.model.shape import DECAY, FREQUENCY, SWEEP, WANDER
from mvalse_dist.refinement.records.axis import Window
from mvalse_dist.refinement.records.evidence import ranks_of
from mvalse_dist.refinement.records.lines import Fitted, Shape
from mvalse_dist.refinement.records.moves import Trial
from mvalse_dist.refinement.records.record import Record, product
from mvalse_dist.refinement.records.spectrum import power_of

SHORT = 16  # samples; along more, a line's errors are a ridge that the floor can follow


class Turns(NamedTuple):
    """Each sample along the axis `antennas` is late by its delay, in steps of `chirps`."""

    antennas: int
    chirps: int
    delays: Real


@dataclass(frozen=True)
class Cube(Record):
    """Always complex."""

    turns: Turns | None = None

    @cached_property
    def modes(self) -> tuple[int, ...]:
        return tuple(1 + len(axis.x) if axis.entire else 3 for axis in self.axes)

    def bins(self, values: Complex, halves: bool) -> Complex:
        """As `transform`: at whole bins, or at `halves` and with the antennas' delays taken off."""
        values = values.reshape(-1, *(len(axis.x) for axis in self.axes))
        antennas = self.turns.antennas if self.turns and halves else None
        for d in sorted(range(len(self.axes)), key=lambda d: (d == antennas, -len(self.axes[d].x))):
            axis = self.axes[d]
            if self.turns and d == antennas:
                _, chirps, delays = self.turns
                cycles = self.axes[chirps].grid / self.axes[chirps].span
                late = np.exp(-2j * np.pi * np.outer(cycles, delays)).astype(values.dtype)
                np.moveaxis(values, (chirps + 1, d + 1), (-2, -1))[...] *= late
            if axis.gapless and (np.diff(axis.times) > 0).all():
                values = values / axis.span**0.5
                values = scipy.fft.fft(values, axis.span * (1 + halves), d + 1, overwrite_x=True)
            else:
                values = axis.transform(np.moveaxis(values, d + 1, -1))[..., :: 2 - halves]
                values = np.moveaxis(values, -1, d + 1)
        return values.reshape(len(values), -1)

    def responses(
        self, windows: Sequence[Window], shapes: Real, ranks: Integer, centres: Real
    ) -> tuple[Complex, Real]:
        """From the samples themselves, since a box is too small for a window's own few times."""

        def along(d: int, window: Window) -> tuple[Complex, Real]:
            waves = self._waves(d, shapes, ranks[d], centres) @ window.from_samples
            if window.axis.entire or ranks[d] == 1:
                return waves, np.zeros((len(shapes), window.size))
            return waves, window.responses(shapes[:, d], 3)[1]

        return product(along(d, window) for d, window in enumerate(windows))

    def signal(self, lines: Sequence[Fitted]) -> Complex:
        """Each mode is an outer product, so their sum is one product of two matrices."""
        if not lines:
            return np.zeros_like(self.factor)
        factors = [np.vstack(each) for each in zip(*map(self._factors, lines), strict=True)]
        sizes = np.cumprod([each.shape[1] for each in factors])
        cut = 1 + int(np.argmin(sizes + sizes[-1] / sizes))
        left, right = (
            reduce(
                lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1),
                some,
                np.ones((len(factors[0]), 1)),
            )
            for some in (factors[:cut], factors[cut:])
        )
        return (left.T @ right).reshape(self.factor.shape)

    def amended(self, members: Sequence[Fitted], trials: Iterable[Trial]) -> Iterator[Trial]:
        """With the shapes that these axes have, and with moves between lines and errors.

        Each trial is dear. So a line has one shape along an axis, and starts pure, or decaying if
        it is alone; and no coherent shape is tried in a crowd, or beside a random one.
        """
        long = np.array([not axis.entire for axis in self.axes])
        held = sum((each.shapes != 0 for each in members), np.zeros((len(long), 5))) > 0
        open_to = np.where(long[:, None], 1, [1, 0, 0, 1, 0])
        open_to[:, DECAY : SWEEP + 1] *= len(members) < 3 and not held[long, WANDER:].any()
        open_to[:, SWEEP:] *= bool(members)
        for trial in (*trials, *self._trades(members)):
            shaped = np.reshape([line.shapes for line in trial], (-1, *held.shape)) != 0
            allowed = held if 0 < len(members) < len(trial) else held | open_to
            possible = (shaped <= allowed)[..., 1:].all() and (shaped[..., 1:].sum(-1) < 2).all()
            if possible and not any(line.pinned for line in trial):
                yield trial

    def _trades(self, members: Sequence[Fitted]) -> Iterator[Trial]:
        """Fainter lines may be the errors or the width of the loudest; its errors, another line."""
        if not any(each.due and each.fresh for each in members):
            return
        top, *rest = sorted(members, key=lambda each: -each.line.energy)
        loudest, others = top.line, [each.line for each in rest]
        shares = np.cumsum([line.energy / loudest.energy for line in others[::-1]])[::-1].tolist()
        long = np.array([not axis.entire for axis in self.axes])
        # Errors lie in the very cell of their line, so the one that stands most apart may be true.
        apart = sorted(
            rest,
            key=lambda e: (
                -e.line.energy * np.sum(self.wrapped((e.shapes - top.shapes)[:, 0])[long] ** 2)
            ),
        )
        for d in np.flatnonzero(~long).tolist():
            frequency, errors = loudest.shapes[d].frequency, loudest.shapes[d].wander
            for count, share in enumerate(shares[:3]):
                for kept in dict.fromkeys((tuple(rest[:count]), tuple(apart[:count]))):
                    yield tuple(
                        each.line.along(d, Shape(each.shapes[d, 0], wander=errors + share))
                        if each is top
                        or each.line.energy * share > len(self.axes[d].x) * each.floor
                        else each.line
                        for each in (top, *kept)
                    )
            # Of lines that cancel each other, the loudest need not be where the power is.
            if shares and shares[0] + errors > 0.5:
                yield (loudest.along(d, Shape(self._beam(members, d, 0), wander=0.1)),)
            if errors:
                new = loudest.along(d, Shape(self._beam([top], d, 1)))
                new = new._replace(energy=loudest.energy * min(errors, 1))
                for left in 0, errors / 10:
                    yield loudest.along(d, Shape(frequency, wander=left)), new, *others
        for count, share in enumerate(shares[:2]):
            broad = [Shape(s.frequency, wander=s.wander or share / 10) for s in loudest.shapes]
            for d in (d for d in np.flatnonzero(long).tolist() if not loudest.shapes[d].wander):
                broad[d] = Shape(broad[d].frequency, spread=loudest.shapes[d].spread + share**0.5)
            yield loudest._replace(shapes=tuple(broad)), *others[:count]

    def _beam(self, lines: Sequence[Fitted], d: int, first: int) -> float:
        """The top along one axis of these lines' modes from the `first`, in their first's cell."""
        weights, *modes = map(np.vstack, zip(*map(self._factors, lines), strict=True))
        weights[:first] = 0
        for other in modes[:d] + modes[d + 1 :]:
            weights = weights * (other @ other[0].conj())[:, None]
        return float(
            self.axes[d].grid[power_of(self.axes[d].transform(weights.T @ modes[d])).argmax()]
        )

    def _waves(self, d: int, shapes: Real, rank: int, centres: Real | float = 0) -> Complex:
        """The modes of lines at the samples of one axis. (K, D, 5) → (K, R, M)."""
        axis = self.axes[d]
        waves, _ = axis.waveforms(shapes[:, d], 1 if axis.entire else rank)
        if self.turns and d == self.turns.antennas:
            _, chirps, delays = self.turns
            cycles = (
                self.wrapped(shapes[..., FREQUENCY] + centres)[:, chirps] / self.axes[chirps].span
            )
            waves *= np.exp(2j * np.pi * cycles[:, None, None] * delays)
        if rank == 1 or not axis.entire:
            return waves
        errors = -np.expm1(-shapes[:, d, WANDER, None, None])
        return np.hstack((waves * (1 - errors) ** 0.5, waves * errors**0.5 * np.eye(len(axis.x))))

    def _factors(self, each: Fitted) -> list[Complex]:
        """A line's weights, (R, r), and its modes along each axis, (R, M), in `product`'s order."""
        factors, first = [each.line.energy**0.5 * each.weights], 1
        for d, rank in enumerate(ranks_of(each.shapes)):
            (waves,) = self._waves(d, each.shapes[None], rank)
            factors.append(np.repeat(waves[:1], len(each.weights), axis=0))
            factors[-1][first : first + len(waves) - 1] = waves[1:]
            first += len(waves) - 1
        return factors
