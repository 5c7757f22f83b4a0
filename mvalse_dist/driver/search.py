"""Deciding the order as if the noise were white: add lines, then drop those that fail the test."""

import numpy as np

from mvalse_dist.driver.detection import candidates, has_energy, has_evidence, is_line
from mvalse_dist.driver.problem import Problem
from mvalse_dist.model.arrays import Real
from mvalse_dist.model.guards import degenerate, separations
from mvalse_dist.model.likelihood import Lines

# A line can hide behind the next one, whose energy still counts as noise.
_LOOK_AHEAD = 2
_MOST_CYCLES = 4
# A line this many standard deviations from its neighbour is no fragment of it.
_RESOLVED = 10


def search(problem: Problem, start: Real) -> Lines:
    """The lines that pass the test, each given all the others."""
    lines = prune(problem, problem.refit(start))
    for _ in range(_MOST_CYCLES):
        grown = grow(problem, lines)
        if grown is lines:
            break
        found = prune(problem, grown)
        improvement = (lines.cost - found.cost) * problem.sample.n_snapshots
        if improvement < 1 and found.order >= lines.order:
            break
        lines = found
        if grown.order >= problem.most_lines - 1 or found is grown:
            break
    return lines


def grow(problem: Problem, lines: Lines) -> Lines:
    """Add the best candidate and refit, for as long as that finds lines."""
    best, misses = lines, 0
    for _ in range(2 * problem.most_lines):
        room = (problem.most_lines - lines.order) // (2 if problem.paired else 1)
        if misses >= _LOOK_AHEAD or room < 1:
            break
        # Several at a time, once there are many, keeps the number of refits logarithmic.
        new = candidates(problem, lines, min(1 + lines.order // 4, room))
        larger = problem.refit(np.append(lines.frequencies, new))
        if is_line(problem, larger, lines):
            best, misses = larger, 0
        else:
            misses += 1
        lines = larger
    return best


def prune(problem: Problem, lines: Lines) -> Lines:
    """Drop, with a refit, every line that is degenerate or fails the test."""
    while lines.order:
        reduced = _one_step_down(problem, lines)
        if reduced is None:
            break
        lines = reduced
    return lines


def _one_step_down(problem: Problem, lines: Lines) -> Lines | None:
    # A refit only lowers what a line is worth, so those that fail without one need no second look.
    energetic = has_energy(problem, lines, lines.heights)
    failing = degenerate(lines)
    if not energetic.all():
        failing |= ~energetic & ~has_evidence(problem, lines, lines.strengths)
    if failing.any():
        return problem.without(lines, problem.weakest_nearby(lines, failing))

    gaps = separations(lines).min(axis=1) * problem.sample.geometry.bin_width
    doubted = ~energetic | (gaps**2 * problem.data_kappa(lines) < _RESOLVED**2)
    for index in lines.heights.argsort():
        if doubted[index]:
            reduced = problem.without(lines, np.arange(lines.order) == index)
            if not is_line(problem, lines, reduced):
                return reduced
    return None
