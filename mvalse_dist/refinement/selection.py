"""Which lines the result has: the search, its second opinions, and the user's limits."""

from dataclasses import replace

import numpy as np

from mvalse_dist.limits import DEFAULT_MAX_ORDER
from mvalse_dist.model.arrays import Mask, Real
from mvalse_dist.model.steering import mirrors
from mvalse_dist.refinement.detection import candidates, has_energy, most_room
from mvalse_dist.refinement.guards import degenerate
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.problem import Problem
from mvalse_dist.refinement.restarts import restarts
from mvalse_dist.refinement.search import prune, search
from mvalse_dist.refinement.whiteness import is_white


def supported(problem: Problem, start: Real) -> Lines:
    """The lines that pass the test, from points with the most important first."""
    lines = search(problem, _within_limit(problem, start))
    if is_white(lines):
        return lines
    # Before blaming the model, make sure that the search was not at fault.
    for points in restarts(problem.sample):
        rival = problem.refit(_within_limit(problem, points))
        if is_white(rival) and is_white(rival := prune(problem, rival)):
            return rival
    # The best fit of a close pair in few snapshots can break a guard, where MVALSE's does not.
    rival = Lines(problem.sample, problem.tidy(_within_limit(problem, start)))
    sure = rival.order > lines.order and has_energy(problem, rival, rival.heights).all()
    return rival if sure and is_white(rival) and not degenerate(rival).any() else lines


def at_most(problem: Problem, lines: Lines) -> Lines:
    """The highest of the lines, as many as the problem has room for."""
    if lines.order <= problem.most_lines:
        return lines
    return _sound(
        problem, problem.refit(lines.points[highest(problem, lines.points, lines.heights)])
    )


def highest(problem: Problem, points: Real, heights: Real) -> Mask:
    """Those that there is room for, highest first, and never half of a pair."""
    keep = np.zeros(len(points), bool)
    if len(points) <= problem.most_lines:
        return ~keep
    partners = mirrors(points) if problem.paired else np.arange(len(points))
    for index in np.argsort(-heights):
        if keep.sum() + len({index, partners[index]}) <= problem.most_lines:
            keep[[index, partners[index]]] = True
    return keep


def exactly(problem: Problem, lines: Lines, start: Real) -> Lines:
    """The better of two ways to have `most_lines`: from those supported, and from the start."""
    choices = at_most(problem, lines), problem.refit(_within_limit(problem, start))
    filled = [_filled(problem, _sound(problem, lines)) for lines in choices]
    return min(filled, key=lambda lines: problem.pull(lines).cost(lines))


def with_room(problem: Problem) -> Problem:
    """The same problem with at least the default cap, as far as the priors allow.

    A line that is left out would count as noise, so the search may pass a low cap.
    """
    most = max(min(problem.sample.n_sensors - 1, DEFAULT_MAX_ORDER), problem.most_lines)
    if problem.n_flat:
        problem = replace(problem, n_flat=problem.n_flat + most - problem.most_lines)
    most = min(most, problem.n_flat + len(problem.priors))
    return replace(problem, most_lines=most, paired=problem.sample.real and most > 1)


def _within_limit(problem: Problem, points: Real) -> Real:
    """As many of the points as there is room for; where they are paired, of one side."""
    if not problem.paired:
        return points[: problem.most_lines]
    margin = problem.sample.manifold.bin_width / 10
    return points[np.sin(points) > -margin][: problem.most_lines // 2]


def _sound(problem: Problem, lines: Lines) -> Lines:
    while lines.order and (bad := degenerate(lines)).any():
        lines = problem.without(lines, problem.weakest_nearby(lines, bad))
    return lines


def _filled(problem: Problem, lines: Lines) -> Lines:
    """Add the best candidates, with no test; unfitted, where a fit would break a guard."""
    while lines.order < problem.most_lines:
        new = candidates(problem, lines, 1)
        if problem.paired and lines.order + 1 == problem.most_lines:
            new = _own_mirror(problem, lines)
        points = problem.tidy(np.concatenate((lines.points, new)))
        if not lines.order < len(points) <= problem.most_lines:  # no room for a pair
            problem = replace(problem, paired=False)
            points = np.concatenate((lines.points, candidates(problem, lines, 1)))
        larger = problem.refit(points)
        if larger.order < len(points) or degenerate(larger).any():
            larger = Lines(problem.sample, points)
        if degenerate(larger).any():
            larger = Lines(problem.sample, np.concatenate((lines.points, most_room(lines))))
        lines = larger
    return lines


def _own_mirror(problem: Problem, lines: Lines) -> Real:
    """The better of 0 and π: in real data, the only places for a line without a partner."""
    grid = problem.sample.manifold.grid
    places = np.flatnonzero(np.abs(np.sin(grid)) < 1e-9)
    return grid[places[[(lines.scan * (lines.room > 1e-3))[places].argmax()]]]
