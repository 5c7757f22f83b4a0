"""Fitting all lines at once, by Fisher scoring."""

import numpy as np

from mvalse_dist.model.arrays import Real
from mvalse_dist.model.manifold import Surface
from mvalse_dist.model.steering import mirrors
from mvalse_dist.model.von_mises import VonMises
from mvalse_dist.refinement.arrays.likelihood import Lines, Places
from mvalse_dist.refinement.arrays.problem import Problem

CLOSEST_BINS = 0.05
MOST_CANCELLATION = 8  # as of two lines in opposite phase, a quarter of a bin apart
_LONGEST_STEP = 0.4  # bins, or units of a shape


def descend(
    problem: Problem, lines: Lines, tol: float = 0.05, steps: int = 15
) -> tuple[Lines, bool]:
    """Step until the squared step is under `tol` posterior variances, and say whether it was.

    Lines stay apart, and their powers do not cancel much.
    """
    split, size = lines.split, lines.points.size
    longest = np.full(len(lines.owners), _LONGEST_STEP)
    longest[:size] *= split.sample.manifold.bin_width
    priors, last = problem.priors_of(lines), None
    for _ in range(steps if lines.order else 0):
        gradient, information = _along_rim(lines)
        # This damping bounds each coordinate's step alone, and vanishes at the optimum.
        damping = np.abs(gradient) / longest + 1e-12 * information.diagonal() + 1e-9
        if problem.priors:
            priors = problem.priors_of(lines)
            gradient[:size] += priors.kappa * np.sin(lines.points - priors.mean)
            damping[:size] += priors.kappa
        step = -np.linalg.solve(information + np.diag(damping), gradient)
        if problem.paired:
            step[:size] = (step[:size] - step[mirrors(lines.points)]) / 2
        gain = -float(gradient @ step)
        if gain <= tol or np.abs(step).max() < 1e-14:
            return lines, True
        if last is not None:
            step *= _secant_scale(*last, gradient)
        step = np.clip(step, -2 * longest, 2 * longest)
        before = lines.cost_at(lines.variances) + tension(lines, priors)
        # Near the optimum of a large sample, the cost changes by less than its own rounding.
        slack = 1e-15 * split.worth * split.sample.n_sensors * np.sum(lines.noise**-0.5)
        for _ in range(5):
            moved = Lines(split, _moved(lines, step))
            after = moved.cost_at(lines.variances) + tension(moved, priors)
            if after <= before + slack and _allowed(moved, lines):
                break
            step /= 3
        else:
            return lines, True
        if before - after <= tol / 10 and gain > 10 * slack:  # against an end, or a neighbour
            return moved, True
        lines, last = moved, (step, gradient, gain)
    return lines, not lines.order


def tension(lines: Lines, priors: VonMises) -> float:
    """What it costs that the lines stand away from their priors."""
    if not priors.kappa.any():
        return 0.0
    return 2 * float(priors.kappa @ np.sin((lines.points - priors.mean) / 2) ** 2)


def _moved(lines: Lines, step: Real) -> Places:
    (points, shapes, free), size = lines.places, lines.points.size
    shapes = shapes.copy()
    shapes[free] += step[size:]
    manifold = lines.split.sample.manifold
    return Places(manifold.moved(points, step[:size].reshape(points.shape)), shapes, free)


def _allowed(moved: Lines, lines: Lines) -> bool:
    return bool(moved.gaps.min() >= min(CLOSEST_BINS, lines.gaps.min())) and (
        moved.cancellation <= MOST_CANCELLATION or moved.cancellation <= lines.cancellation
    )


def _along_rim(lines: Lines) -> tuple[Real, Real]:
    """The gradient and the information, where lines that press against the rim can only slide."""
    gradient, information, size = lines.gradient.copy(), lines.information, lines.points.size
    if lines.dimensions == 1:
        return gradient, information
    manifold = lines.split.sample.manifold
    assert isinstance(manifold, Surface)
    outward = manifold.outward(lines.points)
    pressing = np.vecdot(outward, gradient[:size].reshape(outward.shape)) < 0
    normals = (np.eye(len(outward))[pressing, :, None] * outward).reshape(-1, size)
    blocked = np.pad(normals.T @ normals, (0, len(gradient) - size))
    free = np.eye(len(blocked)) - blocked
    return free @ gradient, free @ information @ free + blocked * information.diagonal().max()


def _secant_scale(step: Real, gradient: Real, gain: float, new_gradient: Real) -> float:
    """The curvature that the information foretold along the last step, over that which was met.

    It is near 1 where the model holds. Elsewhere, unscaled steps would crawl or oscillate.
    """
    met = float(step @ (new_gradient - gradient))
    foretold = float(step @ gradient) ** 2 / gain
    return min(max(foretold / met, 0.3), 3.0) if met > 0 else 1.0
