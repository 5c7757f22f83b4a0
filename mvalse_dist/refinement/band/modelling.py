"""The simplest account of a band: which channels work, which noise, and which sources.

Sources are added one at a time, and the noise is learned anew from what they leave. Where that
ends in a noise that can be believed, the search and the test decide, as at one frequency. In a
room it does not: walls leave a field that is uneven in the same way in every bin, and their
echoes pass any test. A source must then stand out of that field with power of its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mvalse_dist.model.arrays import Real
from mvalse_dist.refinement import channels
from mvalse_dist.refinement.band.echoes import stands_out
from mvalse_dist.refinement.band.levels import leaks
from mvalse_dist.refinement.band.noise import Field, Learner
from mvalse_dist.refinement.coherence import USUAL_ERROR, reconsidered
from mvalse_dist.refinement.detection import candidates, has_energy
from mvalse_dist.refinement.explanation import Explanation, explain
from mvalse_dist.refinement.gains import gains_of_band
from mvalse_dist.refinement.guards import degenerate
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.modelling import Model
from mvalse_dist.refinement.noise.model import Noise
from mvalse_dist.refinement.problem import Problem
from mvalse_dist.refinement.sample import Sample
from mvalse_dist.refinement.steering_error import steering_error, with_steering_error

# A source can hide behind the next one, whose energy still counts as noise.
_LOOK_AHEAD = 2
_MOST_ROUNDS = 3
_LOWERED_SNAPSHOTS = 200
_LOUD = 2  # the height of a source that is as strong as all else in its beam


@dataclass(frozen=True)
class _Stage:
    """Some sources, in the noise that they leave."""

    problem: Problem  # whitened
    lines: Lines
    noise: Noise
    # The relative variance of the residual in any one dimension; if it has no other, as before.
    unevenness: float
    ripple: float  # the same over the directions, of the mean over bins

    @cached_property
    def distinct(self) -> bool:
        """Whether every source has power of its own."""
        lines = self.lines
        return not lines.order or bool(
            stands_out(lines, self.unevenness).all() and not degenerate(lines).any()
        )

    def sample(self, ripple: float) -> Sample:
        """The whitened sample, with so few snapshots that chance would give this ripple."""
        sample = self.problem.sample
        return replace(sample, n_snapshots=1 / max(ripple * sample.n_bins, 1 / sample.n_snapshots))

    def stands(self, ripple: float) -> bool:
        """Whether the sources are distinct, and pass the test in spite of the ripple."""
        doubtful = self.problem.on(self.sample(ripple))
        return self.distinct and bool(has_energy(doubtful, self.lines, self.lines.heights).all())

    @property
    def is_nearly_exact(self) -> bool:
        """Whether errors of the array explain the mismatch: it gets the square of their size."""
        lines = self.lines
        squared = min(lines.order * lines.leaked / max(lines.signal, 1e-300), USUAL_ERROR**2)
        return lines.free_dimensions > 1 and self.noise.mismatch <= 2 * squared

    def is_exact(self, before: "_Stage") -> bool:
        """Whether only noise is left. In two dimensions, a learned one is too easily matched."""
        noise, size = self.noise, self.lines.free_dimensions
        plain = not (noise.unequal or noise.colour or before.noise.credible)
        return not noise.mismatch and (size > 2 or (size == 2 and (plain or self.distinct)))


def model(problem: Problem, field: Field, order: int | None) -> Model:
    """Explain a band, with at least `order` sources if it is a room's, and with even gains."""
    first = _of_working(problem, field, order, channels.plainly_broken(problem.sample))
    found = first.explanation
    if not _imperfection(found) or (gains := gains_of_band(problem.sample, first.rows)) is None:
        return first
    even = _of_working(problem.on(problem.sample.divided(gains)), field, order, first.faults)
    # In a room nothing matches, and the levels are all that there is to go by.
    is_better = not found.noise.credible or _imperfection(even.explanation) < _imperfection(found)
    return replace(even, gains=gains) if is_better else first


def _imperfection(found: Explanation) -> float:
    """The share of the power that is not where the model has it."""
    return found.error**2 + found.noise.mismatch


def _of_working(problem: Problem, field: Field, order: int | None, faults: dict[int, str]) -> Model:
    """Leave out the channels with `faults`, and those that prove to be broken."""
    size = problem.sample.n_sensors
    while True:
        rows = np.setdiff1d(np.arange(size), list(faults))
        sample = problem.sample.of_sensors(np.isin(np.arange(size), rows))
        part = replace(problem, sample=sample, most_lines=min(problem.most_lines, len(rows) - 1))
        more, spare = channels.deaf(sample), size // 4 - len(faults)
        if not 0 < len(more) <= spare:
            found = _explain(part, field, order or 0)
            if spare < 1 or not (more := _outlier(found, problem.false_alarm)):
                return Model(found, rows, faults)
        faults = faults | {int(rows[row]): fault for row, fault in more.items()}


def _outlier(found: Explanation, false_alarm: float) -> dict[int, str]:
    if not (found.lines.order and (found.error or found.noise.mismatch)):
        return {}
    return channels.outlier(Lines(found.whitened, found.lines.points), false_alarm)


