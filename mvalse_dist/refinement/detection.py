"""The test that a line must pass, and where to look for the next one."""

import numpy as np
from numpy.typing import ArrayLike

from mvalse_dist.model.arrays import Mask, Real
from mvalse_dist.model.steering import distance, mirrors
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.problem import Problem
from mvalse_dist.refinement.significance import chance_of_set, chance_of_share
from mvalse_dist.refinement.whiteness import echo_levels, trusted_snapshots

# How the false alarms are spent; these chances overlap.
_ENERGY_BUDGET = 0.7
_COHERENT_BUDGET = 0.05
_SET_BUDGET = 0.3
_PEER_ALLOWANCE, _SINGLE_PEER_ALLOWANCE = 2.5, 10.0
_SURE = 0.01  # of the chance that is allowed
_PRIOR_REACH = 3  # standard deviations
_CLEARANCE_BINS = 0.2


def is_line(problem: Problem, full: Lines, reduced: Lines) -> bool:
    """Whether `full` is better than `reduced` by more than noise would make it."""
    if full.order <= reduced.order:
        return False
    new = (
        distance(full.frequencies[:, None], reduced.frequencies).min(axis=1, initial=np.pi).argmax()
    )
    gain = reduced.residual_energy - full.residual_energy - problem.sample.rounding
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
    geometry, single = problem.sample.geometry, problem.sample.n_snapshots == 1
    if single:
        share = 1 - lines.residual_energy / geometry.n_sensors
        chance = chance_of_set(share, lines.order, geometry, problem.paired)
        if chance > _SET_BUDGET * problem.false_alarm:
            return 1.0 if problem.priors else 1 / _SINGLE_PEER_ALLOWANCE  # priors pin a set down
    chances = _chances(problem, lines, lines.heights)
    sure = chances <= (max(1, chances.min()) if single else _SURE)
    if not sure.any():
        return 1.0
    excess = lines.heights - lines.noise
    peers = excess > np.median(excess[sure]) / 3
    return np.where(peers, _SINGLE_PEER_ALLOWANCE if single else _PEER_ALLOWANCE, 1.0)


def _chances(problem: Problem, lines: Lines, heights: ArrayLike) -> Real:
    """The chance that noise reaches each height, over the chance that is allowed."""
    sample = problem.sample
    own = sample.n_snapshots * _multiplicity(problem, lines)
    # Each of the other frequencies has used up one real number of the noise.
    rest = sample.n_snapshots * lines.free_dimensions - (lines.order - 1) / 2
    energy = np.maximum(np.subtract(heights, sample.rounding), 0) * _multiplicity(problem, lines)
    share = energy / (energy + lines.residual_energy)
    widths, budgets = _searches(problem, lines)
    turns = widths * np.sqrt(sample.geometry.spread)
    if problem.paired:  # real noise has half the freedom, and half the circle to show it in
        return chance_of_share(share, own / 2, rest / 2, turns / 2) / budgets
    return chance_of_share(share, own, rest, turns) / budgets


def has_evidence(problem: Problem, lines: Lines, strengths: ArrayLike) -> Mask:
    """The test for a line that shows mostly by being coherent with stronger ones.

    `strengths` are falls in the cost. Sensor errors make coherent residuals too, in every
    direction alike, so a line is measured against those that remain.
    """
    count = max(trusted_snapshots(lines) - lines.order, 0)
    level = echo_levels(lines).max(initial=1.0)
    statistic = np.maximum(np.multiply(strengths, count / level), 0)
    rest = lines.free_dimensions / (2 if problem.sample.real else 1)
    turns = 2 * np.pi * np.sqrt(problem.sample.geometry.spread)
    chance = chance_of_share(statistic / (statistic + rest), lines.order, rest, turns)
    return chance < _COHERENT_BUDGET * problem.false_alarm


