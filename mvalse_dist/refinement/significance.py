"""How often noise alone would do as well as a line."""

import numpy as np
import scipy  # loads its submodules on first use
from numpy.typing import ArrayLike

from mvalse_dist.model.arrays import Real

# Beyond this the Beta distribution is normal enough to be rescaled, and its routines lose digits.
_LARGEST_SHAPE = 1e6


def chance_of_share(
    share: ArrayLike, own: ArrayLike, rest: float, turns: ArrayLike, area: float = 0.0
) -> Real:
    """The chance that noise gives the best frequency of a search so large a share of its energy.

    At a fixed frequency the share is Beta(`own`, `rest`), for these numbers of complex noise
    samples along the line and apart from it. Rice's formula adds the expected number of upward
    crossings as θ moves; `turns` is the width of the search times the standard deviation of the
    sensor positions. A search over a surface has an `area` too, which adds the next term of the
    expected Euler characteristic. The arguments broadcast.
    """
    own = np.asarray(own, float)
    if rest <= 0.5:  # the lines can explain anything
        return np.ones(np.broadcast(share, own, turns).shape)
    mean = own / (own + rest)
    shrink = np.maximum(own / _LARGEST_SHAPE, 1)
    share = np.clip(mean + (share - mean) * np.sqrt(shrink), mean, 1)
    own, others = own / shrink, rest / shrink
    log_rate = (
        scipy.special.gammaln(own + others)
        - scipy.special.gammaln(own)
        - scipy.special.gammaln(others + 0.5)
        + scipy.special.xlogy(own - 0.5, share)
        + scipy.special.xlog1py(others - 0.5, -share)
    )
    if area:
        height = 2 * others * share / np.maximum(1 - share, 1e-12)  # as a chi-square
        turns = turns + area * np.maximum(height - 2 * own + 1, 0) / np.sqrt(2 * np.pi * height)
    chance = scipy.special.betaincc(own, others, share) + np.multiply(
        turns, np.exp(log_rate)
    ) / np.sqrt(np.pi)
    return np.where(share > mean, chance, np.inf)


def chance_of_set(share: float, order: int, size: int, places: float, paired: bool) -> float:
    """The chance that the best K lines explain so large a share of `size` samples of noise.

    For one line, Rice's formula is close to a Beta tail with half a sample more, for the
    frequency, times a number of places. K lines can choose any K of those places.
    """
    freedom = 0.5 if paired else 1.0
    own, rest = 1.5 * order * freedom, (size - 1.5 * order) * freedom
    if rest <= 0:
        return 1.0
    places, chosen = places * freedom, order * freedom
    log_sets = (
        scipy.special.gammaln(places + 1)
        - scipy.special.gammaln(chosen + 1)
        - scipy.special.gammaln(max(places - chosen, 0) + 1)
    )
    with np.errstate(divide="ignore"):
        return float(
            np.exp(min(log_sets + np.log(scipy.special.betaincc(own, rest, max(share, 0))), 0))
        )
