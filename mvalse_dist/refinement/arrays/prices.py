"""What a line must gain, so that noise alone makes one no more often than `false_alarm` says."""

from functools import lru_cache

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


@lru_cache(maxsize=1024)
def line_price(
    size: float, count: float, extent: tuple[float, float], false_alarm: float
) -> tuple[float, float]:
    """The gain in nats, and the strength, of a line that noise matches with this chance."""
    deviations = np.geomspace(0.3, 300, 256)
    heights = np.minimum(1 + deviations / np.sqrt(count), size * (1 - 1e-3 / deviations))
    chances = chance_of_share(heights / size, count, count * (size - 1), *extent)
    falling = np.minimum.accumulate(np.log(np.clip(chances, 1e-300, 1e3)))
    height = float(np.interp(-np.log(false_alarm), -falling, heights))
    others = 1 - (height - 1) / max(size - 1, 0.5)
    gain = -count * (np.log(height) + (size - 1) * np.log(others))
    return float(gain), count * (height - others) ** 2 / (height * others)


def weight_price(squares: Real, choices: float) -> Real:
    """Of weights with these squared sizes, in standard deviations: each is chance, or it is free.

    A free one pays for its precision, and for being one of so many `choices`.
    """
    return np.minimum(squares, 1 + np.log(choices * np.maximum(squares, 1)))
