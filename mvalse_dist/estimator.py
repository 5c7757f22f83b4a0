"""A whole fit, once the shards have been read."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from mvalse_dist.checks import check_data, check_result
from mvalse_dist.driver.mvalse import mvalse
from mvalse_dist.model.arrays import Real
from mvalse_dist.model.estimate import Estimate
from mvalse_dist.model.geometry import Geometry
from mvalse_dist.model.priors import overlap
from mvalse_dist.model.steering import wrap
from mvalse_dist.model.von_mises import VonMises, log_normaliser
from mvalse_dist.options import Options, common_step
from mvalse_dist.refinement.refine import refine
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
    with one_blas_thread() if data.factor.size < _SMALL_FACTOR else nullcontext():
        estimate = _run(pool if rounds else LocalPool([data]), data, options)
    result = Result(
        **vars(estimate),
        n_sensors=len(data.factor),
        n_snapshots=data.n_snapshots,
        workers=pool.workers,
        positions=options.positions,
        real=data.real,
        autocorrelation=Geometry(options.positions).lag_sums(data.factor) / data.n_snapshots,
        damped=not (options.refine or options.point_estimates),
    )
    check_result(result, options)
    return result


def _run(pool: Pool, data: Shard, options: Options) -> Estimate:
    """MVALSE on `pool`, then the refinement on `data`, which is all its shards in one.

    The estimate's frequencies ascend in [−π, π), and its phases are referred to position 0.
    """
    step = common_step(options.positions)
    geometry = Geometry((options.positions - options.positions.min()) // step)
    prior = options.prior
    if step > 1:  # such an array sees only step·θ
        options = replace(options, prior=VonMises(prior.mean * step, prior.kappa / step**2))

    if options.refine:
        # At the middle sensor a frequency and its weights are uncoupled, as the mean field assumes.
        geometry = geometry.centred()
    if options.order == 0:
        estimate = _no_lines(data)
    elif options.refine:
        tol, max_iter = max(options.tol, _HANDOVER_TOL), min(options.max_iter, _HANDOVER_ITERATIONS)
        estimate = mvalse(pool, data, geometry, replace(options, tol=tol, max_iter=max_iter))
    else:
        estimate = mvalse(pool, data, geometry, options)
    if options.refine:
        estimate = refine(estimate, data, geometry, options)

    frequencies = wrap(estimate.frequencies) / step
    kappa = estimate.kappa * step**2
    if step > 1 and prior:
        frequencies = _aliases_under(prior, frequencies, kappa, step)
    turn = np.exp(-1j * frequencies * (options.positions[0] - step * geometry.positions[0]))
    ascending = frequencies.argsort()
    return replace(
        estimate,
        frequencies=frequencies[ascending],
        kappa=kappa[ascending],
        powers=estimate.powers[ascending],
        gain=(turn[:, None] * estimate.gain * turn.conj())[np.ix_(ascending, ascending)],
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
