"""`locate` on simulated arrays: the count, the error over the bound, coverage and false sources."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass, field
from itertools import chain, product

import numpy as np
import scipy

from benchmarks.tables import Row, percent
from mvalse_dist import Covariance, Directions, locate
from mvalse_dist.location.positions import ring
from mvalse_dist.model.arrays import Complex, Real

LAYOUTS = "ring of 5", "ring of 8", "4 × 4 grid", "10 in a plane", "10 in space"
BAND = 1 / np.linspace(0.4, 1, 12)  # wavelengths; the narrow band is at 1
_COUNTS = 10**2, 10**3, 10**4, 10**6, 10**9


def layout(name: str, rng: np.random.Generator) -> Real:
    """Positions with neighbours about half a wavelength apart, or a little under."""
    if name.startswith("ring"):
        count = int(name[-1])
        return ring(count, 0.225 / np.sin(np.pi / count))
    if name.endswith("grid"):
        return 0.45 * np.array([(x, y, 0) for x in range(4) for y in range(4)])
    return rng.uniform(-0.8, 0.8, (10, 3)) * [1, 1, name.endswith("space")]


def towards(angles: Real) -> Real:
    """Unit vectors, (K, 3), for rows of azimuth and elevation in degrees."""
    around, up = np.radians(angles).T
    return np.stack((np.cos(around) * np.cos(up), np.sin(around) * np.cos(up), np.sin(up)), axis=1)


@dataclass(frozen=True)
class Scene:
    """Sources with the covariance `weights` in each bin, (B, K, K)."""

    positions: Real
    wavelengths: Real
    angles: Real
    weights: Complex
    gains: Complex
    variances: Real

    def steering(self, angles: Real) -> Complex:
        phases = 2 * np.pi * self.positions @ towards(angles).T / self.wavelengths[:, None, None]
        return self.gains[:, None] * np.exp(1j * phases)

    def expected(self, angles: Real) -> Complex:
        """The covariance of each bin."""
        steering = self.steering(angles)
        return steering @ self.weights @ steering.conj().mT + np.diag(self.variances)

    def located(self, count: int, rng: np.random.Generator) -> Directions:
        """Bartlett's decomposition draws the covariance of any number of snapshots at once."""
        roots = np.linalg.cholesky(self.expected(self.angles))
        size = len(self.positions)
        draws = np.tril(rng.normal(size=(*roots.shape, 2)) @ [1, 1j], -1) / np.sqrt(2)
        draws += np.sqrt(rng.gamma(count - np.arange(size), size=(len(roots), 1, size))) * np.eye(
            size
        )
        parts = [Covariance(root @ root.conj().T / count, count) for root in roots @ draws]
        return locate(parts, self.positions, wavelength=self.wavelengths.tolist())

    def bound(self, count: int) -> Real:
        """The least deviation of each angle, (K, 2), from a numerical Fisher matrix.

        Each bin's noise and the covariance of its sources are unknown too.
        """
        order, size = len(self.angles), len(self.positions)
        steps = 1e-4 * np.eye(2 * order).reshape(-1, order, 2)
        slopes = [
            (self.expected(self.angles + s) - self.expected(self.angles - s)) / 2e-4 for s in steps
        ]
        steering = self.steering(self.angles)
        for unit in np.eye(order**2).reshape(-1, order, order):
            hermitian = unit + unit.T + 1j * (unit - unit.T)
            slopes.append(steering @ hermitian @ steering.conj().mT)
        slopes.append(np.broadcast_to(np.eye(size), slopes[0].shape))
        relative = np.linalg.solve(self.expected(self.angles), np.array(slopes))
        fisher = count * np.einsum("ibmn,jbnm->bij", relative, relative).real
        own, rest = slice(2 * order), slice(2 * order, None)
        lost = fisher[:, own, rest] @ np.linalg.solve(fisher[:, rest, rest], fisher[:, rest, own])
        return np.sqrt(np.linalg.inv((fisher[:, own, own] - lost).sum(axis=0)).diagonal()).reshape(
            -1, 2
        )


