"""Algorithm 1 of the paper. It does not know whether one shard or many actors answer."""

import numpy as np

from mvalse_dist.driver.components import Components
from mvalse_dist.driver.reduction import reduce_weight_sums, search_support
from mvalse_dist.driver.startup import start
from mvalse_dist.model.arrays import Complex, Integer
from mvalse_dist.model.estimate import Estimate
from mvalse_dist.model.geometry import Geometry
from mvalse_dist.model.mode import ModeFinder
from mvalse_dist.options import Options
from mvalse_dist.workers.pool import Pool
from mvalse_dist.workers.shard import Shard
from mvalse_dist.workers.sums import Filter, Parameters, WeightSums


def mvalse(pool: Pool, data: Shard, geometry: Geometry, options: Options) -> Estimate:
    """Iterate until the reconstruction X̂ settles. `data`, all shards in one, serves the start."""
    n_snapshots, size = data.n_snapshots, options.n_components
    least_variance = data.rounding_level()
    parameters, components = start(data, geometry, options, least_variance)
    find_mode = ModeFinder(geometry.positions, geometry.grid)
    active, path = np.arange(size), list(range(min(size, options.most_lines) // 4))
    before, energy = Filter(components.steering[:, :0], np.zeros((0, 0))), np.nan

    converged, iterations = False, 0
    while not converged and iterations < options.max_iter:
        iterations += 1
        if options.order is None:
            support, path = search_support(pool, n_snapshots, components, parameters, path)
            active = support.nonzero()[0]
        now = Filter(components.steering[:, active], components.gain(active, parameters.ridge))
        sums = reduce_weight_sums(pool, parameters.noise_variance, now, before)

        updated = _update_parameters(parameters, sums, n_snapshots, size, least_variance)
        eta = sums.eta * (parameters.noise_variance / updated.noise_variance)
        parameters = updated
        coupling = sums.second_moment * (2 / parameters.noise_variance)
        _update_frequencies(components, active, eta, coupling, find_mode)

        converged = sums.change <= options.tol**2 * energy
        before, energy = now, sums.energy

    return Estimate(
        frequencies=components.means[active],
        kappa=components.kappas[active],
        powers=sums.second_moment.diagonal().real / n_snapshots,
        gain=components.gain(active, parameters.ridge),
        noise_variance=parameters.noise_variance,
        converged=converged,
        iterations=iterations,
    )


def _update_parameters(
    old: Parameters, sums: WeightSums, n_snapshots: int, size: int, least_variance: float
) -> Parameters:
    """ν and τ are the means of ν_l and τ_l, and λ = K/N, kept inside (0, 1)."""
    order = len(sums.second_moment)
    weight_variance = sums.weight_variance / n_snapshots if order else old.weight_variance
    return Parameters(
        noise_variance=max(sums.noise_variance / n_snapshots, least_variance),
        weight_variance=max(weight_variance, least_variance),
        activity=min(max(order, 1), size - 1) / size if size > 1 else 0.5,
    )


def _update_frequencies(
    components: Components, active: Integer, eta: Complex, coupling: Complex, find_mode: ModeFinder
) -> None:
    """Update each q(θ_i) in turn, given the new â_j of those before it.

    The shards summed η with the old â_j. It is linear in them, with coefficients `coupling`, so
    the driver corrects it without another round.
    """
    moved = components.steering[:, active]
    for column, index in enumerate(active.tolist()):
        corrected = eta[:, column] + moved[:, :column] @ coupling[:column, column]
        moved[:, column] -= components.update(
            index, find_mode(corrected, *components.priors[index])
        )
    components.recouple(active)
