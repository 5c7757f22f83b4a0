"""How many independent snapshots the data is worth, from the scatter among batches of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Complex, Integer, Real
from mvalse_dist.workers.kernel import unpack

HEAD = 32
"""Batches cover only this many of the first sensors, so that their size does not grow with M."""
NULL = 1e-11
"""An eigenvalue under this share of the largest is rounding, as a dead or copied channel leaves."""

_MOST_BATCHES, _FEWEST_BATCHES, _SHORTEST_BATCH = 16, 4, 128
_CHANCE = 1e-5  # that independent snapshots are doubted
# Less than this changes an interval by under a tenth, and is not worth a remark.
_LEAST_INFLATION = 1.2


@dataclass(frozen=True)
class Batches:
    """B runs of consecutive snapshots.

    They end at multiples of a power of two, counted from the start of the whole input, so those of
    its pieces join into the same batches however it was split.
    """

    start: int  # the snapshot of the whole input at which the first begins
    counts: Integer  # (B,)
    products: Real  # the packed Y Yᴴ of the first `HEAD` sensors, (B, m, m)
    firsts: Complex  # the first snapshot of each, as a sample of ordinary ones, (B, M)


def batch_length(n_snapshots: int) -> int:
    """The power of two that cuts so many snapshots into 8 to 16 batches."""
    return max(1 << (max(n_snapshots - 1, 0) // _MOST_BATCHES).bit_length(), _SHORTEST_BATCH)


def join_batches(parts: Sequence[Batches]) -> Batches:
    """The batches of consecutive parts, at the length that suits them all."""
    counts = np.concatenate([part.counts for part in parts])
    middles = parts[0].start + counts.cumsum() - (counts + 1) // 2
    cells = middles // batch_length(int(counts.sum()))
    starts = np.flatnonzero(np.diff(cells, prepend=-1))
    products = np.concatenate([part.products for part in parts])
    return Batches(
        parts[0].start,
        np.add.reduceat(counts, starts),
        np.array([run.sum(axis=0) for run in np.split(products, starts[1:])]),
        np.concatenate([part.firsts for part in parts])[starts],
    )


def worth(batches: Batches, factor: Complex) -> float | None:
    """The number of independent snapshots, or None unless that is evidently under L.

    Whitened, the covariances of two batches of independent snapshots differ in each entry by a
    variance of 1/n + 1/n′. Only the weak eigenvectors are looked at, and only the median of their
    pairs, so what the sources do in time does not count. `factor` is that of all M sensors.
    """
    total, size = int(batches.counts.sum()), batches.products.shape[1]
    if len(batches.counts) < _FEWEST_BATCHES or total < 2 * size:
        return None
    gram = unpack(batches.products.sum(axis=0))
    if not np.isfinite(gram).all():
        return None
    values, vectors = np.linalg.eigh(gram)
    live = np.flatnonzero(values > NULL * values[-1])
    if len(live) < max(0.7 * size, 2):  # there is no noise
        return None
    floor = values[live[len(live) // 4]]
    weak = live[: max(len(live) // 2, int((values[live] < 2 * floor).sum()), 2)]
    whitener = vectors[:, weak] / np.sqrt(values[weak])
    whitened = whitener.conj().T @ unpack(batches.products) @ whitener

    # Each batch is taken at its own level, which may drift; silent ones and stubs are left out.
    levels = np.einsum("bii->b", whitened).real / len(weak)
    used = (levels > 1e-6) & (batches.counts > batches.counts.max() / 4)
    if used.sum() < _FEWEST_BATCHES:
        return None
    pairs = np.tri(len(weak), k=-1, dtype=bool)
    steps = np.diff(whitened[used][:, pairs] / levels[used, None], axis=0)
    inverse = 1 / batches.counts[used]
    scatter = (np.abs(steps) ** 2 / (inverse[1:] + inverse[:-1])[:, None]).mean(axis=0)

    # Each is about Gamma. Neighbouring steps share a batch, and a real entry is half a complex one.
    shape = len(steps) ** 2 / (1.5 * len(steps) - 0.5) / (1 if gram.imag.any() else 2)
    inflation = float(np.median(scatter)) * shape / scipy.special.gammaincinv(shape, 0.5)
    freedom = shape * max(len(scatter) / 2, 1)  # a median is as sure as the mean of half as many
    if inflation < max(scipy.special.gammainccinv(freedom, _CHANCE) / freedom, _LEAST_INFLATION):
        return None
    # More lines than `HEAD` can hold apart would leave no noise to look at.
    if len(factor) > size and floor > 4 * np.median(np.linalg.svd(factor, compute_uv=False)) ** 2:
        return None
    return max(total / float(inflation), 1.0)
