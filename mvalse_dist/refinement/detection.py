"""The test that a line must pass, and where to look for the next one."""

import numpy as np
from numpy.typing import ArrayLike

from mvalse_dist.model.arrays import Mask, Real
from mvalse_dist.model.steering import distance, mirrors
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.problem import Problem
from mvalse_dist.refinement.significance import chance_of_set, chance_of_share
from mvalse_dist.refinement.whiteness import echo_levels, has_echoes, trusted_snapshots

# How the false alarms are spent; these chances overlap.
_ENERGY_BUDGET = 0.7
_COHERENT_BUDGET = 0.05
_SET_BUDGET = 0.3
_PEER_ALLOWANCE, _SINGLE_PEER_ALLOWANCE = 2.5, 10.0
_SURE = 0.01  # of the chance that is allowed
_PRIOR_REACH = 3  # standard deviations
CLEARANCE_BINS = 0.2
CLEAR = 20  # a log-likelihood ratio that noise does not reach


def is_line(problem: Problem, full: Lines, reduced: Lines) -> bool:
    """Whether `full` is better than `reduced` by more than noise would make it."""
    if full.order <= reduced.order:
        return False
    gaps = problem.sample.manifold.gaps(full.points, reduced.points)
    new = gaps.min(axis=1, initial=np.inf).argmax()
    lost = reduced.level * reduced.free_dimensions - full.level * full.free_dimensions
    gain = full.relative(lost[..., None] - problem.sample.rounding)
    if has_energy(problem, full, gain / _multiplicity(problem, full)[new])[new]:
        return True
    return bool(has_evidence(problem, full, reduced.cost - full.cost))


def has_energy(problem: Problem, lines: Lines, heights: ArrayLike) -> Mask:
    """The calibrated test: whether each of `lines`, at this height, is more than white noise."""
    return _chances(problem, lines, heights) < _allowance(problem, lines)


def _allowance(problem: Problem, lines: Lines) -> Real | float:
    """How much more, or less, lenient the company of other lines makes the test.

    A peak nearly as high as sure lines is likely one too, as MVALSE's shared τ also assumes. That
    counts most in one snapshot, where little lies between lines and noise. But there, many lines
    can fit noise so well that each seems sure given the rest, so the set must pass as a whole.
    """
    if lines.order < 2:
        return 1.0
    sample = problem.sample
    single = sample.n_snapshots <= 1 and sample.factor.ndim == 2
    if single:
        total = np.linalg.norm(sample.factor) ** 2 + sample.spare
        share = 1 - float(lines.level) * lines.free_dimensions / total
        size, places = lines.free_dimensions + lines.order, sum(sample.manifold.extent) / 2
        chance = chance_of_set(share, lines.order, size, places, problem.paired)
        if chance > _SET_BUDGET * problem.false_alarm:
            return 1.0 if problem.priors else 1 / _SINGLE_PEER_ALLOWANCE  # priors pin a set down
    chances = _chances(problem, lines, lines.heights)
    sure = chances <= (max(1, chances.min()) if single else _SURE)
    if not sure.any():
        return 1.0
    excess = lines.heights - lines.relative(lines.noise[..., None])
    peers = excess > np.median(excess[sure]) / 3
    return np.where(peers, _SINGLE_PEER_ALLOWANCE if single else _PEER_ALLOWANCE, 1.0)


def _chances(problem: Problem, lines: Lines, heights: ArrayLike) -> Real:
    """The chance that noise reaches each height, over the chance that is allowed."""
    sample = problem.sample
    count, multiplicity = sample.n_snapshots * sample.n_bins, _multiplicity(problem, lines)
    # Each coordinate of the other lines has used up one real number of the noise.
    rest = count * lines.free_dimensions - lines.points[1:].size / 2
    energy = np.maximum(heights - lines.relative(sample.rounding), 0) * multiplicity
    if sample.lowered and sample.n_bins > 1:  # what the errors leak does not average out over bins
        energy = np.maximum(energy - CLEAR / sample.n_snapshots, 0)
    share = energy / (energy + lines.free_dimensions)
    searched, budgets = _searches(problem, lines)
    turns, area = sample.manifold.extent
    # Real noise has half the freedom, and half the circle to show it in.
    half = 0.5 if problem.paired else 1.0
    own = count * multiplicity * half
    return chance_of_share(share, own, rest * half, turns * searched * half, area) / budgets


