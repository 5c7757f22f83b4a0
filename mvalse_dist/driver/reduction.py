"""Adding up the shards' sums, and the greedy support search that is built on them."""

from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np

from mvalse_dist.driver.components import Components
from mvalse_dist.model.arrays import Mask, Real
from mvalse_dist.model.support import supports_along
from mvalse_dist.workers.pool import Pool
from mvalse_dist.workers.sums import Filter, Parameters, WeightSums, delta_sums, weight_sums


def reduce_weight_sums(
    pool: Pool, noise_variance: float, now: Filter, before: Filter
) -> WeightSums:
    """One round: the sums of η, ν and τ over all snapshots, added in shard order."""
    answers = pool.map(weight_sums, noise_variance, now, before)
    return reduce(lambda total, more: WeightSums(*map(add, total, more)), answers)


def reduce_deltas(
    pool: Pool,
    n_snapshots: int,
    components: Components,
    parameters: Parameters,
    flips: Sequence[int],
) -> tuple[Mask, Real]:
    """One round: the supports on the way through `flips`, and Δ_k at each, (len(flips) + 1, N)."""
    sums = reduce(
        add, pool.map(delta_sums, components.steering, components.matrix_j, parameters, flips)
    )
    active = supports_along(flips, sums.shape[1])
    # Every snapshot has counted the prior odds of the support, which all of them share.
    surplus = (n_snapshots - 1) * parameters.log_odds
    return active, sums + np.where(active, surplus, -surplus)


def search_support(
    pool: Pool, n_snapshots: int, components: Components, parameters: Parameters, guess: list[int]
) -> tuple[Mask, list[int]]:
    """From the empty support, make the flip that raises ln Z most, until none does.

    Returns the support and the flips that led to it. A round for each flip would be slow, so a
    round asks for a whole guessed path, and another follows only where the search leaves it.
    The guess changes the number of rounds, never the answer.
    """
    n_sensors, size = components.steering.shape
    path: list[int] = []
    while True:
        supports, deltas = reduce_deltas(pool, n_snapshots, components, parameters, guess)
        if len(guess) >= n_sensors - 1:  # K stays under M
            full = supports.sum(axis=1, keepdims=True) >= n_sensors - 1
            deltas[full & ~supports] = -np.inf
        for step in range(len(path), len(guess) + 1):
            support, delta = supports[step], deltas[step]
            best = int(delta.argmax())
            # The bound on the length ends a cycle that rounding could start.
            if not delta[best] > 0 or step >= 4 * size:
                return support, path
            path.append(best)
            if guess[step : step + 1] != [best]:
                break
        likely = [k for k in np.argsort(-delta).tolist() if delta[k] > 0 and k not in path]
        guess = path + likely