def _explain(problem: Problem, field: Field, least: int) -> Explanation:
    stages = _worth_trying(problem, field, least)
    stage = _best(stages, least)
    if stage.noise.credible:
        found = explain(problem, stage.noise, stage.lines.points, imperfect=True)
        if found.lines.order > stage.lines.order and (stage.noise.colour or stage.noise.unequal):
            # Faint sources had passed for a part of the noise.
            noise = Learner(problem.sample, field)(Lines(found.whitened, found.lines.points))
            if noise.mismatch <= stage.noise.mismatch:
                found = explain(problem, noise, found.lines.points, imperfect=True)
        found = reconsidered(problem, found)
        order = found.lines.order
        # The test takes a mismatch at its worst, which may lie in no direction at all.
        if order >= stage.lines.order or not (stage.noise.mismatch or found.error > USUAL_ERROR):
            return found
        if found.error > USUAL_ERROR:  # the noise was even only beside lines that proved false
            stage = stages[min(max(order, least, 1), stage.lines.order)]
    return _in_uneven_field(stage)


def _in_uneven_field(stage: _Stage) -> Explanation:
    """Early echoes bend the eigenvector of each bin, as errors of the array would."""
    lines, whole = stage.lines, stage.problem.sample
    count = max(stage.sample(stage.ripple).n_snapshots, 1)
    whitened = replace(whole, n_snapshots=count)
    if not lines.order or whole.n_bins == 1:
        return Explanation(Lines(whitened, lines.points), stage.noise, whitened)
    lowered, error = _lowered(lines, whole, lines.level)
    lowered = replace(lowered, n_snapshots=count)
    return Explanation(Lines(lowered, lines.points), stage.noise, whitened, error)


def _lowered(lines: Lines, sample: Sample, level: Real | float) -> tuple[Sample, float]:
    """The sample with lines so faint that the steering error, which is also given, leaks little."""
    # Beyond this many snapshots, the lowered lines would sink into the mismatch of the noise.
    sample = replace(sample, n_snapshots=min(sample.n_snapshots, _LOWERED_SNAPSHOTS))
    error = steering_error(lines, sample, level)
    return with_steering_error(sample, level, error), error


def _worth_trying(problem: Problem, field: Field, least: int) -> list[_Stage]:
    """The stages up to the first that leaves only noise, or until they stop finding sources."""
    stages: list[_Stage] = []
    misses = 0
    for stage in _stages(problem, field):
        stages.append(stage)
        if stage.is_exact(stages[-2:][0]):
            break
        lines = stage.lines
        told = 0 < least <= lines.order and not stage.noise.credible
        if told and lines.sample.pooled(np.log1p(lines.scan)).max() < np.log1p(_LOUD):
            break  # what is left is too faint to move the sources that were asked for
        loud = lines.order <= least or lines.heights.min() > _LOUD
        misses = 0 if loud or stage.stands(stage.ripple) else misses + 1
        if misses >= _LOOK_AHEAD:
            break
    return stages


def _best(stages: list[_Stage], least: int) -> _Stage:
    """One that leaves only noise; or else the last that stands, or that is asked for."""
    if stages[-1].is_exact(stages[-2:][0]):
        return stages[-1]
    for stage in stages[least:]:
        if stage.noise.mismatch and stage.is_nearly_exact:
            return stage
    ripple = np.inf
    for stage in reversed(stages):
        # Echoes that were found later are no ripple; but one dimension never shows any.
        if stage.lines.order <= least or stage.stands(min(ripple, stage.ripple)):
            break
        if stage.lines.free_dimensions > 1:
            ripple = min(ripple, stage.ripple)
    return stage


def _stages(problem: Problem, field: Field) -> Iterator[_Stage]:
    """No source, then one, and so on, for as long as there is room for another."""
    learn = Learner(problem.sample, field)
    lines = Lines(problem.sample, problem.sample.manifold.grid[:0])
    unevenness = mismatch = 0.0
    while True:
        order, before = lines.order, mismatch
        # Lines are fitted only as closely as the mismatch deserves, and again if that falls far.
        for _ in range(_MOST_ROUNDS):
            noise = learn(lines)
            rough = problem.on(noise.whiten(problem.sample))
            lines = _refitted(problem, noise, Lines(rough.sample, lines.points))
            if not order or not 0 < noise.mismatch < before / 4:
                break
            before = noise.mismatch
        if lines.order < order:
            return
        size, seen = lines.unevenness
        if size > 1:
            unevenness, mismatch = seen / (1 - size**-2) / size, noise.mismatch
        ripple = float(rough.sample.pooled(lines.scan).var())
        whitened = problem.on(replace(rough.sample, n_snapshots=problem.sample.n_snapshots))
        yield _Stage(whitened, lines, replace(noise, mismatch=mismatch), unevenness, ripple)
        if order >= problem.most_lines:
            return
        lines = _refitted(problem, noise, lines, grow=True)
        if lines.order <= order:
            return


def _refitted(problem: Problem, noise: Noise, lines: Lines, grow: bool = False) -> Lines:
    """Whitened `lines` where they fit best, with one more if they `grow`.

    What loud lines leak would draw the faint ones away, so they are lowered for that.
    """
    seen = lines
    if leaks(lines):
        assert noise.level is not None
        whole = replace(lines.sample, n_snapshots=problem.sample.n_snapshots)
        seen = Lines(_lowered(lines, whole, noise.level)[0], lines.points)
    problem, points = problem.on(seen.sample), lines.points
    fitted = problem.refit(
        np.concatenate((points, candidates(problem, seen, 1))) if grow else points
    )
    return fitted if seen is lines else Lines(lines.sample, fitted.points)
