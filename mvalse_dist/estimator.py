"""A whole fit, once the shards have been read."""

from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from mvalse_dist.checks import check_data, check_result, unexplained_power
from mvalse_dist.driver.mvalse import mvalse
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.estimate import Estimate
from mvalse_dist.model.geometry import Geometry
from mvalse_dist.model.line import Line
from mvalse_dist.model.priors import overlap, with_mirrors
from mvalse_dist.model.steering import distance, wrap
from mvalse_dist.model.von_mises import VonMises, log_normaliser
from mvalse_dist.options import Options
from mvalse_dist.refinement.arrays.channels import silent
from mvalse_dist.refinement.refine import refine
from mvalse_dist.refinement.sample import Sample
from mvalse_dist.result import Result
from mvalse_dist.workers.pool import LocalPool, Pool
from mvalse_dist.workers.shard import Shard, merge
from mvalse_dist.workers.sums import whole_shard
from mvalse_dist.workers.threads import one_blas_thread

# The refinement converges in a few steps from where MVALSE's slow approach to its limit begins.
_HANDOVER_TOL = 1e-2
_HANDOVER_ITERATIONS = 20
# Under this size of factor BLAS's threads gain little, and on a busy machine they lose much.
_SMALL_FACTOR = 2**21


def fit_pool(
    pool: Pool, options: Options, label: str, rounds: bool = True, data: Shard | None = None
) -> Result:
    """Fit shards that have been read. Without `rounds`, they are asked only once.

    `data` is all the shards in one, if the caller has gathered them already.
    """
    data = merge(pool.map(whole_shard)) if data is None else data
    check_data(data, label)
    options = options.folded() if data.real else options
    corrected = data if options.gains is None else _divided(data, options.gains)
    asked = pool if rounds and options.gains is None else LocalPool([corrected])
    with one_blas_thread() if data.factor.size < _SMALL_FACTOR else nullcontext():
        estimate = _run(asked, corrected, options)
    result = _result(estimate, data, corrected.factor, options, pool.workers)
    if data.n_snapshots > 1 or data.mean is None:  # the sums of several keep no phase
        result = replace(result, phases=np.zeros(0))
    elif estimate.phases is None:
        result = replace(result, phases=np.angle(result._shapes(data.mean)[0]))
    check_result(result, estimate, options, label)
    return result


def _divided(data: Shard, gains: Complex) -> Shard:
    gains = gains if gains.imag.any() else gains.real
    mean = None if data.mean is None else data.mean / gains
    return replace(data, factor=data.factor / gains[:, None], mean=mean)