def has_evidence(problem: Problem, lines: Lines, strengths: ArrayLike) -> Mask:
    """The test for a line that shows mostly by being coherent with stronger ones.

    `strengths` are falls in the cost. Sensor errors make coherent residuals too, in every
    direction alike, so a line is measured against those that remain.
    """
    count = max(trusted_snapshots(lines) - lines.order, 0)
    level = echo_levels(lines).max(initial=1.0)
    statistic = np.maximum(np.multiply(strengths, count / level), 0)
    sample = problem.sample
    rest = lines.free_dimensions * sample.n_bins / (2 if sample.real else 1)
    own = max(float(lines.kept.sum()), 1)  # the line has a weight in each eigenvector
    if sample.n_bins > 1 and (sample.lowered or has_echoes(lines)):
        # A sensor's error is the same in every bin, so together they are one witness.
        statistic, rest, own = statistic / sample.n_bins, rest / sample.n_bins, own / sample.n_bins
        own = max(own, 1)
    share = statistic / (statistic + rest)
    if lines.dimensions > 1:  # each of the other lines has moved to take up a complex number
        spent = (lines.order - 1) / max(lines.evident_rank, 1)
        rest *= 1 - spent / (lines.free_dimensions * sample.n_bins)
    chance = chance_of_share(share, own, rest, *sample.manifold.extent)
    return chance < _COHERENT_BUDGET * problem.false_alarm


def _free(lines: Lines) -> Mask:
    """Where another line can be told from these; if nowhere, at least where none is, (G,)."""
    clear = ~lines.sample.manifold.near(lines.points, CLEARANCE_BINS)
    roomy = clear & (lines.sample.pooled(lines.room) > 1e-3)
    return roomy if roomy.any() else clear


def most_room(lines: Lines) -> Real:
    """The point whose steering vector the lines span least."""
    return lines.sample.manifold.grid[[(lines.sample.pooled(lines.room) * _free(lines)).argmax()]]


def candidates(problem: Problem, lines: Lines, most: int) -> Real:
    """Where the next line is most likely; and up to `most` − 1 other peaks that are as clear."""
    sample, manifold = problem.sample, problem.sample.manifold
    free = _free(lines)
    count = trusted_snapshots(lines) * sample.n_bins
    # The log-likelihood ratio of one more line, uncorrelated with the others, at each point.
    rise = np.maximum(lines.scan - 1, 0)
    excess, evidence = sample.pooled(rise), count * sample.pooled(rise - np.log1p(rise))
    merit = np.where(free, evidence + _log_prior_density(problem, lines), -np.inf)
    best = int(merit.argmax())

    if lines.eigenvalues.size and evidence[best] < CLEAR * sample.n_bins:
        echoes = np.where(free, count * sample.pooled(lines.scan_of(lines.coherent_residual)), 0)
        # Where errors pass for sampling, an echo that is no higher than theirs may be a line.
        margin = 2 * lines.order + (0 if sample.lowered else CLEAR)
        if echoes.max() > margin * sample.n_bins + evidence[best]:
            return manifold.grid[[echoes.argmax()]]

    chosen = [best]
    while len(chosen) < most:
        merit[manifold.near(manifold.grid[chosen[-1:]], 3)] = -np.inf
        peak = int(merit.argmax())
        if merit[peak] < CLEAR * sample.n_bins or excess[peak] < excess[best] / 4:
            break
        chosen.append(peak)
    return manifold.grid[chosen]


def _multiplicity(problem: Problem, lines: Lines) -> Real:
    """2 for a line that comes and goes with its mirror image, else 1."""
    if not problem.paired:
        return np.ones(lines.order)
    return np.where(mirrors(lines.points) == np.arange(lines.order), 1.0, 2.0)


def _searches(problem: Problem, lines: Lines) -> tuple[Real | float, Real | float]:
    """For each line, the share of the manifold that was searched, and its false alarms."""
    budget = _ENERGY_BUDGET * problem.false_alarm
    if not problem.priors:
        return 1.0, budget
    priors = problem.priors_of(lines)
    # Half of the false alarms go to the whole circle, and half are shared among the priors.
    budget /= 2 if problem.n_flat else 1
    inside = distance(lines.points, priors.mean) < _PRIOR_REACH * priors.std
    widths = 2 * _PRIOR_REACH * priors.std
    narrow = inside & (widths * len(problem.priors) < 2 * np.pi)
    return np.where(narrow, widths / (2 * np.pi), 1), budget / np.where(
        narrow, len(problem.priors), 1
    )


def _log_prior_density(problem: Problem, lines: Lines) -> Real | float:
    """Where the priors that no line has taken expect one, on the grid and up to a constant."""
    if not problem.priors:
        return 0.0
    manifold = problem.sample.manifold
    taken = problem.priors_of(lines)
    idle = ~np.isin(problem.priors.mean, taken.mean[taken.kappa > 0])
    # A peak is no narrower than a fraction of a bin, however narrow its prior.
    blurred = problem.priors.widened(manifold.bin_width / 6)
    density = np.full(len(manifold.grid), 1.0 if problem.n_flat else 1e-300)
    for mean, std in zip(blurred.mean[idle], blurred.std[idle], strict=True):
        bump = np.exp(-((distance(manifold.grid, mean) / std) ** 2) / 2)
        density += bump * (np.sqrt(2 * np.pi) / std / len(blurred))
    return np.log(density)
