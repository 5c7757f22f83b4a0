"""The lines of a line array or a record, with honest intervals. See docs/refinement.md."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.limits import MAX_ORDER
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.envelopes import hann
from mvalse_dist.model.estimate import Estimate
from mvalse_dist.model.line import Line
from mvalse_dist.model.priors import with_mirrors
from mvalse_dist.model.steering import wrap
from mvalse_dist.options import Options
from mvalse_dist.refinement.arrays import report
from mvalse_dist.refinement.arrays.channels import silent
from mvalse_dist.refinement.arrays.findings import fault_findings
from mvalse_dist.refinement.arrays.problem import Problem
from mvalse_dist.refinement.arrays.solution import solve
from mvalse_dist.refinement.noise.evenness import narrow_peaks
from mvalse_dist.refinement.noise.learning import Menu
from mvalse_dist.refinement.records.axis import Axis
from mvalse_dist.refinement.records.known import Known
from mvalse_dist.refinement.records.outline import onset, slope
from mvalse_dist.refinement.records.record import Record
from mvalse_dist.refinement.records.report import estimate_of
from mvalse_dist.refinement.records.search import search
from mvalse_dist.refinement.records.spectrum import spectrum_to_draw
from mvalse_dist.refinement.sample import Sample
from mvalse_dist.workers.shard import Shard

_SHORTEST_RECORD = 64
_SHORTEST_STEEP, _MOST_SENSORS = 100, 256
_STEEP = 14  # the floor of a range or a Doppler spectrum spans more; that of an array seldom does
_RESONANT = np.log(10)  # no floor rises by 10 dB and falls again within three bins


def refine(start: Callable[[], Real], data: Shard, manifold: Line, options: Options) -> Estimate:
    """Learn the noise and the array, decide the order by a test, and fit the lines jointly.

    `start` gives MVALSE's frequencies, strongest first. It is called only if they are of use.
    """
    # At unit power, no product of variances can overflow.
    power = data.mean_energy() / manifold.n_sensors
    factor = data.factor / np.sqrt(power * data.n_snapshots)
    count = data.worth or data.n_snapshots
    sample = Sample(factor, count, manifold, data.rounding_level() / power, data.real)
    mean = None if data.mean is None else data.mean / np.sqrt(power)
    estimate = None
    if not is_record(sample, options):
        estimate = _of_steep(sample, manifold, options) or _of_array(sample, mean, options, start)
    estimate = estimate or _of_record(sample, manifold, options)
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
    if in_time and options.noise != "unequal":
        return size >= _SHORTEST_RECORD
    return size > _MOST_SENSORS


def _of_steep(sample: Sample, manifold: Line, options: Options) -> Estimate | None:
    """The search of records, if the floor is steep and does not only seem so for crowded lines."""
    if sample.n_sensors < _SHORTEST_STEEP or options.noise != "auto":
        return None
    geometry, factor = manifold.geometry, sample.factor
    if sample.shows_its_noise:  # the lower half of the eigenvalues holds no line
        vectors, singular, _ = np.linalg.svd(factor, full_matrices=False)
        factor = (vectors * singular)[:, len(singular) // 2 :]
    beam = geometry.power(factor * hann(geometry.positions)[:, None])
    floor = scipy.ndimage.percentile_filter(beam, 30, len(beam) // 6, mode="wrap")
    if floor.max() < _STEEP * (floor.min() + sample.rounding * sample.n_sensors):
        return None
    found = _of_record(sample, manifold, options)
    steep = found.floor is not None and found.floor[1].max() > _STEEP * found.floor[1].min()
    return found if steep else None


def _of_array(
    sample: Sample, mean: Complex | None, options: Options, start: Callable[[], Real]
) -> Estimate | None:
    """None if there are resonances or a trend, which only the search of records can fit."""
    problem, menu = Problem.of(options, sample.real, start), Menu.of(options)
    solution = solve(problem, sample, menu, mean, options.tol, options.max_iter)
    split = solution.own.split
    peaks = narrow_peaks(split.sample, split.evenness.noise)
    bins = np.abs(wrap(solution.own.points)) / sample.manifold.bin_width
    slow = (
        sample.real and ((bins < 1 / 2) & ((bins > 0) | solution.own.places.free.any(axis=1))).any()
    )
    if (peaks > _RESONANT or slow) and sample.n_sensors >= _SHORTEST_RECORD / 2:
        return None
    return report.estimate_of(problem, sample, menu, solution)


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