def _run(pool: Pool, data: Shard, options: Options) -> Estimate:
    """MVALSE on `pool`, then the refinement on `data`, which is all its shards in one.

    The estimate's frequencies ascend in [−π, π), and its phases are referred to position 0.
    """
    step = options.step
    places = options.positions - options.positions.min()
    geometry = Geometry(places // step if step > 1 else places / step if step < 1 else places)
    prior = options.prior
    reach = options.reach * step if step >= 1 else np.pi
    if step != 1:  # such an array sees only step·θ
        options = replace(
            options,
            prior=VonMises(prior.mean * step, prior.kappa / step**2),
            band=options.band and (options.band[0] * step, options.band[1] * step),
            known=options.known * step,
        )

    if options.refine:
        # At the middle sensor a frequency and its weights are uncoupled, as the mean field assumes.
        geometry = geometry.centred()
        estimate = _with_known(pool, data, Line(geometry, min(reach, np.pi)), options)
    else:
        estimate = mvalse(pool, data, geometry, options) if options.order != 0 else _no_lines(data)
        dead = silent(Sample(data.factor, data.n_snapshots, Line(geometry), 0, data.real))
        estimate = replace(estimate, bad_sensors=dead)

    frequencies = wrap(estimate.frequencies) / step
    kappa = estimate.kappa * step**2
    if step > 1 and prior:
        frequencies = _aliases_under(prior, frequencies, kappa, int(step))
    turn = np.exp(-1j * frequencies * (options.positions[0] - step * geometry.positions[0]))
    left, trend = estimate.unexplained, estimate.trend
    if trend is not None and step != 1:  # it counts bins, and the span is rounded up to a step
        length = np.ptp(places) - estimate.onset * step
        trend = trend.copy()
        trend[:, 1] *= (np.ceil(length) + 1) / (np.ceil(length / step) + 1) / step
    return replace(
        estimate,
        frequencies=frequencies,
        kappa=kappa,
        gain=turn[:, None] * estimate.gain * turn.conj(),
        beams=None if estimate.beams is None else estimate.beams * turn.conj(),
        widths=None if estimate.widths is None else estimate.widths / step,
        wanders=None if estimate.wanders is None else estimate.wanders / step,
        spreads=None if estimate.spreads is None else estimate.spreads / step,
        width_std=None if estimate.width_std is None else estimate.width_std / step,
        unexplained=left and (left[0] / step, left[1] / step, left[2]),
        trend=trend,
        onset=estimate.onset * step,
        spectrum=None if estimate.spectrum is None else estimate.spectrum / [[step], [1]],
        floor=None if estimate.floor is None else estimate.floor / [[step], [1]],
    ).chosen(frequencies.argsort())


def _with_known(pool: Pool, data: Shard, manifold: Line, options: Options) -> Estimate:
    """An array holds a known line by its prior. If that line is too faint to show, by the order."""
    known, prior = VonMises(options.known, np.inf), options.prior
    if not known:
        return _refined(pool, data, manifold, options)
    known = with_mirrors(known) if data.real else known
    prior = VonMises(np.r_[prior.mean, known.mean], np.r_[prior.kappa, known.kappa])
    estimate = _refined(pool, data, manifold, options := replace(options, prior=prior))
    missing = distance(known.mean[:, None], estimate.frequencies).min(axis=1, initial=1) > 1e-9
    if not missing.any() or options.order is not None:
        return estimate
    order = min(len(estimate.frequencies) + int(missing.sum()), options.most_lines)
    return _refined(pool, data, manifold, replace(options, order=order))


def _refined(pool: Pool, data: Shard, manifold: Line, options: Options) -> Estimate:
    iterations = 0

    @cache
    def start() -> Real:
        nonlocal iterations
        if options.order == 0 or not manifold.geometry.whole:
            return np.zeros(0)
        tol, max_iter = max(options.tol, _HANDOVER_TOL), min(options.max_iter, _HANDOVER_ITERATIONS)
        brief = replace(options, tol=tol, max_iter=max_iter)
        found = mvalse(pool, data, manifold.geometry, brief)
        iterations = found.iterations
        return found.frequencies[np.argsort(-found.powers)]

    estimate = refine(start, data, manifold, options)
    return replace(estimate, iterations=iterations)


def _result(
    estimate: Estimate, data: Shard, factor: Complex, options: Options, workers: int
) -> Result:
    """`factor` is that of `data`, divided by any gains."""
    gains, geometry = options.gains, Geometry(options.positions)
    given: dict[str, Any] = {
        name: value for name, value in vars(estimate).items() if value is not None
    }
    given |= {
        "model_fits": estimate.model_fits,
        "effective_snapshots": estimate.effective_snapshots,
    }
    given["bad_sensors"] = tuple(sorted(estimate.bad_sensors))
    del given["absorbed"]
    if given.pop("unexplained", None):
        given["findings"] += (unexplained_power(estimate, options),)
    if not estimate.absorbed:
        given["findings"] += (
            "The model does not fit: the residual is not white. Intervals are widened.",
        )
    if gains is not None:
        given["gains"] = gains
        if estimate.sensor_noise is not None:
            given["sensor_noise"] = estimate.sensor_noise * np.abs(gains) ** 2
    lags = geometry.lag_sums(factor) / data.n_snapshots if geometry.whole else np.zeros(0, complex)
    return Result(
        **given,
        n_sensors=len(factor),
        n_snapshots=data.n_snapshots,
        workers=workers,
        positions=options.positions,
        real=data.real and not (gains is not None and gains.imag.any()),
        autocorrelation=lags,
        damped=not (options.refine or options.point_estimates),
        spacing=options.spacing,
        carrier=options.carrier,
        band=np.array(options.band or ()),
    )


def _no_lines(data: Shard) -> Estimate:
    nothing = np.zeros(0)
    noise_variance = data.mean_energy() / len(data.factor)
    return Estimate(nothing, nothing, nothing, np.zeros((0, 0)), noise_variance, True, 0)


def _aliases_under(prior: VonMises, frequencies: Real, kappa: Real, step: int) -> Real:
    """For each frequency, the alias that a prior expects, if there is one."""
    aliases = wrap(frequencies[:, None] + 2 * np.pi * np.arange(step) / step)
    agreement = overlap(aliases[..., None], kappa[:, None, None], prior.mean, prior.kappa).max(-1)
    best = np.where(agreement.max(axis=1) > log_normaliser(0) + 1e-9, agreement.argmax(axis=1), 0)
    return aliases[np.arange(len(aliases)), best]
