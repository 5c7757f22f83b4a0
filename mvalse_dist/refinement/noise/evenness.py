"""What the eigenvalues of a whitened covariance say, before any line is sought.

The highest few may stand out of the noise. The others are as even as L snapshots leave them; or,
in a noise of no family, only as even as some smaller number L′ would leave them. Costs are in nats.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Complex, Integer, Real
from mvalse_dist.model.line import Line
from mvalse_dist.refinement.noise.model import Noise
from mvalse_dist.refinement.sample import Sample, adjoint

# One fit in some hundreds takes up a part of the model that is not there.
PART_PRICE = 5.0
# The price of each neper by which a direction that is no line stands over the noise: such things
# are common just over it, and a thousand times rarer 10 dB higher.
LOUD_PRICE = 3.0
_NARROW_BINS = 3


@dataclass(frozen=True)
class Evenness:
    """The eigenvectors of W·S·Wᴴ, of which the first `rank` stand out."""

    noise: Noise
    vectors: Complex  # (…, M, n)
    values: Real  # descending, with zeros for those that few snapshots lack, (…, M)
    rank: Integer  # (…)
    worth: float  # L′
    level: Real  # ν, the mean of the other values, (…)
    cost: float  # of the data, but for the directions of the eigenvectors that stand out
    blind_cost: float  # with those as random directions

    @property
    def standing(self) -> Real:
        """Whether each eigenvector stands out, (…, M)."""
        return np.arange(self.values.shape[-1]) < self.rank[..., None]


def evenness(sample: Sample, noise: Noise, rank: int | None = None, even: bool = False) -> Evenness:
    """The likeliest L′ and rank, unless the noise must be `even` or the `rank` is given."""
    size, count = sample.n_sensors, sample.n_snapshots
    vectors, values = _eigen(sample, noise)
    ranks = np.arange(max(min(size, int(count) - 1, vectors.shape[-1]), 1))
    rest = size - ranks
    levels = (values[..., ::-1].cumsum(axis=-1)[..., ::-1])[..., ranks] / rest
    logs = np.log(values)
    noise_logs = (logs[..., ::-1].cumsum(axis=-1)[..., ::-1])[..., ranks]
    unevenness = rest * np.log(levels) - noise_logs  # δ, for each rank, (…, R)
    # Each eigenvalue that stands out, over the level of each rank, (…, R, R).
    heights = np.maximum(values[..., None, ranks] / levels[..., None], 1 + 1e-9)
    stands = ranks < ranks[:, None]
    own = np.log1p(count * (1 - 1 / heights) ** 2) / 2
    costs = count * (logs.sum(axis=-1)[..., None] + unevenness) + (own * stands).sum(axis=-1)
    costs += noise_price(sample, noise) / sample.n_bins
    # Each has used up a snapshot, and the next is known from those that are left.
    costs -= rest * (ranks + (count - ranks) * np.log1p(-ranks / count))
    directions = (direction_costs(heights, 1 / size, size, count) * stands).sum(axis=-1)
    directions += (size - ranks / 2) * ranks + PART_PRICE * ranks / sample.n_bins

    worths, gains = np.array([count]), np.zeros((*costs.shape[:-1], 1, len(ranks)))
    if sample.shows_its_noise and not even:
        worths, gains = _uneven(sample, unevenness, noise.n_parameters / sample.n_bins)
        gains[..., 1:, :] -= LOUD_PRICE * (logs[..., ranks] - logs[..., -1:])[..., None, :]
    totals = (costs + directions)[..., None, :] - gains
    if rank is not None:
        totals = np.where(ranks == min(rank, ranks[-1]), totals, np.inf)
    best = int(sample.summed(totals.min(axis=-1)).argmin())
    chosen = totals[..., best, :].argmin(axis=-1)

    def at_rank(table: Real) -> Real:
        return np.take_along_axis(table, chosen[..., None], -1)[..., 0]

    return Evenness(
        noise,
        vectors,
        values,
        np.asarray(chosen),
        float(worths[best]),
        at_rank(levels),
        float(at_rank(costs - gains[..., best, :]).sum()),
        float(at_rank(totals[..., best, :]).sum()),
    )


def direction_costs(heights: Real, variances: Real | float, size: int, count: float) -> Real:
    """What it costs that eigenvectors of these `heights` are known only to within `variances`.

    Sampling alone turns one by λ / (L·(λ − 1)²) towards each dimension. A random direction has a
    variance of 1/M.
    """
    sampling = heights / (count * (heights - 1) ** 2)
    dimensions = size - 1 - np.arange(heights.shape[-1])
    loudness = LOUD_PRICE * np.log(heights) * size * variances
    return dimensions * np.log(np.maximum(variances / sampling, 1)) + loudness


def _eigen(sample: Sample, noise: Noise) -> tuple[Complex, Real]:
    vectors, singular, _ = np.linalg.svd(noise.whiten(sample.factor), full_matrices=False)
    values = np.zeros((*singular.shape[:-1], sample.n_sensors))
    values[..., : singular.shape[-1]] = singular**2
    gain = 1 if noise.whitener is None else (np.abs(noise.whitener) ** 2).sum(-1).max(-1)[..., None]
    return vectors, values + sample.rounding * gain + 1e-30


def noise_price(sample: Sample, noise: Noise) -> float:
    """Each parameter is known to about ±½ beforehand, and pays for all that the data adds."""
    price, count = 0.0, sample.n_snapshots
    scale = 1 + sample.real  # of the costs of real data, whose colours have half the freedom too
    if noise.sizes is not None:
        each = np.log1p(count * sample.n_bins / 2) / 2 + 2 * noise.sizes.var()
        price += scale * (PART_PRICE + (len(noise.sizes) - 1) * each)
    if noise.family is not None and noise.parameters is not None:
        price += scale * PART_PRICE + noise.family.read_off * np.log(count) / 2
        price += noise.parameters.size * np.log1p(count * sample.n_sensors / 4) / 2
        price += 2 * sample.n_sensors * max(narrow_peaks(sample, noise) - np.log(2), 0)
    return price


def narrow_peaks(sample: Sample, noise: Noise) -> float:
    """The summed height of a floor's, in nepers. Unpaid, two poles would pass for any line."""
    manifold = sample.manifold
    if not isinstance(manifold, Line) or noise.family is None or noise.whitener is None:
        return 0.0
    back = np.eye(manifold.n_sensors)[:, sample.rows] @ adjoint(noise.whitener)
    floor = -np.log(np.maximum(manifold.geometry.power(back), 1e-300))
    points = int(_NARROW_BINS * manifold.bin_width / manifold.geometry.grid[1]) | 1
    peaks = floor - scipy.ndimage.grey_opening(floor, min(points, len(floor) // 4), mode="wrap")
    return float(np.abs(np.diff(peaks)).sum() / 2)


def _uneven(sample: Sample, unevenness: Real, learned: float) -> tuple[Real, Real]:
    """Values of L′, L first; and what each gains over L at each rank: (R + 1,), (…, R + 1, R)."""
    count, ranks = sample.n_snapshots, np.arange(unevenness.shape[-1])
    rest, left = sample.n_sensors - ranks, count - ranks
    freedom = rest * (rest + 1) / 2 - 1 if sample.real else (rest**2 - 1) / 2
    freedom = np.maximum(freedom - learned / 2, 0)
    worths = rest / 3 + (freedom + 1e-9) / np.maximum(sample.pooled(unevenness), 1e-300)
    worths = np.clip(worths, rest, count)
    fewer = np.clip(worths[:, None], rest, left)
    gains = (left - fewer) * unevenness[..., None, :] - freedom * np.log(left / fewer)
    gains += _stirling(left, rest) - _stirling(fewer, rest)
    gains = gains * (freedom > 0) - PART_PRICE * (1 + sample.real) / sample.n_bins
    return np.r_[count, worths], np.concatenate((0 * gains[..., :1, :], gains), axis=-2)


def _stirling(count: Real, size: Integer) -> Real:
    """The log of Wishart's normaliser, less what it tends to in many snapshots."""
    x = np.minimum(size / count, 1 - 1e-12)
    exact = count**2 * ((3 * x - 2) * x / 4 - (1 - x) ** 2 / 2 * np.log1p(-x))
    return np.where(x < 1e-3, size**2 * x / 6, exact)
