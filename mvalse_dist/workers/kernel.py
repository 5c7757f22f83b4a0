"""The one-pass kernel: Y Yᴴ of a block of snapshots."""

import numpy as np

from mvalse_dist.model.arrays import Complex


def gram(values: Complex) -> Complex:
    """Y Yᴴ in double precision. Shapes: (M, n) → (M, M)."""
    total = np.zeros((len(values), len(values)), complex)
    for start in range(0, values.shape[1], 2048):
        tile = values[:, start : start + 2048].astype(complex)
        total += tile @ tile.conj().T
    return total
