"""Resonances that noise drives. In many snapshots a learned floor follows them, and hides them."""

from dataclasses import replace

import numpy as np

from mvalse_dist.model.arrays import Real
from mvalse_dist.model.steering import distance
from mvalse_dist.refinement.broad.mixture import Mixture, Part
from mvalse_dist.refinement.broad.moves import first_guess
from mvalse_dist.refinement.broad.runs import LINK_BINS
from mvalse_dist.refinement.broad.shapes import PURE, WANDERING
from mvalse_dist.refinement.explanation import Explanation, of_mixture, scene_of
from mvalse_dist.refinement.noise.model import Noise
from mvalse_dist.refinement.noise.peaks import under_resonances
from mvalse_dist.refinement.problem import Problem

SLOW_BINS = 2.5

_NEAR_ENOUGH = 0.25  # as for any noise; Lorentz's tails are followed for only twelve bins


def with_resonances(problem: Problem, found: Explanation) -> Explanation | None:
    """`found`, with a line for each sharp peak of its floor, if that has any."""
    if found.error or not (resonant := under_resonances(found.noise, found.whitened)):
        return None
    floor, peaks = resonant
    # A rise towards 0 is the commonest floor of all.
    if distance(peaks, 0.0).min() < SLOW_BINS * problem.sample.manifold.bin_width:
        return None
    fits = (_fitted(problem, found, noise, peaks) for noise in (Noise(), floor))
    return next(filter(None, fits), None)


def _fitted(problem: Problem, found: Explanation, noise: Noise, peaks: Real) -> Explanation | None:
    """Its lines and those at the peaks, in this noise; None if they do not fit."""
    sample = noise.whiten(problem.sample)
    if not (scene := scene_of(problem, sample)):
        return None
    points, powers = found.lines.points, found.lines.weight_covariance.diagonal().real
    # Lines on a peak were a part of its shape.
    kept = distance(points[:, None], peaks).min(axis=1) > LINK_BINS * sample.manifold.bin_width
    kept &= (np.sin(points) > -1e-9) | (not sample.real)
    pairs = zip(powers[kept].tolist(), points[kept].tolist(), strict=True)
    level = float(np.linalg.svdvals(sample.factor)[-1]) ** 2 + sample.rounding
    best = Mixture(scene, [Part(PURE, power + 1e-6 * level, at) for power, at in pairs], level)
    for peak in peaks.tolist():
        best = Mixture(scene, [*best.parts, first_guess(best, WANDERING, [], peak)[0]], level)
    best = best.fitted().fitted()
    if best.mismatch > _NEAR_ENOUGH:
        return None
    return of_mixture(problem, best, replace(noise, mismatch=0.0), sample)
