"""From a model of a line array or a short record to its estimate."""

from dataclasses import replace

import numpy as np

from mvalse_dist.model.estimate import Estimate
from mvalse_dist.model.line import Line
from mvalse_dist.model.von_mises import kappa_of
from mvalse_dist.options import Options
from mvalse_dist.refinement.catalogue import entries_of, estimate_of
from mvalse_dist.refinement.choice import Assumptions
from mvalse_dist.refinement.conclusion import Conclusion, conclude
from mvalse_dist.refinement.findings import findings, noise_findings
from mvalse_dist.refinement.modelling import Model
from mvalse_dist.refinement.problem import Problem
from mvalse_dist.refinement.sample import Sample, adjoint, row_energies

_FLOOR_POINTS = 256


def estimate_of_model(
    problem: Problem, manifold: Line, found: Model, assumed: Assumptions, options: Options
) -> Estimate:
    """The lines, with their weights and noise on the scale that each sensor has."""
    if (gains := found.gains) is None:
        return _of_even_gains(problem, manifold, found, assumed, options)
    even = problem.on(problem.sample.divided(gains))
    estimate = _of_even_gains(even, manifold, found, assumed, options)
    assert estimate.beams is not None and estimate.sensor_noise is not None
    beams, sensor_noise = estimate.beams / gains[:, None], estimate.sensor_noise * gains**2
    return replace(estimate, beams=beams, sensor_noise=sensor_noise)


def _of_even_gains(
    problem: Problem, manifold: Line, found: Model, assumed: Assumptions, options: Options
) -> Estimate:
    fixed = None if options.order is None or assumed.start is None else assumed.start(None)
    conclusion = conclude(problem, found.explanation, fixed, options.tol, options.max_iter)
    estimate = _estimate(problem.sample, found, conclusion)
    if not (mixture := found.explanation.mixture):
        return estimate
    assert estimate.sensor_noise is not None
    trust = np.zeros(manifold.n_sensors)
    trust[found.rows] = estimate.noise_variance / estimate.sensor_noise[found.rows]
    broad = estimate_of(
        problem, entries_of(mixture), manifold.geometry.positions, trust, options.order is not None
    )
    if len(broad.frequencies) < (options.order or 0):
        return estimate
    if error := found.explanation.error:  # the mixture has seen lowered powers, and no disagreement
        assert broad.beams is not None
        powers = row_energies(broad.gain @ adjoint(broad.beams) @ problem.sample.factor)
        # A phase error that is linear along the array shifts every line. All of σ may be phase.
        shift = error**2 / (len(found.rows) * manifold.geometry.spread)
        broad = replace(broad, powers=powers, kappa=1 / (1 / broad.kappa + shift))
    if not mixture.scene.sample.spare:
        estimate = estimate.scaled(mixture.noise / float(conclusion.noise))
    return replace(
        broad,
        noise_variance=estimate.noise_variance,
        effective_snapshots=mixture.scene.sample.n_snapshots,
        floor=estimate.floor,
        sensor_noise=estimate.sensor_noise,
        bad_sensors=estimate.bad_sensors,
        findings=tuple(noise_findings(found)),
    )


def _estimate(sample: Sample, found: Model, conclusion: Conclusion) -> Estimate:
    lines, noise = conclusion.lines, found.explanation.noise
    whitened, level = lines.sample, float(conclusion.noise)
    sensor_noise = row_energies(sample.factor)  # all of a broken channel is noise
    shares = 1 if noise.shape is None or noise.trend else noise.shape.diagonal().real
    sensor_noise[found.rows] = level * shares
    beams = floor = None
    if whitened.response is not None or not found.untouched:
        beams = np.zeros((sample.n_sensors, lines.order), complex)
        back = np.eye(len(found.rows)) if whitened.response is None else adjoint(whitened.response)
        beams[found.rows] = back @ lines.steering
    if whitened.response is not None:
        # The variance of white noise that would hide a line there as well.
        frequencies = np.linspace(-np.pi, np.pi, _FLOOR_POINTS + 1 if noise.colour else 2)
        seen = row_energies(whitened.seen(whitened.manifold.steering(frequencies)).T)
        floor = np.array([frequencies, level * len(found.rows) / seen])
    return Estimate(
        frequencies=lines.points,
        kappa=np.array([kappa_of(abs(v)) for v in conclusion.covariance.diagonal().tolist()]),
        powers=lines.weight_covariance.diagonal().real,
        gain=lines.weight_gain(),
        noise_variance=float(sensor_noise[found.rows].mean()),
        converged=conclusion.converged,
        model_fits=conclusion.ideal and found.untouched,
        absorbed=conclusion.absorbed,
        effective_snapshots=max(whitened.n_snapshots / conclusion.inflation, 1.0),
        beams=beams,
        floor=floor,
        sensor_noise=sensor_noise,
        bad_sensors=found.faults,
        findings=tuple(findings(found, conclusion)),
    )
