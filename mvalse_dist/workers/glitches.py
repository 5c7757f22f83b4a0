"""Snapshots that are far too loud: catching them in the one pass, and telling them from sources."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Complex, Integer, Real
from mvalse_dist.workers.batches import NULL
from mvalse_dist.workers.kernel import Kernel, pack

MOST_SUSPECTS = 32

# Whitened energy is estimated from a few projections; from more while there are under 8M snapshots,
# since a glitch then whitens itself to under 8 times the ordinary.
_PROBES, _EARLY_PROBES = 8, 64
_SUSPECT_DEVIATIONS = 8
_GLITCH_LEVEL = 10.0
_LEAK = 0.03  # of a source's energy, since noise blurs the directions that the others show
_CHANCE = 1e-4  # that Gaussian data has a glitch


@dataclass(frozen=True)
class Suspects:
    """The n loudest snapshots that were seen, once whitened."""

    places: Integer  # counted from the start of the shard, (n,)
    levels: Real  # 1 is ordinary, (n,)
    values: Complex  # (n, M)

    @classmethod
    def none(cls, n_sensors: int) -> "Suspects":
        return cls(np.zeros(0, int), np.zeros(0), np.zeros((0, n_sensors), complex))


def join_suspects(parts: Sequence[Suspects], offsets: Sequence[int]) -> Suspects:
    """The loudest of several parts, each of which starts at its offset."""
    places = np.concatenate([part.places + at for part, at in zip(parts, offsets, strict=True)])
    levels = np.concatenate([part.levels for part in parts])
    kept = np.argsort(-levels)[:MOST_SUSPECTS]
    return Suspects(places[kept], levels[kept], np.vstack([part.values for part in parts])[kept])


class Watch:
    """Collects suspects from the tiles that a kernel adds.

    A tile's product gives its whitened energy for nothing. Only where that jumps, and in the few
    tiles at which the whitening is renewed, are the snapshots looked at one by one.
    """

    def __init__(self, n_sensors: int) -> None:
        self.suspects = Suspects.none(n_sensors)
        self._count, self._next_review = 0, 2 * n_sensors
        self._inverse = np.zeros((0, 0))  # the packed R⁻¹
        self._probes: Complex = np.zeros((0, 0))  # rows that whiten
        self._usual = 1.0

    @classmethod
    def among(cls, snapshots: Complex, factor: Complex, n_snapshots: int) -> Suspects:
        """The suspects among a few of the `n_snapshots` whose sum is F Fᴴ."""
        watch = cls(len(factor))
        watch._count = n_snapshots
        enough = n_snapshots >= watch._next_review
        if enough and watch._review(factor @ factor.conj().T / n_snapshots):
            watch._examine(snapshots, 0, in_covariance=True)
        return watch.suspects

    def see(self, tile: Complex, product: Real, kernel: Kernel) -> None:
        """Look at the tile that `kernel` has just added."""
        first, self._count = self._count, self._count + tile.shape[1]
        renewed = self._count >= self._next_review and self._review(kernel.total() / self._count)
        if not self._probes.size:
            return
        level = float(np.einsum("ij,ij", self._inverse, product)) / tile.size
        margin = 4 / np.sqrt(tile.size)  # three standard deviations of a difference
        if renewed or level > self._usual * (1 + margin):
            self._examine(tile, first, renewed)
        # Down at once but up slowly, so that a glitch does not hide one in the next tile.
        self._usual = min(level, 1.0 if renewed else self._usual * (1 + margin)) or 1.0

    def _review(self, covariance: Complex) -> bool:
        size, power = len(covariance), covariance.trace().real
        if not 1e-200 < power < 1e200:
            return False
        covariance = covariance if covariance.imag.any() else covariance.real  # a quarter the work
        whitener = np.linalg.inv(np.linalg.cholesky(covariance + NULL * power * np.eye(size)))
        self._inverse = pack(whitener.conj().T @ whitener)
        rows = _EARLY_PROBES if self._count < 8 * size else _PROBES
        self._probes = whitener + 0j if size <= rows else _mixing(rows, size) @ whitener
        self._next_review = 16 * self._count
        return True

    def _examine(self, tile: Complex, first: int, in_covariance: bool) -> None:
        size, probes = len(tile), self._probes
        if tile.dtype == np.complex64 and 1e-30 < np.abs(probes).max() < 1e30:
            probes = probes.astype(np.complex64)
        parts = (probes @ tile).view(probes.real.dtype)
        levels = np.einsum("pl,pl->l", parts, parts).astype(float)
        levels = (levels[::2] + levels[1::2]) / len(probes)
        if in_covariance and len(probes) == size:  # as if each snapshot had been left out of it
            levels /= np.maximum(1 - levels * (size / self._count), 1e-9)
        sample = np.sort(levels[:: len(levels) // 64 + 1])
        sample = sample[sample > 0]
        ordinary = sample[len(sample) // 2] if sample.size else 1.0
        least = 1 + _SUSPECT_DEVIATIONS / np.sqrt(len(probes))
        loud = np.flatnonzero(levels > least * (ordinary if in_covariance else 1.0))
        if loud.size:
            loud = loud[np.argsort(-levels[loud])[:MOST_SUSPECTS]]
            found = Suspects(loud, levels[loud], tile[:, loud].T.astype(complex))
            self.suspects = join_suspects([self.suspects, found], [0, first])


@lru_cache(8)
def _mixing(rows: int, size: int) -> Complex:
    """Orthonormal rows that favour no sensor and no direction."""
    random = np.random.default_rng(0).standard_normal((size, 2 * rows)).view(complex)
    return np.linalg.qr(random)[0].T


def glitches(suspects: Suspects, ordinary: Complex, factor: Complex, n_snapshots: int) -> Integer:
    """The places, ascending, of the suspects that are loud where no source is.

    A source that is seldom on is loud too, but always from one direction, which the covariance or
    the other suspects show. `ordinary` is a sample of snapshots, (B, M).
    """
    size, loud = len(factor), suspects.values.T
    rest = n_snapshots - loud.shape[1]
    if not loud.size or size < 2 or rest <= size + 1:
        return np.zeros(0, int)
    gram = factor @ factor.conj().T
    values, vectors = np.linalg.eigh((gram - loud @ loud.conj().T) / rest)
    values = np.maximum(values, NULL * gram.trace().real / rest)
    whitener = vectors.conj().T / np.sqrt(values)[:, None]
    whitened, half = whitener @ loud, size // 2

    # Under √(L/M) one snapshot moves the covariance less than its sampling error does. The chance
    # is that of real samples, which scatter most, against the smallest eigenvalue of `rest`.
    chance = scipy.special.gammainccinv(half / 2, _CHANCE / n_snapshots) / (half / 2)
    least = max(
        np.sqrt(n_snapshots / size) / 2, _GLITCH_LEVEL, chance / (1 - np.sqrt(size / rest)) ** 2
    )
    usual = _energies(whitener[:half] @ ordinary.T) / half
    if np.count_nonzero(usual) >= 8:  # glitches that are many make up the covariance themselves
        least *= min(4 * np.quantile(usual[usual > 0], 0.7), 1)

    found = [
        index
        for index in np.flatnonzero(_energies(whitened[:half]) > least * half).tolist()
        if _on_one_sensor(loud[:, index]) or _apart(whitened, index, least)
    ]
    return np.sort(suspects.places[found])


def _on_one_sensor(snapshot: Complex) -> bool:
    """No source is heard by one sensor of several alone, however often it comes."""
    powers = np.abs(snapshot) ** 2
    return len(powers) > 3 and powers.max() > 0.75 * powers.sum()


def _apart(whitened: Complex, index: int, least: float) -> bool:
    """Whether a suspect is still loud outside the main directions of the others."""
    size, own = len(whitened), whitened[:, [index]]
    others = np.linalg.svd(np.delete(whitened, index, axis=1), full_matrices=False)[0]
    shared = others[:, : size - size // 2]
    left = _energies(own - shared @ (shared.conj().T @ own))[0]
    return bool(left > max(least * (size - shared.shape[1]), _LEAK * _energies(own)[0]))


def _energies(columns: Complex) -> Real:
    return np.vecdot(columns.T, columns.T).real
