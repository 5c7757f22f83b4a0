"""Which lines, of consecutive windows, are one source."""

from collections.abc import Container
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Integer, Real
from mvalse_dist.tracking import motion

_BIRTHS = 0.02  # new sources in a window
# The odds of being seen: after a window with a line, after being hidden, and after silence.
_STAYS, _EMERGES, _RETURNS = 9.0, 3.0, 0.2
# A line's level changes by about this, with long tails. A new one's may be anywhere in the range.
_LEVEL_CHANGE, _LEVEL_RANGE = 3.0, 40.0  # dB
_LEVEL_MEMORY = 3  # windows
_MOSTLY = 0.8
_BRIEF = 3  # windows: a place and a rate fit any two, and the third may be chance


@dataclass(frozen=True)
class Lines:
    """N lines, in the order of their windows, on D axes whose unit is the resolution."""

    windows: Integer  # (N,)
    places: Real  # (N, D)
    stds: Real  # (N, D)
    powers: Real  # (N,)
    span: float  # of each axis
    circular: bool  # whether its ends meet
    hop: float  # from one window to the next, in windows

    def apart(self, these: Real, those: Real) -> Real:
        """`these` less `those`, the short way round."""
        gaps = these - those
        return gaps - self.span * np.rint(gaps / self.span) if self.circular else gaps


class _Live(NamedTuple):
    """The T tracks that may go on."""

    state: Real  # as `motion` has it
    weights: Real  # of its filters, (T, Q)
    level: Real  # in dB
    number: Integer
    unseen: Integer  # windows since its last line
    silent: Integer  # those of them in which it would have been seen


def link(lines: Lines, patience: float, skipped: Container[int] = ()) -> Integer:
    """The track of each line, from 0 in the order of their beginnings, (N,).

    A track ends after more than `patience` windows of silence. Windows that were `skipped`, or in
    which another line may hide it, do not count for as long as its place can be foretold.
    """
    numbers, count = np.full(len(lines.windows), -1), 0
    live, row, window = _begun(lines, np.zeros(0, int), 0), 0, 0
    while row < len(numbers):
        window = window + 1 if len(live.number) else int(lines.windows[row])
        rows = np.arange(row, np.searchsorted(lines.windows, window, "right"))
        if len(live.number):
            live = _advanced(live, lines, rows, numbers, window in skipped)
            best = live.state[np.arange(len(live.state)), 2, live.weights.argmax(axis=1)]
            foretold = (best.max(axis=1) < 1) & (live.silent <= patience)
            if not (kept := (live.unseen <= patience) | foretold).all():
                live = _Live(*(field[kept] for field in live))
        if (new := rows[numbers[rows] < 0]).size:
            born = _begun(lines, new, count)
            live = _Live(*map(np.concatenate, zip(live, born, strict=True)))
            numbers[new], count = born.number, count + len(new)
        row += len(rows)
    return _reunited(lines, numbers)


def _begun(lines: Lines, rows: Integer, first: int) -> _Live:
    state = motion.begun(lines.places[rows], lines.stds[rows] ** 2)
    weights, numbers = np.tile(motion.PRIOR, (len(rows), 1)), first + np.arange(len(rows))
    return _Live(state, weights, _level(lines, rows), numbers, 0 * rows, 0 * rows)


def _level(lines: Lines, rows: Integer) -> Real:
    return 10 * np.log10(np.maximum(lines.powers[rows], 1e-300))


