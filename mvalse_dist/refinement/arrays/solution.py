"""From a sample to its final lines: the channels that work, the search, and the caller's count."""

from dataclasses import dataclass, replace

import numpy as np

from mvalse_dist.model.arrays import Complex
from mvalse_dist.model.steering import mirrors
from mvalse_dist.refinement.arrays import channels
from mvalse_dist.refinement.arrays.descent import descend
from mvalse_dist.refinement.arrays.likelihood import Lines, nowhere
from mvalse_dist.refinement.arrays.moves import joined, with_more, without
from mvalse_dist.refinement.arrays.offsets import without_offsets
from mvalse_dist.refinement.arrays.problem import Problem
from mvalse_dist.refinement.arrays.score import Account, fitted
from mvalse_dist.refinement.arrays.search import best_account, best_lines
from mvalse_dist.refinement.noise.learning import Menu
from mvalse_dist.refinement.sample import Sample

_MOST_ROUNDS = 12


@dataclass(frozen=True)
class Solution:
    """The lines to report."""

    lines: Lines
    own: Lines  # those of the winning account, whatever count was asked for
    faults: dict[int, str]  # of the channels that were left out
    offsets: bool  # whether a fixed one was taken off each channel
    converged: bool


def solve(
    problem: Problem, sample: Sample, menu: Menu, mean: Complex | None, tol: float, steps: int
) -> Solution:
    """`mean` is that of the snapshots, where it is known."""
    free = replace(problem, exact=False)
    centred = None if mean is None else without_offsets(free, sample, mean)
    sample = centred or sample
    faults = channels.plainly_broken(sample) if menu.sensors else {}
    while True:
        working = sample.without(list(faults))
        best = best_account(free, working, menu)
        best = _with_gains(free, best) if menu.sensors else best
        gains = best.lines.split.gains
        more = {} if gains is None else channels.faults_of(gains)
        if not more or 4 * (len(faults) + len(more)) > sample.n_sensors:
            break
        faults |= more
    problem = replace(problem, most_lines=min(problem.most_lines, working.n_sensors - 1))
    lines = _counted(problem, best).lines
    problem = replace(problem, paired=problem.paired and _is_symmetric(lines))
    polished, converged = descend(problem, lines, tol, steps)
    lines = lines if problem.exact and _surplus(problem, polished) else polished
    return Solution(lines, best.lines, faults, centred is not None, converged)


def _with_gains(problem: Problem, best: Account) -> Account:
    """With any gains of the channels that pay their price."""
    before = best
    for _ in range(_MOST_ROUNDS):
        split, places = best.lines.split, best.lines.places
        # Sources that the gains have hidden need a search. Others only move.
        fit = best_lines if best.lines.stray.any() else fitted
        trials = [
            fit(problem, replace(split, gains=gains, price=price), places)
            for gains, price in channels.likely_gains(best.lines)
        ]
        if not trials or min(trials).score > best.score - 1:
            break
        best = min(trials)
    return best if best is before else best_lines(problem, best.lines.split, best.lines.places)


def _counted(problem: Problem, best: Account) -> Account:
    """With at most the caller's count of lines, or with exactly that."""
    split, most = best.lines.split, problem.most_lines
    while (counted := problem.counts((lines := best.lines).points)).sum() > most:
        alone = replace(problem, paired=problem.paired and _is_symmetric(lines))
        weakest = int(np.where(counted, lines.energies, np.inf).argmin())
        best = fitted(alone, split, without(alone, lines, weakest))
    for _ in range(2 * most * problem.exact):
        if _surplus(problem, lines := best.lines) >= 0:
            break
        places = with_more(problem, lines, forced=True)
        if places is None or problem.counts(places.points).sum() > most:  # a pair is too many
            places = joined(problem, lines, 0 * split.sample.manifold.grid[:1])
        if len(places.points) == lines.order:
            problem = replace(problem, paired=False)
            places = with_more(problem, lines, forced=True) or places
        if not lines.order < len(places.points) < split.sample.n_sensors:
            break
        best = fitted(problem, split, places)
    if problem.exact and problem.band and _surplus(problem, best.lines):
        # Lines outside the band have filled the array, or drawn others across its ends.
        points = np.linspace(*problem.band, most + 2)[1:-1]
        return Account(Lines(split, nowhere(split).plus(points)), np.inf)
    if problem.exact and 0 < len(problem.priors) == most:
        expected = joined(problem, Lines(split, nowhere(split)), problem.priors.mean)
        if len(expected.points) == most:
            best = min(best, fitted(problem, split, expected))
    return best


def _surplus(problem: Problem, lines: Lines) -> int:
    return int(problem.counts(lines.points).sum()) - problem.most_lines


def _is_symmetric(lines: Lines) -> bool:
    points = lines.points
    return bool(np.allclose(np.sin((points + points[mirrors(points)]) / 2), 0, atol=1e-9))
