"""The lines of a line array or a record, with honest intervals. See docs/refinement.md."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mvalse_dist.model.arrays import Real
from mvalse_dist.model.estimate import Estimate
from mvalse_dist.model.line import Line
from mvalse_dist.model.priors import with_mirrors
from mvalse_dist.model.von_mises import VonMises, kappa_of
from mvalse_dist.options import Options
from mvalse_dist.refinement.conclusion import Conclusion, conclude
from mvalse_dist.refinement.findings import findings
from mvalse_dist.refinement.modelling import Assumptions, Model, model
from mvalse_dist.refinement.problem import Problem
from mvalse_dist.refinement.sample import Sample, adjoint, row_energies
from mvalse_dist.refinement.selection import with_room
from mvalse_dist.workers.shard import Shard

_FLOOR_POINTS = 256


def refine(start: Callable[[], Real], data: Shard, manifold: Line, options: Options) -> Estimate:
    """Learn the noise and the array, decide the order by a test, and fit the lines jointly.

    `start` gives MVALSE's frequencies, strongest first. It is called only if they are of use.
    """
    # At unit power, no product of variances can overflow.
    power = data.mean_energy() / manifold.n_sensors
    factor = data.factor / np.sqrt(power * data.n_snapshots)
    count = data.worth or data.n_snapshots
    sample = Sample(factor, count, manifold, data.rounding_level() / power, data.real)
    problem = _pose(sample, options)
    assumed = Assumptions(
        noise=options.noise,
        sensors=not options.temporal,
        mean=None if data.mean is None else data.mean / np.sqrt(power),
        # Noise that came in after the gains has been divided by them.
        variances=None if options.gains is None else np.abs(options.gains) ** -2.0,
        start=start,
    )
    found = model(with_room(problem), assumed)
    fixed = None if options.order is None else start()
    conclusion = conclude(problem, found.explanation, fixed, options.tol, options.max_iter)
    estimate = _estimate(sample, found, conclusion).scaled(power)
    if data.worth:
        worth = f"The snapshots are worth about {float(f'{count:.2g}'):,.0f} independent ones."
        estimate = replace(estimate, findings=(*estimate.findings, worth))
    return estimate


def _pose(sample: Sample, options: Options) -> Problem:
    priors = with_mirrors(options.prior) if sample.real else options.prior
    n_flat = max(options.n_components - len(priors), 0) + int((priors.kappa == 0).sum())
    paired = sample.real and options.most_lines > 1
    informative = VonMises(priors.mean[priors.kappa > 0], priors.kappa[priors.kappa > 0])
    return Problem(sample, informative, n_flat, options.most_lines, options.false_alarm, paired)


def _estimate(sample: Sample, found: Model, conclusion: Conclusion) -> Estimate:
    lines, noise = conclusion.lines, found.explanation.noise
    whitened, level = lines.sample, float(conclusion.noise)
    sensor_noise = row_energies(sample.factor)  # all of a broken channel is noise
    sensor_noise[found.rows] = level * (1 if noise.shape is None else noise.shape.diagonal().real)
    beams = floor = None
    if whitened.response is not None or found.faults:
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
        model_fits=conclusion.ideal and not (found.faults or found.offsets),
        absorbed=conclusion.absorbed,
        effective_snapshots=max(whitened.n_snapshots / conclusion.inflation, 1.0),
        beams=beams,
        floor=floor,
        sensor_noise=sensor_noise,
        bad_sensors=found.faults,
        findings=tuple(findings(found, conclusion)),
    )
