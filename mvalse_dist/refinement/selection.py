"""Which lines the result has: the search, the test against clutter, and the user's limits."""

from dataclasses import replace

import numpy as np

from mvalse_dist.limits import DEFAULT_MAX_ORDER
from mvalse_dist.model.arrays import Real
from mvalse_dist.refinement.detection import candidates, has_energy
from mvalse_dist.refinement.guards import degenerate
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.misfit import keep_sturdy
from mvalse_dist.refinement.problem import Problem
from mvalse_dist.refinement.restarts import restarts
from mvalse_dist.refinement.search import prune, search
from mvalse_dist.refinement.whiteness import is_white


def select(problem: Problem, start: Real) -> Lines:
    """The lines that the data supports, from frequencies with the most important first."""
    # A line that is left out would count as clutter, so the search may pass a low cap.
    lines = _supported(_with_room(problem), start)
    if lines.order <= problem.most_lines:
        return lines
    keep = np.zeros(lines.order, bool)
    for index in np.argsort(-lines.heights):
        more = problem.with_partners(lines, keep | (np.arange(lines.order) == index))
        if more.sum() <= problem.most_lines:
            keep = more
    return _sound(problem, problem.refit(lines.frequencies[keep]))


def select_exactly(problem: Problem, start: Real, order: int) -> Lines:
    """The better of two ways to have `order` lines: from those supported, and from the start."""
    choices = select(problem, start), problem.refit(start)
    filled = [_filled(problem, _sound(problem, lines), order) for lines in choices]
    return min(filled, key=lambda lines: problem.pull(lines).cost(lines))


def _supported(problem: Problem, start: Real) -> Lines:
    lines = keep_sturdy(problem, search(problem, _within_limit(problem, start)))
    if is_white(lines):
        return lines
    # Before blaming the model, make sure that the search was not at fault.
    for frequencies in restarts(problem.sample):
        rival = problem.refit(_within_limit(problem, frequencies))
        if is_white(rival) and is_white(rival := keep_sturdy(problem, prune(problem, rival))):
            return rival
    # The best fit of a close pair in few snapshots can break a guard, where MVALSE's does not.
    rival = Lines(problem.sample, problem.tidy(_within_limit(problem, start)))
    sure = rival.order > lines.order and has_energy(problem, rival, rival.heights).all()
    if sure and is_white(rival) and not degenerate(rival).any():
        return rival if keep_sturdy(problem, rival) is rival else lines
    return lines


def _with_room(problem: Problem) -> Problem:
    """The same problem with at least the default cap, as far as the priors allow."""
    most = max(min(problem.sample.geometry.n_sensors - 1, DEFAULT_MAX_ORDER), problem.most_lines)
    if problem.n_flat:
        problem = replace(problem, n_flat=problem.n_flat + most - problem.most_lines)
    most = min(most, problem.n_flat + len(problem.priors))
    return replace(problem, most_lines=most, paired=problem.sample.real and most > 1)


def _within_limit(problem: Problem, frequencies: Real) -> Real:
    """As many of the frequencies as there is room for; where they are paired, of one side."""
    if not problem.paired:
        return frequencies[: problem.most_lines]
    margin = problem.sample.geometry.bin_width / 10
    return frequencies[np.sin(frequencies) > -margin][: problem.most_lines // 2]


def _sound(problem: Problem, lines: Lines) -> Lines:
    while lines.order and (bad := degenerate(lines)).any():
        lines = problem.without(lines, problem.weakest_nearby(lines, bad))
    return lines


def _filled(problem: Problem, lines: Lines, order: int) -> Lines:
    """Add the best candidates, with no test; unfitted, where a fit would break a guard."""
    while lines.order < order:
        frequencies = np.append(lines.frequencies, candidates(problem, lines, 1))
        larger = problem.refit(frequencies)
        if larger.order <= lines.order or degenerate(larger).any():
            larger = Lines(problem.sample, frequencies)
        if degenerate(larger).any():
            clear = problem.sample.geometry.grid[lines.room.argmax()]
            larger = Lines(problem.sample, np.append(lines.frequencies, clear))
        lines = larger
    return lines