def candidates(problem: Problem, lines: Lines, most: int) -> Real:
    """Where the next line is most likely; and up to `most` − 1 other peaks that are as clear."""
    geometry = problem.sample.geometry
    free = (lines.room > 1e-3 * geometry.n_sensors) & ~_near(
        lines, lines.frequencies, _CLEARANCE_BINS
    )
    noise = lines.residual_energy / lines.free_dimensions
    excess = lines.scan / noise - 1
    # The log-likelihood ratio of one more line, uncorrelated with the others, at each frequency.
    rise = np.maximum(excess, 0)
    evidence = trusted_snapshots(lines) * (rise - np.log1p(rise))
    merit = np.where(free, evidence + _log_prior_density(problem, lines), -np.inf)
    best = int(merit.argmax())

    if lines.eigenvalues.size and evidence[best] < 20:
        echoes = geometry.spectrum(geometry.lag_sums(lines.coherent_residual)) / lines.room
        echoes = np.where(free, echoes * (trusted_snapshots(lines) / noise), 0)
        if echoes.max() > 20 + 2 * lines.order + evidence[best]:
            return geometry.grid[[echoes.argmax()]]

    chosen = [best]
    while len(chosen) < most:
        merit[_near(lines, geometry.grid[chosen[-1:]], 3)] = -np.inf
        peak = int(merit.argmax())
        if merit[peak] < 20 or excess[peak] < excess[best] / 4:
            break
        chosen.append(peak)
    return geometry.grid[chosen]


def _near(lines: Lines, frequencies: Real, bins: float) -> Mask:
    """The points of the grid within so many bins of any of the frequencies."""
    geometry = lines.sample.geometry
    spacing = geometry.grid[1]
    reach = int(bins * geometry.bin_width / spacing + 0.5)
    points = np.rint(frequencies / spacing).astype(int)[:, None] + np.arange(-reach, reach + 1)
    mask = np.zeros(len(geometry.grid), bool)
    mask[points % len(mask)] = True
    return mask


def _multiplicity(problem: Problem, lines: Lines) -> Real:
    """2 for a line that comes and goes with its mirror image, else 1."""
    if not problem.paired:
        return np.ones(lines.order)
    return np.where(mirrors(lines.frequencies) == np.arange(lines.order), 1.0, 2.0)


def _searches(problem: Problem, lines: Lines) -> tuple[Real | float, Real | float]:
    """For each line, the width in which it was looked for, and that search's false alarms."""
    budget = _ENERGY_BUDGET * problem.false_alarm
    if not problem.priors:
        return 2 * np.pi, budget
    priors = problem.priors_of(lines)
    # Half of the false alarms go to the whole circle, and half are shared among the priors.
    budget /= 2 if problem.n_flat else 1
    inside = distance(lines.frequencies, priors.mean) < _PRIOR_REACH * priors.std
    widths = 2 * _PRIOR_REACH * priors.std
    narrow = inside & (widths * len(problem.priors) < 2 * np.pi)
    return np.where(narrow, widths, 2 * np.pi), budget / np.where(narrow, len(problem.priors), 1)


def _log_prior_density(problem: Problem, lines: Lines) -> Real | float:
    """Where the priors that no line has taken expect one, on the grid and up to a constant."""
    if not problem.priors:
        return 0.0
    geometry = problem.sample.geometry
    taken = problem.priors_of(lines)
    idle = ~np.isin(problem.priors.mean, taken.mean[taken.kappa > 0])
    # A peak is no narrower than a fraction of a bin, however narrow its prior.
    blurred = problem.priors.widened(geometry.bin_width / 6)
    density = np.full(len(geometry.grid), 1.0 if problem.n_flat else 1e-300)
    for mean, std in zip(blurred.mean[idle], blurred.std[idle], strict=True):
        bump = np.exp(-((distance(geometry.grid, mean) / std) ** 2) / 2)
        density += bump * (np.sqrt(2 * np.pi) / std / len(blurred))
    return np.log(density)
