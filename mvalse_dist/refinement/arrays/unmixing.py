"""Sources beside directions of noise that are about as loud, such as the glow of a sky.

Each eigenvector is then a mixture of both, and only their whole span holds the steering vectors.
"""

from dataclasses import replace

import numpy as np

from mvalse_dist.refinement.arrays.likelihood import Lines, Places
from mvalse_dist.refinement.arrays.prices import weight_price
from mvalse_dist.refinement.arrays.split import Split
from mvalse_dist.refinement.sample import adjoint, row_energies


def unmixed(split: Split, places: Places) -> Split:
    """The split with its R directions turned, so that K < R of them lie nearest to these lines."""
    found, basis, order = split.evenness, Lines(split, places).basis, len(places.points)
    rank, size = int(found.rank), split.sample.n_sensors
    turn = adjoint(np.linalg.svd(adjoint(basis) @ split.directions)[2])
    for part in turn[:, :order], turn[:, order:]:
        part[:] = part @ np.linalg.eigh(adjoint(part) * split.heights @ part)[1]
    covariance, directions = adjoint(turn) * split.heights @ turn, split.directions @ turn
    heights = covariance.diagonal().real
    misses = np.maximum(1 - row_energies(adjoint(directions[:, :order]) @ basis), 0)
    variances = np.maximum(misses / (size - rank), split.sampling @ np.abs(turn[:, :order]) ** 2)
    shared = np.abs(covariance[order:, :order] / (heights[:order] - 1)) ** 2 / variances
    ranking, vectors, values = (
        np.argsort(-heights),
        found.vectors.astype(complex),
        found.values.copy(),
    )
    vectors[:, :rank], values[:rank] = directions[:, ranking], heights[ranking] * found.level
    price = split.price + float(weight_price(shared, rank).sum()) + order * (rank - order)
    return replace(split, evenness=replace(found, vectors=vectors, values=values), price=price)
