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
from mvalse_dist.refinement.catalogue import entries_of, estimate_of, highest_points
from mvalse_dist.refinement.conclusion import BEYOND_DOUBT, Conclusion, conclude
from mvalse_dist.refinement.explanation import Explanation
from mvalse_dist.refinement.findings import findings, noise_findings
from mvalse_dist.refinement.modelling import Assumptions, Model, model
from mvalse_dist.refinement.noise.learning import (
    MOST_SENSORS,
    is_uncorrelated,
    shows_its_noise,
)
from mvalse_dist.refinement.noise.model import Noise
from mvalse_dist.refinement.problem import Problem
from mvalse_dist.refinement.records.report import SHORTEST, estimate_of_record, lines_of
from mvalse_dist.refinement.records.spectra import Spectra
from mvalse_dist.refinement.records.sweep import Sweep
from mvalse_dist.refinement.records.trend import SLOW_BINS, STANDS_OUT
from mvalse_dist.refinement.sample import Sample, adjoint, row_energies
from mvalse_dist.refinement.search import prune
from mvalse_dist.refinement.selection import with_room
from mvalse_dist.refinement.whiteness import is_white
from mvalse_dist.workers.shard import Shard

_SHOW_STEADY = 8  # snapshots; noise is as steady over so many once in ten thousand
_FLOOR_POINTS = 256


def refine(
    start: Callable[[int | None], Real], data: Shard, manifold: Line, options: Options
) -> Estimate:
    """Learn the noise and the array, decide the order by a test, and fit the lines jointly.

    `start` gives MVALSE's frequencies, strongest first. It is called only if they are of use,
    with the rank of the lines' covariance if that is known.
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
    estimate = _search(problem, manifold, assumed, options)
    long = manifold.n_sensors > SHORTEST
    if estimate.spectrum is None and (long or not manifold.geometry.whole):
        spectra = Spectra(manifold.geometry)
        spectrum = spectra.of(factor, spectra.taper if long else None)
        estimate = replace(estimate, spectrum=spectra.drawn(spectrum))
    estimate = estimate.scaled(power)
    if data.worth:
        worth = f"The snapshots are worth about {float(f'{count:.2g}'):,.0f} independent ones."
        estimate = replace(estimate, findings=(*estimate.findings, worth))
    return estimate


def _search(problem: Problem, manifold: Line, assumed: Assumptions, options: Options) -> Estimate:
    """Search the sample whole; or a few bins at a time, if it is long or its floor is not flat."""
    sample, size, exact = problem.sample, manifold.n_sensors, options.order is not None
    sweep = None
    if size > SHORTEST and options.noise != "unequal" and problem.n_flat:
        mean = assumed.mean if sample.n_snapshots >= _SHOW_STEADY else None
        sweep = Sweep(sample, manifold, problem.false_alarm, mean, options.noise == "white")
    is_array = sweep is None or (shows_its_noise(sample) and is_uncorrelated(sample))
    if sweep and not is_array and (size > MOST_SENSORS or not sweep.floor.flat):
        entries, white = lines_of(sweep)
        if not white:
            return estimate_of_record(problem, sweep, entries, exact)
        # In white noise, the lines are then fitted all at once, as those of a short record are.
        roomy = with_room(problem)
        points = highest_points(roomy, entries)
        assumed = replace(assumed, start=lambda rank: points)
        if size > MOST_SENSORS and not problem.priors:
            lines = prune(roomy, roomy.refit(points))
            if is_white(lines, BEYOND_DOUBT):
                found = Model(Explanation(lines, Noise(), sample), np.arange(size))
                return _of_model(problem, manifold, found, assumed, options)
            if size > 4 * MOST_SENSORS or not assumed.sensors:
                return estimate_of_record(problem, sweep, entries, exact)

    found = model(with_room(problem), assumed)
    explanation = found.explanation
    if sweep and not (sweep.floor.flat or explanation.mixture or explanation.convincing):
        return estimate_of_record(problem, sweep, lines_of(sweep)[0], exact)
    estimate = _of_model(problem, manifold, found, assumed, options)
    return (
        _without_rise(estimate, manifold) if explanation.noise.flexible and not exact else estimate
    )


def _without_rise(estimate: Estimate, manifold: Line) -> Estimate:
    """Less the lines that only stand for the top of a floor that rises steeply towards 0."""
    assert estimate.floor is not None
    reach = SLOW_BINS * manifold.bin_width
    top, *sides = np.interp([0, -2 * reach, 2 * reach], *estimate.floor)
    widths = 0 if estimate.widths is None else estimate.widths
    slow = np.abs(estimate.frequencies) < reach + widths / 2
    clear = (estimate.powers * manifold.n_sensors > STANDS_OUT * top) & (widths == 0)
    rises = top > 4 * max(sides) and 4 * reach < np.pi
    return estimate.chosen(np.flatnonzero(~slow | clear)) if rises else estimate


def _of_model(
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
    if found.explanation.error:  # the mixture has seen lowered powers, and no disagreement
        assert broad.beams is not None
        powers = row_energies(broad.gain @ adjoint(broad.beams) @ problem.sample.factor)
        broad = replace(broad, powers=powers)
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
