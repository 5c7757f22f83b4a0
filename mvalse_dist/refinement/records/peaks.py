"""Where the residual stands so far over the noise that a line is worth trying."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Integer, Mask, Real
from mvalse_dist.refinement.records.prices import Prices
from mvalse_dist.refinement.records.record import Record, box
from mvalse_dist.refinement.records.spectrum import Spectrum

_WIDTHS = 0, 3, 9, 27, 81, 243  # in bins
_PROMISING = 0.6  # of the price, since the grid and a wrong shape lose evidence
_RIPPLE = 0.3  # a broad peak that is lower than this is an error of the floor
_MOST_PEAKS = 512
_GHOST = 3  # times the sidelobe of a louder peak, or the leak of a louder floor


class Peak(NamedTuple):
    energy: float
    frequencies: Real
    width: float = 0.0
    gain: float = 0.0  # about what a line there would


def peaks(spectrum: Spectrum, prices: Prices, tried: Sequence[Peak], rough: bool) -> list[Peak]:
    """Loudest first, without those that were `tried` at about this evidence.

    A peak that may be the ghost of a louder one waits until that is taken out.
    """
    record, noise = spectrum.record, prices.noise
    ratio = spectrum.tapered / noise.level
    # A leak with a top of its own may be a fast decay.
    if spectrum.windowed:
        leak = scipy.ndimage.grey_opening(spectrum.leak, 2 * _WIDTHS[-2] + 1, mode="wrap")
        ratio = np.maximum(ratio, spectrum.plain / (noise.level + _GHOST * leak))
    ratio, n_axes = ratio.reshape(record.sizes), len(record.axes)
    widths = np.array([width for width in _WIDTHS if 16 * width < min(record.sizes)])
    smooth = [
        scipy.ndimage.uniform_filter(ratio, 2 * w + 1, mode="wrap").ravel() for w in widths[1:]
    ]
    smooth.insert(0, ratio.ravel())
    found = []
    for scale, width in enumerate(widths):
        bins, heights = max(width**n_axes * record.density, 1), smooth[scale]
        at = np.flatnonzero(
            heights > 1 + (1 + min(n_axes, 3)) / (noise.count * bins) ** 0.5 + _RIPPLE * bool(width)
        )
        if not len(at):
            continue
        # A ridge of the floor may be a line's own sidelobes, so a box has its tops in the power.
        at = _tops(record, heights if width or spectrum.windowed else spectrum.plain, at, width)
        heights, places = heights[at], record.frequencies(at)
        gains = noise.count * bins * (heights - 1 - np.log(heights))
        energies = (heights - 1) * noise.level[at] * bins
        price = prices.of_line(energies, places, np.full(places.shape, width), np.zeros(1, bool))
        wanted = (gains > _PROMISING * price + 3 * bool(width)) & (
            (at <= ratio.size // 2) | (not record.real)
        )
        wanted &= (np.abs(places) <= record.reach + 0.5).all(axis=1)
        wanted &= prices.matters(energies, places, width)
        for k, energy, gain in zip(at[wanted], energies[wanted], gains[wanted], strict=True):
            # A peak is as wide as it stays over half as high. A steep rise is another's.
            own = max(scale, 1)
            while (
                not rough
                and own + 1 < len(widths)
                and (smooth[own][k] - 1) / 2 < smooth[own + 1][k] - 1 < 2 * (smooth[own][k] - 1)
            ):
                own += 1
            found.append((-scale, energy, k, widths[own] / 2 if own > 1 else width / 2, gain))
    if found and tried:
        _, _, at, widths, gains = map(np.array, zip(*found, strict=True))
        found = list(compress(found, _untried(record, at, widths, gains, tried)))
    if not found:
        return []
    # The sharpest view of a peak stands for the others, and the loudest for its own skirts.
    _, energies, at, widths, gains = map(
        np.array, zip(*sorted(found)[::-1][:_MOST_PEAKS], strict=True)
    )
    places, heights = record.frequencies(at), energies / np.maximum(widths**n_axes, 1)
    gaps = np.linalg.norm(record.wrapped(places[:, None] - places), axis=-1)
    same = np.tril(gaps < 3 * np.maximum(widths[:, None], widths) + 1, -1).any(axis=1)
    cast = np.ones((1 + record.real, len(at), len(at)))
    for axis, along in zip(record.axes, places.T, strict=True):
        sidelobes = scipy.ndimage.maximum_filter1d(np.abs(axis.response) ** 2, 3, mode="wrap")
        cast *= sidelobes[axis.point(along[:, None] - np.array([[along], [-along]])[: len(cast)])]
    cast = cast.sum(axis=0) + (not rough) * (1 + widths) ** 2 / (1 + gaps**2)
    louder = (heights > heights[:, None]) & ((gains > gains[:, None]) | rough)
    clear = ~same & ~((_GHOST * cast * heights > heights[:, None]) & louder & ~same).any(axis=1)
    places = np.abs(places) if record.real else places
    return list(map(Peak, energies[clear], places[clear], widths[clear], gains[clear]))


def _untried(record: Record, at: Integer, widths: Real, gains: Real, tried: Sequence[Peak]) -> Mask:
    """Whether each promises more than any that was tried there. The top of a broad one drifts."""
    _, places, their_widths, promised = map(np.array, zip(*tried, strict=True))
    gaps = np.abs(record.wrapped(record.frequencies(at)[:, None] - places)).max(axis=-1)
    near = gaps <= 0.5 + 2 * np.minimum(widths[:, None], their_widths)
    return gains > 1.5 * (near * promised).max(axis=1)


def _tops(record: Record, values: Real, at: Integer, width: int) -> Integer:
    """Those of the points that are highest around. A box has too many others to filter them all."""
    if width or len(record.axes) == 1:
        tops = scipy.ndimage.maximum_filter(
            values.reshape(record.sizes), 2 * width + 5, mode="wrap"
        )
        return at[values[at] == tops.ravel()[at]]
    places = record.frequencies(at)
    whole = np.eye(len(record.axes))
    for step in *whole, *-whole, *box([np.array([0, -0.5, 0.5])] * len(whole))[1:]:
        higher = values[at] >= values[record.point(places + step)]
        at, places = at[higher], places[higher]
    return at
