"""Fitting all lines at once, by Fisher scoring on the evidence."""

from dataclasses import dataclass

import numpy as np

from mvalse_dist.model.arrays import Real
from mvalse_dist.model.manifold import Surface
from mvalse_dist.model.steering import mirrors, wrap
from mvalse_dist.refinement.guards import CLOSEST_BINS, separations
from mvalse_dist.refinement.likelihood import Lines

_LONGEST_STEP_BINS = 0.4
_HALVINGS = 6
# Lines may come closer than is allowed, so that the guards see that they meant to.
_COLLAPSED_BINS = 0.8 * CLOSEST_BINS


@dataclass(frozen=True)
class Pull:
    """The priors of K lines, as a term of the cost of one snapshot."""

    mean: Real | float = 0.0
    kappa: Real | float = 0.0

    def cost(self, lines: Lines) -> float:
        """−ln p(Y, θ) / L + const."""
        if not isinstance(self.kappa, np.ndarray):
            return lines.cost
        return lines.cost + 2 * float(self.kappa @ np.sin((lines.points - self.mean) / 2) ** 2)


def score(lines: Lines, pull: Pull, paired: bool, tol: float, max_steps: int) -> tuple[Lines, bool]:
    """Descend until the squared step is under `tol` posterior variances; say whether it was.

    `paired` lines stay mirror images. Stops early, unsettled, when two lines run into each other.
    """
    sample = lines.sample
    longest = _LONGEST_STEP_BINS * sample.manifold.bin_width
    partner = mirrors(lines.points) if paired else None
    last, shape = None, lines.points.shape
    surface = sample.manifold if len(shape) > 1 and isinstance(sample.manifold, Surface) else None
    for _ in range(max_steps if lines.order else 0):
        pulled = pull.kappa * np.sin(lines.points.ravel() - pull.mean)
        gradient, information = lines.gradient(), lines.information
        if surface is not None:
            gradient, information = _along_rim(surface.outward(lines.points), gradient, information)
        # This damping bounds each line's step alone, and vanishes at the optimum.
        damping = np.abs(gradient) / longest + pull.kappa
        gradient += pulled
        if partner is not None:
            gradient, damping = (gradient - gradient[partner]) / 2, (damping + damping[partner]) / 2
        step = -solve_information(information, damping, gradient)
        if partner is not None:  # rounding must not part them either
            step = (step - step[partner]) / 2
        gain = -float(gradient @ step)
        if gain * sample.n_snapshots <= tol or np.abs(step).max() < 1e-14:
            return lines, True

        if last is not None:
            step *= _secant_scale(*last, gradient)
        step = _without_crossing(lines, np.clip(step, -2 * longest, 2 * longest))
        # Near the optimum of a large sample, the cost changes by less than its own rounding.
        slack = 1e-14 * sample.n_sensors * np.sum((sample.n_sensors / lines.noise) ** 0.5)
        ceiling = pull.cost(lines) + slack
        for _ in range(_HALVINGS):
            moved = Lines(sample, sample.manifold.moved(lines.points, step.reshape(shape)))
            if pull.cost(moved) <= ceiling:
                break
            step /= 3
        else:
            return lines, True
        # Against the end of a line, the gradient never vanishes.
        taken = (moved.points - lines.points).ravel() if surface is None else step
        if -(gradient @ taken) * sample.n_snapshots <= tol / 1e3:
            return moved, True
        lines, last = moved, (step, gradient, gain)
        if separations(lines).min() < CLOSEST_BINS:
            return lines, False
    return lines, not lines.order


def solve_information(information: Real, diagonal: Real | float, right: Real) -> Real:
    """(information + diag(diagonal))⁻¹·right; a line without power gets a finite answer."""
    matrix = information.copy()
    matrix.flat[:: len(matrix) + 1] += diagonal + 1e-12 * information.diagonal() + 1e-60
    return np.linalg.solve(matrix, right)


def _along_rim(outward: Real, gradient: Real, information: Real) -> tuple[Real, Real]:
    """The gradient and the information, where lines that press against the rim can only slide."""
    pressing = np.vecdot(outward, gradient.reshape(outward.shape)) < 0
    if not pressing.any():
        return gradient, information
    normals = (np.eye(len(outward))[pressing, :, None] * outward).reshape(-1, outward.size)
    blocked = normals.T @ normals
    free = np.eye(len(blocked)) - blocked
    return free @ gradient, free @ information @ free + blocked * information.diagonal().max()


def _secant_scale(step: Real, gradient: Real, gain: float, new_gradient: Real) -> float:
    """The curvature that the information foretold along the last step, over that which was met.

    It is near 1 where the model holds. Elsewhere, unscaled steps would crawl or oscillate.
    """
    met = float(step @ (new_gradient - gradient))
    foretold = float(step @ gradient) ** 2 / gain
    return min(max(foretold / met, 0.2), 5.0) if met > 0 else 2.0


def _without_crossing(lines: Lines, step: Real) -> Real:
    """The step, shortened so that no two lines meet. On a surface they pass each other."""
    if lines.points.ndim > 1:
        return step
    gaps = wrap(lines.points[:, None] - lines.points)
    closing = np.sign(gaps) * (step - step[:, None])
    allowed = np.abs(gaps) - _COLLAPSED_BINS * lines.sample.manifold.bin_width
    too_far = (closing > allowed) & (closing > 0)
    return step * max((allowed[too_far] / closing[too_far]).min(initial=1.0), 0.0)
