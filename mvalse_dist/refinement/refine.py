"""The lines of a line array or a record, with honest intervals. See docs/refinement.md."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mvalse_dist.limits import MAX_ORDER
from mvalse_dist.model.arrays import Real
from mvalse_dist.model.estimate import Estimate
from mvalse_dist.model.line import Line
from mvalse_dist.model.priors import with_mirrors
from mvalse_dist.model.von_mises import VonMises
from mvalse_dist.options import Options
from mvalse_dist.refinement.channels import silent
from mvalse_dist.refinement.choice import Assumptions
from mvalse_dist.refinement.findings import fault_findings
from mvalse_dist.refinement.modelling import model
from mvalse_dist.refinement.noise.learning import MOST_SENSORS, is_uncorrelated, shows_its_noise
from mvalse_dist.refinement.problem import Problem
from mvalse_dist.refinement.records.axis import Axis
from mvalse_dist.refinement.records.known import Known
from mvalse_dist.refinement.records.outline import onset, slope
from mvalse_dist.refinement.records.record import Record
from mvalse_dist.refinement.records.report import estimate_of
from mvalse_dist.refinement.records.search import search
from mvalse_dist.refinement.records.spectrum import spectrum_to_draw
from mvalse_dist.refinement.reporting import estimate_of_model
from mvalse_dist.refinement.sample import Sample
from mvalse_dist.refinement.selection import with_room
from mvalse_dist.workers.shard import Shard

_SHORTEST_RECORD = 64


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
    if is_record(sample, options):
        estimate = _of_record(sample, manifold, options)
    else:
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
        estimate = estimate_of_model(problem, manifold, found, assumed, options)
    if estimate.spectrum is None and not manifold.geometry.whole:
        drawn = spectrum_to_draw(Axis(manifold.geometry.positions), factor.T, estimate.tapered)
        estimate = replace(estimate, spectrum=drawn)
    estimate = estimate.scaled(power)
    if data.worth:
        worth = f"The snapshots are worth about {float(f'{count:.2g}'):,.0f} independent ones."
        estimate = replace(estimate, findings=(*estimate.findings, worth))
    return estimate


def is_record(sample: Sample, options: Options) -> bool:
    """Whether the rows are better taken a few bins at a time than as the sensors of an array."""
    in_time = options.temporal or sample.real or sample.factor.shape[1] == 1
    size = sample.n_sensors
    if options.errors is not None:  # only the search of records weighs each sample
        return True
    if size > MOST_SENSORS or options.noise == "unequal":
        return size > MOST_SENSORS
    if in_time:
        return size >= _SHORTEST_RECORD
    return size > 96 and not (shows_its_noise(sample) and is_uncorrelated(sample))


def _of_record(sample: Sample, manifold: Line, options: Options) -> Estimate:
    size, positions = sample.n_sensors, manifold.geometry.positions
    dead = {} if options.temporal else silent(sample)
    dead = dead if 4 * len(dead) < size else {}
    kept = np.isin(np.arange(size), list(dead), invert=True)
    begins = (
        None
        if dead or options.errors is not None
        else onset(positions, sample.factor, _SHORTEST_RECORD)
    )
    kept &= positions >= (-np.inf if begins is None else begins)
    errors = None if options.errors is None else options.errors[kept]
    axis, factor = Axis(positions[kept], errors=errors), sample.factor[kept].T
    factor = np.ascontiguousarray(factor.real if sample.real else factor)
    trend = slope(axis.x, factor, axis.weights) * sample.real
    bins = axis.span / (2 * np.pi)
    reach = np.array([manifold.reach * bins])
    white = options.noise == "white"
    record = Record(
        (axis,),
        factor - trend,
        sample.n_snapshots,
        sample.rounding,
        options.false_alarm,
        reach,
        white,
        options.band and (options.band[0] * bins, options.band[1] * bins),
    )
    known = Known(record, options.known / (2 * np.pi) * axis.span) if options.known.size else None
    chosen = options.order is not None or options.max_order
    most = min(options.most_lines if chosen else MAX_ORDER, int(kept.sum()) - 1)
    priors = with_mirrors(options.prior) if sample.real else options.prior
    estimate = estimate_of(
        search(record, known=known),
        float(np.linalg.norm(trend)) ** 2 / len(axis.x),
        priors,
        most,
        options.order is not None,
    )
    late = [f"The first {size - kept.sum():,} samples are quiet, and the lines begin after them."]
    shares = 1.0 * ~np.isin(np.arange(size), list(dead))
    shares[kept] /= axis.weights
    turn = np.exp(-1j * estimate.frequencies * positions[kept].min())
    return replace(
        estimate,
        gain=turn[:, None] * estimate.gain * turn.conj(),
        onset=0.0 if begins is None else begins - positions.min(),
        sensor_noise=estimate.noise_variance * shares,
        model_fits=estimate.model_fits and bool(kept.all()),
        bad_sensors=dead,
        findings=(*fault_findings(dead), *late * (begins is not None), *estimate.findings),
    )


def _pose(sample: Sample, options: Options) -> Problem:
    priors = with_mirrors(options.prior) if sample.real else options.prior
    n_flat = max(options.n_components - len(priors), 0) + int((priors.kappa == 0).sum())
    paired = sample.real and options.most_lines > 1
    informative = VonMises(priors.mean[priors.kappa > 0], priors.kappa[priors.kappa > 0])
    return Problem(sample, informative, n_flat, options.most_lines, options.false_alarm, paired)
