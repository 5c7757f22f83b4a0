"""The search of a few bins of a record, which are whitened and then treated as an array is."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.steering import wrap
from mvalse_dist.model.von_mises import VonMises
from mvalse_dist.refinement.broad.merging import FEW_SNAPSHOTS, may_be_broad, merged
from mvalse_dist.refinement.broad.mixture import Mixture, Part, Scene
from mvalse_dist.refinement.broad.shapes import PURE
from mvalse_dist.refinement.catalogue import Entry, entries_of
from mvalse_dist.refinement.intervals import model_covariance
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.problem import Problem
from mvalse_dist.refinement.sample import adjoint
from mvalse_dist.refinement.search import search


@dataclass(frozen=True, eq=False)
class Found:
    """A line, and its signal in the record."""

    entry: Entry
    part: Part  # with its phase at the middle of the record
    weights: Complex  # of the columns of the part, (q, r)


@dataclass(frozen=True)
class Bins:
    """The virtual array around the frequency `centre`; its own are `scale` times their offsets."""

    scene: Scene
    columns: Complex  # of the record's factor, as the scene sees them
    centre: float
    scale: float
    start: Real  # frequencies that were found here before
    false_alarm: float
    share: float  # of the whole search that these bins are
    link: float  # the widest gap in a comb, in bins

    @cached_property
    def lines(self) -> Lines:
        """The pure lines that pass the test."""
        sample = self.scene.sample
        most, chance = sample.n_sensors * 2 // 3, self.false_alarm * self.share
        problem = Problem(sample, VonMises([], []), most, most, chance, sample.real)
        return search(problem, self._own(self.start))

    @cached_property
    def doubtful(self) -> bool:
        """Whether there may be a broad line: as a comb, or as energy that no line has taken."""
        lines, sample = self.lines, self.scene.sample
        size = lines.free_dimensions - sample.spare
        excess = float(np.linalg.norm(lines.residual)) ** 2 / size - 1
        deviations = excess * (sample.n_snapshots * size) ** 0.5
        crowded = self.scene.count < FEW_SNAPSHOTS and lines.order > 1 + sample.real
        return deviations > 3 or crowded or may_be_broad(lines, self.false_alarm, self.link)

    def pure(self) -> list[Found]:
        """Each of `lines`; in real data, each pair."""
        lines, real = self.lines, self.scene.sample.real
        weights = lines.weight_gain() @ adjoint(lines.steering) @ self.columns
        variances = np.abs(model_covariance(lines).diagonal()) / self.scale**2
        powers, found = lines.weight_covariance.diagonal().real, []
        for k, point in enumerate(lines.points.tolist()):
            if point >= 0 or not real:
                entry = Entry(
                    self.centre + point / self.scale, variances[k], powers[k], lines.heights[k]
                )
                half = 0.5 if real and not point else 1.0  # it is its own mirror image
                found.append(self._found(entry, Part(PURE, 1.0, point), weights[[k]] * half))
        return found

    def shaped(self, peak: float) -> list[Found]:
        """The same with broad lines, of which one may be at `peak` where no pure one is."""
        seed, places = float(self._own(np.array(peak))), 4 / self.share
        mixture = merged(
            self.scene, self.lines, self.false_alarm, seed, places, self.link, tails=True
        )
        return self.pure() if mixture is None else self._parts(mixture)

    def _parts(self, mixture: Mixture) -> list[Found]:
        scene, whitened = self.scene, adjoint(mixture.whitener) @ (mixture.whitener @ self.columns)
        entries = entries_of(mixture, self.centre, self.scale)
        return [
            self._found(entry, part, adjoint(scene.sample.seen(part.columns(scene)[0])) @ whitened)
            for entry, part in zip(entries, mixture.parts, strict=True)
        ]

    def _found(self, entry: Entry, part: Part, weights: Complex) -> Found:
        entry = replace(entry, frequency=float(wrap(entry.frequency)))
        if self.scene.sample.real and entry.frequency < 0:
            entry = entry.mirrored()
        return Found(
            entry, replace(part, frequency=self.centre + part.frequency / self.scale), weights
        )

    def _own(self, frequencies: Real) -> Real:
        return wrap(frequencies - self.centre) * self.scale
