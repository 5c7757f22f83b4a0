"""Weighing down glitches and impulsive noise, in further passes over the snapshots.

It is an M-estimate of the covariance, R = Σ w·y yᴴ / Σ w, where w falls with the whitened energy
yᴴ R⁻¹ y. Unlike Tyler's, it leaves ordinary snapshots as they are, and so keeps the data's scale.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.errors import ConvergenceWarning, warn
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.progress import Advance
from mvalse_dist.sources.base import Block, Source
from mvalse_dist.sources.sliceable import Sliceable
from mvalse_dist.workers.batches import NULL
from mvalse_dist.workers.glitches import Suspects
from mvalse_dist.workers.kernel import LARGE_SENSORS
from mvalse_dist.workers.pieces import cut, join
from mvalse_dist.workers.pool import passes
from mvalse_dist.workers.shard import Shard, read_shard
from mvalse_dist.workers.threads import usable_cores

_TOUCHED = 0.01  # the most of Gaussian snapshots that may be weighed down
_MOST_PASSES = 12
_RUN_SAMPLES = 2**17


class Tally(NamedTuple):
    """Sums over the snapshots that are not all zero."""

    snapshots: int
    lowered: int
    weight: float  # Σ w
    squares: float  # Σ w²
    total: Complex  # Σ w·y, (M,)


def _added(tallies: Sequence[Tally]) -> Tally:
    return Tally(*map(sum, zip(*tallies, strict=True)))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Rule:
    """w = 1 up to a whitened energy of `limit`, and then (`limit` / energy)²."""

    whitener: Complex  # (M, M); or one number, where the snapshots are too few to whiten by
    limit: float

    @classmethod
    def of(cls, factor: Complex, count: float, n_snapshots: int) -> "Rule":
        """For the covariance F Fᴴ / `count`."""
        size, real = len(factor), not factor.imag.any()
        if n_snapshots < 4 * size or size > LARGE_SENSORS:
            whitener, rank = np.array(math.sqrt(count) / np.linalg.norm(factor)), 1
        else:
            factor = factor.real if real else factor
            values, vectors = np.linalg.eigh(factor @ factor.conj().T / count)
            least = NULL * values[-1]
            whitener = vectors.conj().T / np.sqrt(np.maximum(values, least))[:, None]
            rank = int((values > least).sum())
        halves = 2 if real else 1
        quantile = halves * scipy.special.gammainccinv(rank / halves, _TOUCHED)
        return cls(whitener, max(quantile, 2 * rank))

    def energies(self, values: Complex) -> Real:
        """Shapes: (M, n) → (n,)."""
        whitened = np.dot(values.T, self.whitener.T)
        return np.vecdot(whitened, whitened).real


class _Weighed(Source):
    """Snapshots times √w. Each run that is read, by whichever part, adds one to `tallies`."""

    def __init__(self, source: Source, rule: Rule, tallies: list[Tally]) -> None:
        self._source, self._rule, self._tallies = source, rule, tallies
        self.label, self.n_sensors = source.label, source.n_sensors
        self.n_snapshots = source.n_snapshots

    def blocks(self) -> Iterator[Block]:
        step, limit = max(_RUN_SAMPLES // self.n_sensors, 256), self._rule.limit
        place = self._source.first if isinstance(self._source, Sliceable) else None
        for block in self._source.blocks():
            place = block.first if place is None else place
            for start in range(0, block.values.shape[1], step):
                values = block.values[:, start : start + step]
                energies = self._rule.energies(values)
                roots = np.where(energies > 0, limit / np.maximum(energies, limit), 0)
                weighed, weights = values * roots, roots**2
                heard, lowered = int((energies > 0).sum()), int((energies > limit).sum())
                sums = weights.sum(), weights @ weights, weighed @ roots
                self._tallies.append(Tally(heard, lowered, *sums))
                yield Block(weighed, block.origin, place)
                place += len(roots)

    def split(self, parts: int) -> list["_Weighed"]:
        return [_Weighed(part, self._rule, self._tallies) for part in self._source.split(parts)]


def weigh_down(source: Source, plain: Shard, workers: int, progress: bool | None) -> Shard:
    """The robust shard of `source`, starting from its `plain` one."""
    if not 1e-200 < plain.mean_energy() < 1e200:  # the fit will refuse it
        return plain
    pieces, count = [source], plain.n_snapshots
    if workers:
        pieces = [
            piece for share in source.split(workers) for piece in cut(share, workers, workers)
        ]
    rule, best = Rule.of(*_without_glitches(plain), count), None
    for _ in range(_MOST_PASSES):
        one_pass = partial(_weigh, rule, 1 if workers else usable_cores())
        shard, tally = _joined(passes(one_pass, pieces, workers, progress), len(pieces))
        if best and tally.lowered > tally.snapshots / 2:  # the greater part is no outlier
            break
        best = shard, tally
        before, rule = rule, Rule.of(shard.factor, tally.weight, count)
        if not tally.lowered or _settled(before, rule, count):
            break
    else:
        warn(f"the robust weights still moved after {_MOST_PASSES} passes", ConvergenceWarning)
    assert best is not None
    return _on_scale(*best)


def _weigh(rule: Rule, threads: int, piece: Source, advance: Advance) -> tuple[Shard, Tally]:
    tallies: list[Tally] = []
    shard = read_shard(_Weighed(piece, rule, tallies), threads, advance)
    return shard, _added(tallies or [Tally(0, 0, 0.0, 0.0, np.zeros(piece.n_sensors))])


def _joined(outcomes: Iterator[tuple[int, tuple[Shard, Tally]]], count: int) -> tuple[Shard, Tally]:
    tallies: dict[int, Tally] = {}

    def shards() -> Iterator[tuple[int, Shard]]:
        for index, (shard, tally) in outcomes:
            tallies[index] = tally
            yield index, shard

    return join(shards(), [count])[0], _added([tallies[index] for index in range(count)])


def _without_glitches(shard: Shard) -> tuple[Complex, int]:
    """A factor and its count to start from: a glitch that whitens itself is slow to shrink."""
    if shard.survey is None or not (places := shard.glitches()).size:
        return shard.factor, shard.n_snapshots
    loud = shard.survey.suspects.values[np.isin(shard.survey.suspects.places, places)].T
    rest = shard.factor @ shard.factor.conj().T - loud @ loud.conj().T
    values, vectors = np.linalg.eigh(rest.real if shard.real else rest)
    rounding = shard.rounding_level() * shard.n_snapshots
    return vectors * np.sqrt(np.maximum(values, rounding)), shard.n_snapshots - len(places)


def _settled(before: Rule, after: Rule, n_snapshots: int) -> bool:
    """Whether the covariance has kept its size, and its shape to within its sampling error."""
    old, new = np.atleast_2d(before.whitener, after.whitener)
    ratios = np.linalg.svd(old @ np.linalg.inv(new), compute_uv=False) ** 2
    middle = np.median(ratios)
    steady = np.ptp(ratios) / middle < max(2 * math.sqrt(len(old) / n_snapshots), 1e-3)
    return bool(steady and abs(math.log(middle)) < 0.1)


def _on_scale(shard: Shard, tally: Tally) -> Shard:
    """As if the weighted mean of y yᴴ were that of all snapshots."""
    gain, worth = tally.snapshots / tally.weight, shard.worth
    # The weights cost snapshots too, and that is known exactly.
    if (left := tally.weight**2 / tally.squares) < 0.95 * shard.n_snapshots:
        worth = min(worth or left, float(left))
    return replace(
        shard,
        factor=shard.factor * math.sqrt(gain),
        mean=(tally.total * (gain / shard.n_snapshots)).astype(complex),
        worth=worth,
        survey=shard.survey and replace(shard.survey, suspects=Suspects.none(len(shard.factor))),
    )
