"""Spread sources. The search draws one with a few lines side by side, like nodes of a quadrature.

Such lines are one source unless the data lack the next eigenvalue that a spread would have.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Complex, Mask, Real
from mvalse_dist.model.line import Line
from mvalse_dist.model.steering import wrap
from mvalse_dist.refinement.arrays.likelihood import Lines
from mvalse_dist.refinement.sample import adjoint

_WIDEST_GAP = 0.8  # bins, between the lines of one source


class Spread(NamedTuple):
    """One source."""

    members: Mask  # its lines
    centre: float
    width: float  # at half its height, in radians
    variance: float  # of the centre


def spreads(
    lines: Lines, covariance: Complex, level: Real, variances: Real, price: float
) -> Iterator[Spread]:
    """`covariance` is P and `level` is ν; `variances` are the lines', and `price` is a line's."""
    manifold, sample = lines.split.sample.manifold, lines.split.sample
    assert isinstance(manifold, Line)
    doubts = np.sqrt(variances) / manifold.bin_width
    near = lines.gaps < _WIDEST_GAP + np.minimum(doubts[:, None] + doubts, _WIDEST_GAP / 2)
    if not near.any():
        return
    powers = covariance / level
    count, labels = scipy.sparse.csgraph.connected_components(near)
    offsets = manifold.geometry.positions - manifold.geometry.positions.mean()
    lags = np.subtract.outer(offsets, offsets)
    # What does not rise and fall with any line, which no error of the array adds to.
    factor = lines.split.evenness.noise.whiten(sample.factor) / np.sqrt(level)
    own = factor - factor @ np.linalg.pinv(inside := adjoint(lines.basis) @ factor) @ inside
    clusters = list(labels == np.arange(count)[:, None])
    while clusters:
        members = clusters.pop()
        if (nodes := int(members.sum())) < 2 or len(offsets) < 3:
            continue
        waves = manifold.steering(lines.points[members])
        if lines.places.free.any():
            waves = waves * manifold.bend(lines.points[members], lines.places.shapes[members])
        values, vectors = np.linalg.eigh(waves @ powers[np.ix_(members, members)] @ adjoint(waves))
        first, second = np.maximum(values[:-3:-1], 1e-100)
        start = lines.points[members][lines.strengths[members].argmax()]
        slow = (vectors[:, -1] * np.exp(-1j * start * offsets))[offsets.argsort()]
        phases = np.unwrap(np.angle(slow))
        centre = float(start + np.polyfit(np.sort(offsets), phases, 1, w=np.abs(slow))[0])
        deviation = np.sqrt(second / (first + second) / manifold.geometry.spread)
        shares, modes = np.linalg.eigh(np.sinc(lags * (deviation * 3**0.5 / np.pi)))
        mode = lines.split.seen(modes[:, [-1 - nodes]] * manifold.steering(np.array([centre])))
        mode -= lines.basis @ (adjoint(lines.basis) @ mode)
        room = np.linalg.norm(mode) ** 2
        foretold = 1 + max(shares[-1 - nodes] / shares[-1], 0) * first * room
        seen = max(np.linalg.norm(adjoint(mode) @ own) ** 2 / room, 1)
        # A spread that is not even may have a few times less there.
        contradicted = _odds(lines, seen, 1 + (foretold - 1) / 4) > price / 2
        # Two sources, each a little spread, have less than that in the third eigenvalue.
        third = values[-3] / first * shares[-1] / max(shares[-3], 1e-300)
        contradicted |= nodes > 2 and third < 1 / 2
        shown = nodes > 2 or _odds(lines, 1, seen) > price
        # Two lines of unlike power, or two that are far apart, are a spread only if it shows.
        reach = (4 if shown else 2) * deviation + 2 * np.sqrt(variances[members])
        within = (np.abs(wrap(lines.points[members] - centre)) < reach).all()
        if within and deviation < manifold.bin_width / (2 if shown else 5) and not contradicted:
            centre = float(manifold.moved(np.array(centre), np.zeros(())))
            variance = deviation**2 / sample.n_snapshots + variances[members].min()
            # A normal spread has 2.5 times the third eigenvalue of an even one. Two lines cannot
            # tell them apart, and get a width between the two.
            even = third < 1.6
            width = deviation * np.sqrt(8 if nodes == 2 else 12 if even else np.log(256))
            yield Spread(members, centre, float(width), float(variance))
        else:
            places = wrap(lines.points - start)
            ascending = np.sort(places[members])
            lower = places <= ascending[np.diff(ascending).argmax()]
            clusters += [members & lower, members & ~lower] * bool((members & ~lower).any())


def _odds(lines: Lines, lower: float, higher: float) -> float:
    """How surely the snapshots tell one variance from another that is higher, in nats."""
    ratio = max(higher / lower, 1)
    return float(lines.split.worth * (np.log(ratio) + 1 / ratio - 1))
