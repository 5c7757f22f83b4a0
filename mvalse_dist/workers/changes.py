"""Whether sources move, or come and go: one batch is loud where another holds only noise."""

import numpy as np

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.workers.batches import NULL
from mvalse_dist.workers.kernel import unpack
from mvalse_dist.workers.shard import Shard

CHANGING = (
    "The sources move, or come and go, so one fit of all the data may blur, split or miss them. "
    "Follow them with track(data, window=…) or mvalse-dist track."
)
FEWEST_BATCHES = 4

_CHANCE = 1e-3  # that steady snapshots pass the threshold, before its margin
_MARGIN = 2  # a source that changes counts once it is as strong as the noise in its beam
_QUIET = 1.5  # times the noise: halfway to that


def changes(shard: Shard, lines: Complex) -> bool:
    """Of the batches that a pass noted. `lines` are the steering vectors that were found, M × K."""
    if shard.survey is None:
        return False
    counts, products = shard.survey.batches.counts, shard.survey.batches.products
    used = (counts > counts.max() / 4) & (np.einsum("bii->b", products) > 0)
    lines = lines[: products.shape[1]]
    if used.sum() < FEWEST_BATCHES or lines.shape[1] >= len(lines):
        return False
    batches = unpack(products[used]) / counts[used, None, None]
    count = counts[used].min() / (2 if shard.real else 1)
    if not disagreements(batches, count, bool(shard.worth)).any() or shard.glitches().size:
        return False
    # Tones that beat slowly turn the batches too, but keep their powers and leave the rest alone.
    beams = np.linalg.pinv(lines)
    powers = np.einsum("km,bmn,kn->bk", beams, batches, beams.conj()).real
    if len(beams) < 2 or (powers.max(axis=0) > _MARGIN * powers.min(axis=0)).any():
        return True
    rest = np.eye(len(lines)) - lines @ beams
    return bool(disagreements(rest @ batches @ rest, count, bool(shard.worth)).any())


def disagreements(batches: Complex, count: float, correlated: bool) -> Real:
    """Whether each of B covariances (B, M, M) is loud where each of four of them is quiet, (4, B).

    A batch's weak eigenvectors hold only noise. If the data is steady, so they do in any other
    batch, within the edge of Marchenko and Pastur's law for `count` snapshots. The level of the
    noise may drift, and so may that of any source that stays above it.
    """
    values, vectors = np.linalg.eigh(batches.mean(axis=0))
    live = vectors[:, values > NULL * values[-1]]  # without dead or copied channels
    batches, size = live.conj().T @ batches @ live, live.shape[1]
    if not 2 <= size <= count:
        return np.zeros((FEWEST_BATCHES, len(batches)), bool)
    values, vectors = np.linalg.eigh(batches)
    values = np.maximum(values, NULL * values.max())
    floors = values[:, size // 2 - 1]
    some = np.linspace(0, len(batches) - 1, FEWEST_BATCHES).round().astype(int)
    quiet = (vectors * (values < _QUIET * floors[:, None])[:, None])[some, None]
    stray = (np.sqrt(size) + np.sqrt(np.log(len(some) * len(batches) / _CHANCE))) / np.sqrt(count)
    limit = _MARGIN * (1 + stray) ** 2
    if correlated:  # the snapshots are then worth fewer, as the spread of the noise's values shows
        limit *= np.median(values[:, size // 2] / values[:, 0])
    limits = limit * np.maximum(floors[some, None], floors)
    room = np.eye(size) * limits[..., None, None] - quiet.conj().mT @ batches @ quiet
    try:
        np.linalg.cholesky(room)  # most data is steady, and this tells so far sooner
    except np.linalg.LinAlgError:
        return np.linalg.eigvalsh(room)[..., 0] < 0
    return np.zeros(limits.shape, bool)
