"""From MVALSE's lines to the right ones, with honest intervals. See docs/refinement.md."""

import numpy as np

from mvalse_dist.model.arrays import Real
from mvalse_dist.model.estimate import Estimate
from mvalse_dist.model.geometry import Geometry
from mvalse_dist.model.priors import with_mirrors
from mvalse_dist.model.von_mises import VonMises, kappa_of
from mvalse_dist.options import Options
from mvalse_dist.refinement.clutter import background
from mvalse_dist.refinement.guards import degenerate
from mvalse_dist.refinement.likelihood import Lines, Sample
from mvalse_dist.refinement.problem import Problem
from mvalse_dist.refinement.scoring import score, solve_information
from mvalse_dist.refinement.selection import select, select_exactly
from mvalse_dist.refinement.whiteness import echo_levels, effective_snapshots, is_white
from mvalse_dist.workers.shard import Shard


def refine(start: Estimate, data: Shard, geometry: Geometry, options: Options) -> Estimate:
    """Decide the order by a test, fit the lines jointly, and take κ from the joint information."""
    # At unit power, no product of variances can overflow.
    power = data.mean_energy() / geometry.n_sensors
    factor = data.factor / np.sqrt(power * data.n_snapshots)
    sample = Sample(factor, data.n_snapshots, geometry, data.rounding_level() / power, data.real)
    problem = _pose(sample, options)

    strongest_first = start.frequencies[np.argsort(-start.powers)]
    if options.order is None:
        lines = select(problem, strongest_first)
    else:
        lines = select_exactly(problem, strongest_first, options.order)
    lines, converged = _polish(problem, lines, options)

    fits = is_white(lines)
    kappa, inflation = _concentrations(problem, lines, fits)
    return Estimate(
        frequencies=lines.frequencies,
        kappa=kappa,
        powers=lines.weight_covariance.diagonal().real * power,
        gain=lines.weight_gain(),
        noise_variance=_unbiased_noise(lines) * power,
        converged=converged,
        iterations=start.iterations,
        model_fits=fits,
        effective_snapshots=data.n_snapshots / inflation,
    )


def _pose(sample: Sample, options: Options) -> Problem:
    priors = with_mirrors(options.prior) if sample.real else options.prior
    n_flat = max(options.n_components - len(priors), 0) + int((priors.kappa == 0).sum())
    paired = sample.real and options.order is None and options.most_lines > 1
    informative = VonMises(priors.mean[priors.kappa > 0], priors.kappa[priors.kappa > 0])
    return Problem(sample, informative, n_flat, options.most_lines, options.false_alarm, paired)


def _polish(problem: Problem, lines: Lines, options: Options) -> tuple[Lines, bool]:
    """Converge to `tol`, unless that would break a guard."""
    polished, converged = score(
        lines, problem.pull(lines), problem.paired, options.tol, options.max_iter
    )
    if lines.order and degenerate(polished).any():
        return lines, True
    return polished, converged


def _unbiased_noise(lines: Lines) -> float:
    """ν, given that each weight has used up one complex sample, and each frequency half of one."""
    spent = lines.order / (2 * lines.sample.n_snapshots)
    return lines.residual_energy / max(lines.free_dimensions - spent, 0.5)


def _concentrations(problem: Problem, lines: Lines, fits: bool) -> tuple[Real, float]:
    """κ of each line, and the most by which a misfit has inflated a variance."""
    count, identity = problem.sample.n_snapshots, np.eye(lines.order)
    information = lines.information() * (count * lines.noise / _unbiased_noise(lines))
    # Noise lends each line one unit of strength for each eigenvector, which tells nothing of θ.
    lent = len(lines.eigenvalues) / np.maximum(count * lines.strengths, 1e-300)
    own = np.maximum(1 - lent, 0.5)
    information *= np.outer(own, own)
    prior_kappa = problem.priors_of(lines).kappa
    if fits:
        variances, inflation = solve_information(information, prior_kappa, identity).diagonal(), 1.0
    else:
        unevenness = count / effective_snapshots(lines)
        # Phase errors move frequencies and gain errors do not; assume that all are of phase.
        echoes = 2 * echo_levels(lines) - 1
        levels = np.maximum(echoes, unevenness * lines.noise / lines.eigenvalues)
        # The sandwich estimate, from the variance that the gradient really has.
        inverse = solve_information(information, 0.0, identity)
        plain = inverse.diagonal()
        spread = (inverse @ lines.information(levels) @ inverse).diagonal() * count
        local_noise = np.maximum(background(lines, lines.frequencies)[0] / lines.noise, 1)
        variances = np.maximum(spread, plain * local_noise)
        inflation = min(float((variances / plain).max(initial=unevenness)), count)
        # The same error comes back in every group of a sequence, so it must not average out.
        variances = 1 / np.maximum(1 / variances, prior_kappa)
    return np.array([kappa_of(abs(variance)) for variance in variances.tolist()]), inflation
