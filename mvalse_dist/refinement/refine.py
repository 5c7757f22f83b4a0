"""The lines of a line array or a record, with honest intervals. See docs/refinement.md."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mvalse_dist.model.arrays import Real
from mvalse_dist.model.estimate import Estimate
from mvalse_dist.model.line import Line
from mvalse_dist.model.priors import with_mirrors
from mvalse_dist.model.von_mises import VonMises
from mvalse_dist.options import Options
from mvalse_dist.refinement.catalogue import highest_points
from mvalse_dist.refinement.channels import silent
from mvalse_dist.refinement.choice import Assumptions
from mvalse_dist.refinement.conclusion import BEYOND_DOUBT
from mvalse_dist.refinement.explanation import Explanation
from mvalse_dist.refinement.modelling import Model, model, of_sensors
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
from mvalse_dist.refinement.reporting import estimate_of_model, on_all_rows, without_rise
from mvalse_dist.refinement.sample import Sample
from mvalse_dist.refinement.search import prune
from mvalse_dist.refinement.selection import with_room
from mvalse_dist.refinement.whiteness import is_white
from mvalse_dist.workers.shard import Shard

_SHOW_STEADY = 8  # snapshots; noise is as steady over so many once in ten thousand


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
    # A smaller array has its channels looked at with its noise.
    if size > MOST_SENSORS and assumed.sensors and 0 < 4 * len(dead := silent(sample)) < size:
        kept = np.isin(np.arange(size), list(dead), invert=True)
        alive, assumed = of_sensors(problem, assumed, kept)
        return on_all_rows(
            _search(alive, manifold.of_sensors(kept), assumed, options), manifold, dead
        )
    if size > SHORTEST and options.noise != "unequal" and problem.n_flat:
        mean = assumed.mean if sample.n_snapshots >= _SHOW_STEADY else None
        sweep = Sweep(sample, manifold, problem.false_alarm, mean, options.noise == "white")
    is_array = (
        sweep is None
        or (size <= MOST_SENSORS and assumed.sensors and bool(silent(sample)))
        or (shows_its_noise(sample) and is_uncorrelated(sample))
    )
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
                return estimate_of_model(problem, manifold, found, assumed, options)
            # Only a large array can show errors of its own, and only in several snapshots.
            may_err = assumed.sensors and manifold.geometry.whole and sample.n_snapshots > 1
            if size > 2 * MOST_SENSORS or not may_err:
                return estimate_of_record(problem, sweep, entries, exact)

    found = model(with_room(problem), assumed)
    explanation = found.explanation
    if sweep and not (sweep.floor.flat or explanation.mixture or explanation.convincing):
        return estimate_of_record(problem, sweep, lines_of(sweep)[0], exact)
    estimate = estimate_of_model(problem, manifold, found, assumed, options)
    return (
        without_rise(estimate, manifold) if explanation.noise.flexible and not exact else estimate
    )


def _pose(sample: Sample, options: Options) -> Problem:
    priors = with_mirrors(options.prior) if sample.real else options.prior
    n_flat = max(options.n_components - len(priors), 0) + int((priors.kappa == 0).sum())
    paired = sample.real and options.most_lines > 1
    informative = VonMises(priors.mean[priors.kappa > 0], priors.kappa[priors.kappa > 0])
    return Problem(sample, informative, n_flat, options.most_lines, options.false_alarm, paired)