def scene(name: str, wide: bool, order: int, faulty: bool, rng: np.random.Generator) -> Scene:
    """Sources at 0 to 10 dB, 45° or more apart. In every third scene, two are fully coherent.

    A `faulty` array has gain errors of 0.5 dB and 5°, and noise powers within ±3 dB.
    """
    positions, wavelengths = layout(name, rng), BAND if wide else np.ones(1)
    size = len(positions)
    gaps = 45 + rng.dirichlet(np.ones(order or 1))[:order] * (360 - 45 * order)
    angles = np.stack(((rng.uniform(0, 360) + gaps.cumsum()) % 360, rng.uniform(20, 55, order)), 1)
    mixing = np.tile(np.eye(order, dtype=complex), (len(wavelengths), 1, 1))
    if order > 1 and rng.random() < 1 / 3:
        mixing[:, 1] = mixing[:, 0] * np.exp(2j * np.pi * rng.uniform(0, 3) / wavelengths)[:, None]
    mixing *= 10 ** rng.uniform(0, 0.5, (order, 1))
    errors = rng.normal(size=size) * 0.5 / 8.686 + 1j * rng.normal(size=size) * np.radians(5)
    variances = 10 ** (rng.uniform(-0.3, 0.3, size) * faulty)
    weights = mixing @ mixing.conj().mT
    return Scene(positions, wavelengths, angles, weights, np.exp(errors * faulty), variances)


def errors(found: Directions, angles: Real) -> tuple[Real, Real]:
    """The errors of the true sources' angles, and the deviations that were claimed: (K, 2) each."""
    estimates = np.stack((found.azimuth, found.elevation), axis=1)
    _, match = scipy.optimize.linear_sum_assignment(-towards(angles) @ towards(estimates).T)
    claimed = np.stack((found.azimuth_std, found.elevation_std), axis=1)
    return (estimates[match] - angles + 180) % 360 - 180, claimed[match]


@dataclass
class Score:
    """What many trials gave."""

    right: list[bool] = field(default_factory=list)
    ratios: list[float] = field(default_factory=list)  # of each error to its bound
    covered: list[bool] = field(default_factory=list)

    @property
    def efficiency(self) -> float:
        """The rms of the errors, over the bound."""
        return float(np.sqrt(np.mean(np.square(self.ratios))))


def measure(name: str, wide: bool, faulty: bool, trials: int) -> Score:
    """One to three sources (two on five sensors), in 10² to 10⁹ snapshots."""
    score = Score()
    for trial in range(trials):
        rng = np.random.default_rng([trial, LAYOUTS.index(name), wide, faulty])
        count = _COUNTS[trial % len(_COUNTS)]
        truth = scene(name, wide, 1 + trial % (2 if name == "ring of 5" else 3), faulty, rng)
        found = truth.located(count, rng)
        score.right.append(found.order == len(truth.angles))
        if score.right[-1]:
            missed, claimed = errors(found, truth.angles)
            score.ratios += (missed / truth.bound(count)).ravel().tolist()
            score.covered += (np.abs(missed) < 1.96 * claimed).ravel().tolist()
    return score


def false_sources(name: str, wide: bool, trials: int) -> float:
    """The share of trials in which noise alone gives a source."""
    rngs = (np.random.default_rng([trial, LAYOUTS.index(name), wide, 2]) for trial in range(trials))
    found = [
        scene(name, wide, 0, False, rng).located(_COUNTS[trial % len(_COUNTS)], rng).order
        for trial, rng in enumerate(rngs)
    ]
    return float(np.mean(np.array(found) > 0))


def table(trials: int) -> Iterator[Row]:
    """So many scenes for each layout, at one frequency and again over a band."""
    scenes = f"{2 * len(LAYOUTS) * trials} scenes each"
    yield scenes, "Right count", "RMS error / bound", "Coverage"
    for array, faulty in ("Perfect arrays", False), ("Faulty arrays", True):
        scores = [measure(*kind, faulty, trials) for kind in product(LAYOUTS, (False, True))]
        total = Score(*(list(chain(*parts)) for parts in zip(*map(astuple, scores), strict=True)))
        ratio = "–" if faulty else f"{total.efficiency:.2f}"
        yield array, percent(total.right, 0), ratio, percent(total.covered, 0)
