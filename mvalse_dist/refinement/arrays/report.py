"""The estimate of a line array or a short record, read off the account that has won."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.estimate import Estimate
from mvalse_dist.model.line import Line
from mvalse_dist.model.von_mises import kappa_of
from mvalse_dist.refinement.arrays.findings import findings, is_far_off, is_ideal
from mvalse_dist.refinement.arrays.intervals import covariance
from mvalse_dist.refinement.arrays.likelihood import Lines
from mvalse_dist.refinement.arrays.problem import Problem
from mvalse_dist.refinement.arrays.score import threshold
from mvalse_dist.refinement.arrays.solution import Solution
from mvalse_dist.refinement.arrays.spreads import spreads
from mvalse_dist.refinement.arrays.weights import noise_level, weights_of
from mvalse_dist.refinement.noise.learning import Menu
from mvalse_dist.refinement.sample import Sample, adjoint, row_energies


def estimate_of(problem: Problem, whole: Sample, menu: Menu, solution: Solution) -> Estimate:
    """`whole` is the sample with all its channels."""
    lines, split, manifold = solution.lines, solution.lines.split, whole.manifold
    assert isinstance(manifold, Line)
    level, all_variances = noise_level(lines), np.abs(covariance(problem, lines).diagonal())
    weights = weights_of(lines, level)
    variances, powers, widths = all_variances[: lines.order], weights.powers, np.zeros(lines.order)
    shape_variances = np.zeros(lines.places.free.shape)
    shape_variances[lines.places.free] = all_variances[lines.order :]
    price = threshold(problem, split)[0]
    spread = []
    if not problem.exact:
        spread = list(spreads(lines, weights.covariance, level, variances, price))
    cautions = [] if spread else list(_cautions(lines, weights.covariance, menu))
    if spread:
        kept = ~np.any([each.members for each in spread], axis=0)
        places = lines.places.only(kept).plus(np.array([each.centre for each in spread]))
        energies = ((adjoint(lines.steering) @ lines.steering) * weights.covariance.T).real
        lines = Lines(split, places)
        totals = [energies[np.ix_(each.members, each.members)].sum() for each in spread]
        powers = np.r_[powers[kept], totals / row_energies(lines.steering.T)[kept.sum() :]]
        variances = np.r_[variances[kept], [each.variance for each in spread]]
        widths = np.r_[widths[kept], [each.width for each in spread]]
        shape_variances = np.vstack(
            (shape_variances[kept], np.zeros((len(spread), manifold.n_shapes)))
        )
        weights = weights_of(lines, level)

    envelopes, span = manifold.envelopes(lines.places.shapes), np.ptp(manifold.geometry.positions)
    sensor_noise = row_energies(whole.factor)  # all of a broken channel is noise
    rows, noise = split.sample.rows, split.evenness.noise
    sensor_noise[rows] = level * split.noise_shares
    beams = floor = None
    if split.response is not None:
        back = np.eye(len(rows)) if noise.whitener is None else adjoint(noise.whitener)
        beams = np.zeros((whole.n_sensors, lines.order), complex)
        beams[rows] = back @ lines.steering
        # The variance of white noise that would hide a line there as well.
        frequencies = np.linspace(-np.pi, np.pi, 2 if noise.family is None else 257)
        seen = row_energies(split.seen(manifold.steering(frequencies)).T)
        floor = np.array([frequencies, level * len(rows) / seen])
    ideal = is_ideal(solution) and not spread
    estimate = Estimate(
        frequencies=lines.points,
        kappa=np.array([kappa_of(variance) for variance in variances.tolist()]),
        powers=powers,
        gain=weights.gain,
        noise_variance=float(sensor_noise[rows].mean()),
        converged=solution.converged,
        model_fits=ideal,
        absorbed=not (is_far_off(solution.own) or (split.uneven and menu.asked != "auto")),
        effective_snapshots=whole.n_snapshots if ideal else _worth(lines, variances, level, powers),
        beams=beams,
        widths=widths + 2 * np.abs(envelopes.real) / span,
        width_std=4 * np.sqrt(shape_variances[:, 0]) / span,
        envelopes=envelopes if envelopes.any() else None,
        floor=floor,
        sensor_noise=sensor_noise,
        bad_sensors=solution.faults,
        findings=(*findings(solution), *cautions),
    )
    if (counted := problem.counts(lines.points)).all():
        return estimate
    # The lines that are left out must still be nulled.
    beams = (lines.steering if beams is None else beams) @ adjoint(weights.gain)
    nulling = replace(estimate, beams=beams, gain=np.eye(lines.order, dtype=complex))
    return nulling.chosen(np.flatnonzero(counted))


def _worth(lines: Lines, variances: Real, level: Real, powers: Real) -> float:
    """The snapshots in which sampling alone would give the most widened interval."""
    sample = lines.split.sample
    heights = powers * row_energies(lines.steering.T) / level + 1e-100
    turning = row_energies(lines.slopes.T)[: lines.order] / row_energies(lines.steering.T)
    counts = (1 + heights) / (2 * heights**2 * turning * variances + 1e-300)
    return float(np.clip(counts.min(initial=sample.n_snapshots), 1, sample.n_snapshots))


def _cautions(lines: Lines, powers: Complex, menu: Menu) -> Iterator[str]:
    sample = lines.split.sample
    if lines.order + 1 >= sample.n_sensors > 2:
        yield "The array may be full: it cannot show more lines than these."
    squares = np.abs(powers) ** 2
    coherent = np.triu(squares, 1) > 0.999 * np.sqrt(np.outer(*2 * [squares.diagonal()]))
    if coherent.any() and sample.shows_its_noise and not sample.real:
        yield (
            "Some lines are fully coherent. They may be echoes of one source, or one source and "
            "swapped cables."
        )
    if menu.sensors and lines.places.free[:, 1].any():
        yield "A line has a curved front, as that of a source that is near."
