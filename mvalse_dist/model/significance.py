"""How often noise alone would do as well as a line."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincc, gammaln, xlog1py, xlogy

from mvalse_dist.model.arrays import Real

# Beyond this the Beta distribution is normal enough to be rescaled, and its routines lose digits.
_LARGEST_SHAPE = 1e6


def chance_of_share(share: ArrayLike, own: ArrayLike, rest: float, turns: ArrayLike) -> Real:
    """The chance that noise gives the best frequency of a search so large a share of its energy.

    At a fixed frequency the share is Beta(`own`, `rest`), for these numbers of complex noise
    samples along the line and apart from it. Rice's formula adds the expected number of upward
    crossings as θ moves; `turns` is the width of the search times the standard deviation of the
    sensor positions. The arguments broadcast.
    """
    own = np.asarray(own, float)
    if rest <= 0.5:  # the lines can explain anything
        return np.ones(np.broadcast(share, own, turns).shape)
    mean = own / (own + rest)
    shrink = np.maximum(own / _LARGEST_SHAPE, 1)
    share = np.clip(mean + (share - mean) * np.sqrt(shrink), mean, 1)
    own, others = own / shrink, rest / shrink
    log_rate = (
        gammaln(own + others)
        - gammaln(own)
        - gammaln(others + 0.5)
        + xlogy(own - 0.5, share)
        + xlog1py(others - 0.5, -share)
    )
    chance = betaincc(own, others, share) + np.multiply(turns, np.exp(log_rate)) / np.sqrt(np.pi)
    return np.where(share > mean, chance, np.inf)
