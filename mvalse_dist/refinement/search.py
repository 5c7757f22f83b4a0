"""Deciding the order in a whitened sample: add lines, then drop those that fail the test."""

import numpy as np

from mvalse_dist.model.arrays import Real
from mvalse_dist.refinement.detection import candidates, has_energy, has_evidence, is_line
from mvalse_dist.refinement.guards import degenerate, separations
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.problem import Problem
from mvalse_dist.refinement.significance import chance_of_share
from mvalse_dist.refinement.whiteness import effective_snapshots, is_white, trusted_snapshots

# A line can hide behind the next one, whose energy still counts as noise.
_LOOK_AHEAD = 2
_MOST_STALLS = 3
_MOST_CYCLES = 4
# With this many lines and still no white residual, another cycle would only chase clutter.
_CROWD = 16
# When more new lines than this run into each other at once, they are following a continuum.
_MOST_MERGERS = 6
# A line this many standard deviations from its neighbour is no fragment of it.
_RESOLVED = 10
# In so many samples of noise, no line hides another. A peak that noise makes so many times more
# often than is allowed, and an echo under this height, then end the search.
_WELL_KNOWN, _HOPELESS, _ECHO = 100, 20, 10


def search(problem: Problem, start: Real) -> Lines:
    """The lines that pass the test, each given all the others."""
    if len(start) > _CROWD:  # on a long record, MVALSE's first lines are mostly noise
        lines = Lines(problem.sample, problem.tidy(start))
        start = lines.points[has_energy(problem, lines, lines.heights)]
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
        crowded = grown.order >= min(_CROWD, problem.most_lines - 1)
        if found is grown or (crowded and not is_white(found)):
            break
    return lines


def grow(problem: Problem, lines: Lines) -> Lines:
    """Add the best candidate and refit, for as long as that finds lines."""
    best, base, misses, stalls = lines, lines, 0, 0
    for _ in range(2 * problem.most_lines):
        room = problem.most_lines - base.order
        if misses >= _LOOK_AHEAD or stalls >= _MOST_STALLS or room < 1 or _is_spent(problem, base):
            break
        # Several at a time, once there are many, keeps the number of refits logarithmic.
        new = candidates(problem, base, 1 + min(base.order // 4, (room - 1) // 3))
        trial = problem.tidy(np.concatenate((base.points, new)))
        if len(trial) > problem.most_lines:  # a pair, where there is room for one line
            break
        larger = problem.refit(trial)
        if larger.order > lines.order:
            found = is_line(problem, larger, lines)
            misses = 0 if found and len(trial) - larger.order <= _MOST_MERGERS else misses + 1
        elif not (found := _is_better(larger, best)):
            # The candidate ran into a line. A cluster may only come apart for several at once.
            base, stalls = Lines(problem.sample, trial), stalls + 1
            continue
        best = larger if found else best
        base, lines, stalls = larger, larger, 0
    return best


def prune(problem: Problem, lines: Lines) -> Lines:
    """Drop, with a refit, every line that is degenerate or fails the test."""
    while lines.order and (reduced := _one_step_down(problem, lines)):
        lines = reduced
    return lines


def _is_spent(problem: Problem, lines: Lines) -> bool:
    """Whether the residual's highest peak is so ordinary that no refit would make it a line."""
    sample = problem.sample
    count = trusted_snapshots(lines) / (2 if sample.real else 1)
    if problem.priors or sample.n_bins > 1 or count * lines.free_dimensions < _WELL_KNOWN:
        return False
    share = float(lines.scan.max()) / lines.free_dimensions
    rest = count * (lines.free_dimensions - 1)
    if (
        chance_of_share(share, count, rest, *sample.manifold.extent)
        < _HOPELESS * problem.false_alarm
    ):
        return False
    return (
        not lines.order
        or count * lines.scan_of(lines.coherent_residual).max() < _ECHO + lines.order
    )


def _is_better(new: Lines, old: Lines) -> bool:
    """Whether `new`, with no more lines, is a better optimum, and not the same one found again."""
    return new.order <= old.order and (old.cost - new.cost) * effective_snapshots(old) > 1


def _one_step_down(problem: Problem, lines: Lines) -> Lines | None:
    # A refit only lowers what a line is worth, so those that fail without one need no second look.
    energetic = has_energy(problem, lines, lines.heights)
    failing = degenerate(lines)
    if not energetic.all():
        failing |= ~energetic & ~has_evidence(problem, lines, lines.strengths)
    if failing.any():
        return problem.without(lines, problem.weakest_nearby(lines, failing))

    gaps = separations(lines).min(axis=1) * problem.sample.manifold.bin_width
    doubted = ~energetic | (gaps**2 * problem.data_kappa(lines) < _RESOLVED**2)
    if not doubted.any() or (doubted.sum() > _LOOK_AHEAD and not is_white(lines)):
        return None  # a crowd that leaves no white residual will be judged under another model
    for index in lines.heights.argsort():
        if doubted[index]:
            reduced = problem.without(lines, np.arange(lines.order) == index)
            if not is_line(problem, lines, reduced):
                return reduced
    return None
