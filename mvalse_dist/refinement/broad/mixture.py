"""Uncorrelated lines of any shape in a whitened sample: R = Σ_k p_k·G_k·G_kᴴ + ν·I."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.steering import steering
from mvalse_dist.refinement.broad.shapes import PURE, Shape
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.sample import Sample, adjoint, row_energies

# What is known beforehand of ln p, of θ (in radians over the record: a bin is 2π), and of w.
PRIOR_SPREADS = np.array([3.0, 2 * np.pi, 1.0])
_LONGEST_STEPS = np.array([1.5, 2.0, 1.0])
_NEAR_BINS = 3
_MOST_STEPS = 25
_SETTLED = 0.05  # nats


@dataclass(frozen=True)
class Scene:
    """A whitened sample, with the position of each row and the ends of the record."""

    sample: Sample
    positions: Real
    first: float
    span: float

    @property
    def count(self) -> float:
        """L; real snapshots have half the freedom."""
        return self.sample.n_snapshots / (2 if self.sample.real else 1)

    def around(self, lines: Lines) -> "Scene":
        """The same, in only the dimensions near these lines; the others are known to be noise."""
        sample = self.sample
        offsets = np.arange(-_NEAR_BINS, _NEAR_BINS + 0.1, 0.5) * (2 * np.pi / self.span)
        if sample.n_sensors < 2 * (2 * _NEAR_BINS + 6):
            return self
        waves = sample.seen(steering(self.positions, np.add.outer(lines.points, offsets).ravel()))
        gram = waves @ adjoint(waves)
        values, vectors = np.linalg.eigh(gram.real if sample.real else gram)
        basis = adjoint(vectors[:, values > 1e-13 * values[-1]])
        spare, factor = sample.n_sensors - len(basis), basis @ sample.factor
        if spare < len(basis) / 2:
            return self
        level = (
            float(np.linalg.norm(sample.factor - adjoint(basis) @ factor)) ** 2 / spare
            + sample.rounding
        )
        return replace(self, sample=replace(sample.whitened(basis / level**0.5), spare=spare))

    @cached_property
    def along(self) -> Real:
        """x, (M,)."""
        return (self.positions - self.first) / self.span


@dataclass(frozen=True, eq=False)
class Part:
    """One line. In real data it stands for its mirror image too."""

    shape: Shape
    power: float
    frequency: float
    breadth: float = 0.0
    widening: float = 1.0  # of its shape's width, for the doubt about that shape
    top: "Part | None" = None  # a pure line with nearly all its power, which places it best

    @property
    def width(self) -> float:
        """At half power, in radians over the whole record."""
        return self.shape.width(self.breadth) * self.widening

    def columns(self, scene: Scene) -> tuple[Complex, Complex]:
        """√p·G before whitening, and the derivatives of its logs by w."""
        columns, slopes = self.shape.columns(self.breadth, scene.along)
        return columns * steering(scene.positions, [self.frequency]) * self.power**0.5, slopes


class Mixture:
    """The likelihood of some parts and a noise, and its slopes."""

    def __init__(self, scene: Scene, parts: Sequence[Part], noise: float) -> None:
        self.scene, self.parts, self.noise = scene, tuple(parts), noise
        sample, size = scene.sample, scene.sample.n_sensors
        self._pieces = [part.columns(scene) for part in parts]
        columns = sample.seen(
            np.hstack([np.zeros((len(scene.positions), 0))] + [piece[0] for piece in self._pieces])
        )
        covariance = columns @ adjoint(columns)
        covariance = 2 * covariance.real if sample.real else covariance
        covariance.flat[:: size + 1] += noise + 1e-14 * covariance.trace().real
        root = np.linalg.cholesky(covariance)
        self.whitener = np.linalg.inv(root)
        self.whitened = self.whitener @ sample.factor
        misfit = row_energies(self.whitened).sum() + sample.rounding * size / noise
        self.cost = scene.count * float(2 * np.log(root.diagonal().real).sum() + misfit - size)
        self.cost += scene.count * sample.spare * (np.log(noise) + 1 / noise - 1)

    @cached_property
    def slopes(self) -> tuple[Real, Real]:
        """The gradient and the Fisher matrix: by ln p, θ·span and w of each part, then ln ν."""
        scene, sample = self.scene, self.scene.sample
        seeing = self.whitener if sample.response is None else self.whitener @ sample.response
        turning, size = 1j * (scene.along[:, None] - 0.5), len(seeing)
        halves = np.empty((3 * len(self.parts) + 1, size, size), complex)
        for index, (columns, widening) in enumerate(self._pieces):
            moves = seeing @ np.array([columns / 2, columns * turning, columns * widening])
            halves[3 * index : 3 * index + 3] = moves @ adjoint(
                moves[0] * (4 if sample.real else 2)
            )
        halves[-1] = self.whitener @ adjoint(self.whitener) * (self.noise / 2)
        changes = halves + adjoint(halves)  # of the whitened R
        changes = (
            (changes.real + 0j if sample.real else changes).reshape(len(halves), -1).view(float)
        )
        surplus = self.whitened @ adjoint(self.whitened) - np.eye(size)
        gradient, information = changes @ surplus.ravel().view(float), changes @ changes.T
        gradient[-1] += scene.sample.spare * (1 / self.noise - 1)
        information[-1, -1] += scene.sample.spare
        return -scene.count * gradient, scene.count * information

    @cached_property
    def covariance(self) -> Real:
        """Of the parameters, in the order of `slopes`."""
        return np.linalg.inv(self.slopes[1] + np.diag(self._prior_spreads**-2.0))

    @cached_property
    def length(self) -> float:
        """−ln of the evidence: the cost, and Laplace's price for each parameter."""
        spreads = self._prior_spreads
        _, price = np.linalg.slogdet(
            np.eye(len(spreads)) + self.slopes[1] * np.outer(spreads, spreads)
        )
        return self.cost + price / 2

    @property
    def mismatch(self) -> float:
        """The root mean square error of the whitened R's eigenvalues, well beyond sampling's."""
        size = len(self.whitened)
        surplus = np.linalg.norm(self.whitened @ adjoint(self.whitened) - np.eye(size)) ** 2 / size
        return float(np.sqrt(max(surplus - 1.5 * (size + 2) / self.scene.sample.n_snapshots, 0)))

    def fitted(self, to_beat: float = np.inf) -> "Mixture":
        """The best parameters near these. It gives up once its length cannot get `to_beat`."""
        best = self
        for count in range(_MOST_STEPS):
            gradient, _ = best.slopes
            step = -best.covariance @ gradient
            gain = -float(gradient @ step) / 2
            if gain < _SETTLED or (count > 1 and best.length - 10 * gain > to_beat):
                break
            # Far from the optimum a variance is wrong by a factor, which is what its step says.
            step[::3] = np.log(np.maximum(1 + step[::3], 0.1))
            limits = np.append(np.tile(_LONGEST_STEPS, len(self.parts)), np.inf)
            limits[:-1:3] = np.inf
            step /= max(1, float(np.abs(step / limits).max()))
            for _ in range(5):
                if (moved := best._moved(step)).cost < best.cost:
                    break
                step /= 3
            else:
                break
            best = moved
        return best

    def _moved(self, step: Real) -> "Mixture":
        parts = [
            replace(
                part,
                power=part.power * float(np.exp(power)),
                frequency=part.frequency + turn / self.scene.span,
                breadth=max(part.breadth + breadth * (part.shape is not PURE), part.shape.least),
            )
            for part, (power, turn, breadth) in zip(
                self.parts, step[:-1].reshape(-1, 3).tolist(), strict=True
            )
        ]
        return Mixture(
            self.scene, parts, max(self.noise * float(np.exp(step[-1])), self.scene.sample.rounding)
        )

    @property
    def _prior_spreads(self) -> Real:
        return np.append(np.tile(PRIOR_SPREADS, len(self.parts)), 1.0)