def _advanced(live: _Live, lines: Lines, rows: Integer, numbers: Integer, skipped: bool) -> _Live:
    """The tracks one window on. Those of its `rows` that they take get their `numbers`."""
    step = min(lines.hop, 1)
    state, weights, level = motion.predicted(live.state, step), live.weights, live.level
    place, rate = np.einsum("tq,tiqd->itd", weights, state[:, :2])
    # Two lines within a resolution may be fitted as one, at the centre of their power.
    gaps = lines.apart(place[:, None], place)
    shares = scipy.special.expit((level - level[:, None]) * np.log(10) / 10)
    pulls = (gaps * (shares * (np.linalg.norm(gaps, axis=2) < 1))[..., None]) ** 2
    # A moving line may have been loudest anywhere on its way. Overlapping windows share errors.
    smear = (rate * step / lines.hop) ** 2 / 12
    variances = (lines.stds[rows] ** 2 + smear[:, None]) / step  # (T, K, D)
    errors = lines.apart(lines.places[rows, None], state[:, None, 0])  # (T, K, Q, D)
    changes = _level(lines, rows) - level[:, None]

    blurred = (variances + pulls.sum(axis=1)[:, None])[:, :, None]
    densities = np.exp(motion.log_densities(state[:, None], errors, blurred))
    # After a miss, only a filter that still knows the place to a resolution may claim a line.
    sure = (live.unseen[:, None] == 0) | (state[:, 2].max(axis=2) < 1)
    odds = (
        np.einsum("tkq,tq->tk", densities, weights * sure) * lines.span ** place.shape[1] / _BIRTHS
    )
    odds *= _LEVEL_RANGE / (np.pi * _LEVEL_CHANGE * (1 + (changes / _LEVEL_CHANGE) ** 2))
    odds *= np.where(live.silent, _RETURNS, np.where(live.unseen, _EMERGES, _STAYS))[:, None]
    pairs = scipy.optimize.linear_sum_assignment(np.log(np.maximum(odds, 1)), maximize=True)
    tracks, taken = (side[odds[pairs] > 1] for side in pairs)

    missed = np.ones(len(state), bool)
    missed[tracks], numbers[rows[taken]] = False, live.number[tracks]
    own = (variances[tracks, taken] + pulls[tracks][:, missed].sum(axis=1))[:, None]
    state[tracks], weights[tracks] = motion.updated(
        state[tracks], weights[tracks], errors[tracks, taken], own
    )
    level[tracks] += changes[tracks, taken] * step / _LEVEL_MEMORY
    near = np.linalg.norm(lines.apart(place[:, None], lines.places[rows]), axis=2) < 1
    silent = (live.silent + ~(near.any(axis=1) | skipped)) * missed
    return _Live(state, weights, level, live.number, (live.unseen + 1) * missed, silent)


def _reunited(lines: Lines, numbers: Integer) -> Integer:
    """A loud source that moves may be fitted as several lines, and is still one track.

    So a track joins a longer one if, in most windows that they share, it lies within the way that
    this goes in a window. So does a brief track that never leaves the beam of stronger lines.
    """
    order, lengths = np.argsort(numbers, kind="stable"), np.bincount(numbers)
    ranks = np.argsort(np.argsort(-lengths, kind="stable"))
    ways, stds = _ways(lines, numbers, order), np.linalg.norm(lines.stds, axis=1)
    brief = lengths[numbers] * min(lines.hop, 1) <= _BRIEF
    hosts, close = np.full(len(numbers), -1), [np.zeros((0, 2), int)]
    for lag in range(1, np.unique(lines.windows, return_counts=True)[1].max(initial=0)):
        rows = np.flatnonzero(lines.windows[lag:] == lines.windows[:-lag])
        pairs = np.c_[rows, rows + lag]
        short, long = np.take_along_axis(pairs, np.argsort(-ranks[numbers[pairs]]), axis=1).T
        gaps = np.linalg.norm(lines.apart(lines.places[short], lines.places[long]), axis=1)
        within = gaps < ways[long] + np.minimum(stds[short] + stds[long], 1)
        close.append(numbers[np.c_[short, long][within]])
        beside = (gaps < 1) & brief[short] & ~brief[long]
        beside &= lines.powers[short] < lines.powers[long]
        hosts[short[beside]] = long[beside]

    pairs, counts = np.unique(np.vstack(close), axis=0, return_counts=True)
    windows, parents = np.split(lines.windows[order], lengths.cumsum()), np.arange(len(lengths))
    for index in np.argsort(counts, kind="stable"):  # the best supported comes last, and stands
        short, long = pairs[index]
        at = np.minimum(np.searchsorted(windows[long], windows[short]), lengths[long] - 1)
        if counts[index] >= _MOSTLY * (windows[long][at] == windows[short]).sum():
            parents[short] = long
    for track in np.argsort(ranks):
        parents[track] = parents[parents[track]]
    hosted = np.bincount(numbers, hosts < 0)[numbers] == 0
    numbers = parents[np.where(hosted, numbers[hosts], numbers)]
    _, firsts, numbers = np.unique(numbers, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[numbers]


def _ways(lines: Lines, numbers: Integer, order: Integer) -> Real:
    """How far each line goes in a window, by its neighbours in its track. `order` sorts those."""
    before, after = (side[np.diff(numbers[order]) == 0] for side in (order[:-1], order[1:]))
    moves = np.linalg.norm(lines.apart(lines.places[after], lines.places[before]), axis=1)
    ways = np.zeros(len(numbers))
    for side in before, after:
        np.maximum.at(ways, side, moves / (lines.windows[after] - lines.windows[before]))
    return ways / lines.hop
