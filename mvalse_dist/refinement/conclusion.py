"""From a model of the sample to what is reported: the user's limits, the last steps, the doubt."""

from dataclasses import dataclass, replace

import numpy as np

from mvalse_dist.model.arrays import Real
from mvalse_dist.refinement.explanation import Explanation, noise_level
from mvalse_dist.refinement.guards import degenerate
from mvalse_dist.refinement.intervals import model_covariance, sensor_covariance, unbiased_noise
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.problem import Problem
from mvalse_dist.refinement.scoring import score
from mvalse_dist.refinement.selection import at_most, exactly
from mvalse_dist.refinement.steering_error import LARGEST_ERROR
from mvalse_dist.refinement.whiteness import is_white

BEYOND_DOUBT = 1e-6  # a warning must not be chance, even among thousands of fits


@dataclass(frozen=True)
class Conclusion:
    """The lines to report."""

    lines: Lines  # in the whitened sample, with their true powers
    noise: Real  # ν, (…)
    covariance: Real  # of the coordinates, (K·d, K·d)
    inflation: float  # the most by which an imperfection has raised a variance
    converged: bool
    ideal: bool  # whether the lines leave white noise
    absorbed: bool  # whether they leave only what the model has learned


def conclude(
    problem: Problem, found: Explanation, start: Real | None, tol: float, max_iter: int
) -> Conclusion:
    """Keep to `problem.most_lines`; with a `start`, have exactly that many."""
    sample = found.lines.sample
    most = min(problem.most_lines, sample.n_sensors - 1)
    problem = replace(problem, sample=sample, most_lines=most)
    lines = at_most(problem, found.lines) if start is None else exactly(problem, found.lines, start)
    problem = replace(problem, paired=problem.paired and _is_symmetric(lines.points))
    polished, converged = score(lines, problem.pull(lines), problem.paired, tol, max_iter)
    if lines.order and degenerate(polished).any():
        polished, converged = lines, True
    lines = polished

    white = is_white(lines)
    exact = white and not (found.error or found.noise.mismatch)
    reported, noise = lines, unbiased_noise(lines)
    if found.error:
        noise = np.asarray(noise_level(Lines(found.whitened, lines.points), found.noise))
        reported = Lines(found.whitened, lines.points, noise)
    prior_kappa = problem.priors_of(lines).kappa if problem.priors else 0.0
    if exact or not lines.order:
        covariance, inflation = model_covariance(lines, prior_kappa), 1.0
    else:
        covariance, inflation = _widened(lines, reported, prior_kappa)
    absorbed = found.noise.credible and found.error < LARGEST_ERROR
    absorbed &= (
        white
        or is_white(lines, BEYOND_DOUBT)
        or (bool(found.error or found.noise.mismatch) and found.leaves_noise)
    )
    return Conclusion(
        reported, noise, covariance, inflation, converged, exact and found.noise.white, absorbed
    )


def _is_symmetric(points: Real) -> bool:
    return bool(np.allclose(np.sort(np.sin(points)), np.sort(-np.sin(points)), atol=1e-9))


def _widened(lines: Lines, reported: Lines, prior_kappa: Real | float) -> tuple[Real, float]:
    """The covariance that the sensors' disagreement shows, and never less than sampling gives."""
    sampling, seen = model_covariance(reported), sensor_covariance(lines)
    plain, shown = np.abs(sampling.diagonal()), seen.diagonal()
    variances = np.maximum(plain, shown)
    inflation = float((variances / plain).max())
    # The same error comes back in every group of a sequence, so it must not average out.
    scales = np.sqrt(1 / np.maximum(1 / variances, prior_kappa) / plain)
    return sampling * np.outer(scales, scales), inflation
