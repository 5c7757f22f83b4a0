"""A second look at coherent sources, which on a small array are hard to tell from its errors.

Both only bend an eigenvector, and on a surface a line has the freedom to follow much of any bend.
So a faint line without power of its own must do far better than errors would, and an error that
no working array has is rather a line that was missed.
"""

from dataclasses import replace

import numpy as np

from mvalse_dist.model.arrays import Mask, Real
from mvalse_dist.refinement.detection import has_evidence
from mvalse_dist.refinement.explanation import Explanation, explain, noise_level
from mvalse_dist.refinement.guards import degenerate
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.problem import Problem
from mvalse_dist.refinement.scoring import Pull, score
from mvalse_dist.refinement.steering_error import LARGEST_ERROR, steering_error, with_steering_error
from mvalse_dist.refinement.whiteness import has_echoes

USUAL_ERROR = 0.2  # the most that an array is expected to have: 1 dB and 10°
_STARTS = 6


def reconsidered(problem: Problem, found: Explanation) -> Explanation:
    """`found`, without lines that errors explain as well, or with those that it took for errors."""
    while reduced := _without_ghost(problem, found):
        found = _with_only(problem, found, reduced.points)
    while found.error > USUAL_ERROR and (larger := _with_missed(problem, found)):
        found = larger
    return found


def without_suspects(problem: Problem, found: Explanation) -> Explanation:
    """`found`, without any line that a usual error could have made wholly of the others."""
    if found.mixture or found.lines.order < 2 or not (suspects := _may_be_ghosts(found)).any():
        return found
    return _with_only(problem, found, found.lines.points[~suspects])


def _with_only(problem: Problem, found: Explanation, points: Real) -> Explanation:
    # Whitening is the noise's job, so the sample is taken back to the sensors first.
    fewer = replace(problem, sample=found.whitened.unwhitened(), most_lines=len(points))
    return explain(fewer, found.noise, points, imperfect=True)


def _may_be_ghosts(found: Explanation) -> Mask:
    """Which lines are faint, and have no more power of their own than chance gives, (K,)."""
    sample, points = found.whitened, found.lines.points
    true = Lines(sample, points, np.asarray(noise_level(Lines(sample, points), found.noise)))
    whole, own = map(sample.pooled, true.excesses)
    ratio = sample.n_sensors / sample.n_snapshots
    chance = (ratio + 2 * ratio**0.5) * np.mean(true.noise / true.level)
    borrowed = own < np.minimum(chance + whole / 100, whole / 2)
    return (true.heights - 1 < USUAL_ERROR**2 * true.signal) & borrowed


def _without_ghost(problem: Problem, found: Explanation) -> Lines | None:
    lines = found.lines
    # In few snapshots, lines are coherent by chance.
    if lines.order < 2 or problem.sample.n_snapshots < 2 * lines.sample.n_sensors:
        return None
    problem = problem.on(lines.sample)
    suspicious = problem.on(replace(lines.sample, lowered=True))
    suspects = _may_be_ghosts(found)
    for index in lines.heights.argsort():
        if suspects[index]:
            reduced = problem.without(lines, np.arange(lines.order) == index)
            if not has_evidence(suspicious, lines, reduced.cost - lines.cost):
                return reduced
    return None


def _with_missed(problem: Problem, found: Explanation) -> Explanation | None:
    """One more line, if that halves the error and leaves the sensors something to disagree on."""
    sample, rank = found.whitened, max(found.noise.rank or 0, 1)
    lines = Lines(sample, found.lines.points)
    room = 2 * (lines.free_dimensions - 1) * rank * sample.n_bins
    left = room - (lines.order + 1) * lines.dimensions
    if left < 1 or lines.order >= min(problem.most_lines, sample.n_sensors - 2):
        return None
    level = noise_level(lines, found.noise)
    lowered = problem.on(with_steering_error(sample, level, found.error))
    larger = _best_addition(lowered, Lines(lowered.sample, lines.points))
    if larger is None:
        return None
    error = steering_error(larger, sample, level) * np.sqrt(room / left)
    if lines.order and error > (USUAL_ERROR if found.error >= LARGEST_ERROR else found.error / 2):
        return None
    perfect, _ = score(Lines(sample, larger.points), Pull(), False, 1e-2, 30)
    if not has_echoes(perfect):
        return Explanation(perfect, found.noise, sample)
    lowered = problem.on(with_steering_error(sample, level, error))
    return Explanation(lowered.refit(larger.points), found.noise, sample, error)


def _best_addition(problem: Problem, lines: Lines) -> Lines | None:
    """Coherent lines mislead each other, so several peaks are tried."""
    manifold, trials = problem.sample.manifold, []
    scan = problem.sample.pooled(np.maximum(lines.scan - 1, 0))
    for _ in range(_STARTS):
        peak = manifold.grid[[scan.argmax()]]
        scan[manifold.near(peak, 0.7)] = -1
        trial = problem.refit(np.concatenate((lines.points, peak)))
        if trial.order > lines.order and not degenerate(trial).any():
            trials.append(trial)
    return min(trials, key=lambda trial: trial.cost, default=None)
