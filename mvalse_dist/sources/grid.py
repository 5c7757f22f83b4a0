"""The even grid on which some times lie, if there is one."""

from dataclasses import dataclass

import numpy as np

from mvalse_dist.limits import MAX_APERTURE, MAX_SENSORS
from mvalse_dist.model.arrays import Real
from mvalse_dist.sources.runs import Runs

MAX_JITTER = 0.4
"""A time that is more steps than this off its place could belong to either neighbour."""
# Times that are within this share of a step of the grid move no line by more than −56 dB.
_NEGLIGIBLE = 1e-3
# Irregular times have no one step: their mean and their median can differ by this much.
_IRREGULAR_SLACK = 0.5
_SAMPLE = 4_096
_PIECE = 2**16


@dataclass(frozen=True)
class Grid:
    """A step in the unit of the times, and their positions in such steps unless those are 0, 1 …"""

    step: float
    runs: Runs | None
    slack: float
    """By what share of itself another step could differ, and still suit the times."""


def find_grid(times: Real, tick: float) -> Grid:
    """The grid of `times`, which rise from 0 and were rounded to multiples of `tick`."""
    first = np.diff(times[: _PIECE + 1])
    shortest = min(
        np.diff(times[i : i + _PIECE + 1]).min() for i in range(0, len(times) - 1, _PIECE)
    )
    typical, jittered = float(np.quantile(first, 0.5, method="lower")), []
    # Most steps are single ones; or only the shortest are; or all are, however unequal.
    stray = np.quantile(first, 0.02) > 0.9 * typical  # one wrong stamp makes no finer grid
    for guess in typical, typical if stray else shortest, None:
        counts = _counts(times, first, guess)
        if counts is None:
            continue
        step, spread = fit_step(times, counts)
        # Steps of one and two ticks are not rounded, but have gaps.
        allowed = max(_NEGLIGIBLE * step, 1.1 * tick if shortest > 1.5 * tick else 0)
        slack = 2 * max(spread, allowed) / times[-1]
        if spread <= allowed:
            gaps = counts[-1] >= len(times)
            return Grid(step, Runs.of(counts.astype(int)) if gaps else None, slack)
        if spread <= 2 * MAX_JITTER * step:
            jittered.append((step, slack))
    usual = _single_step(first, typical)
    if len(times) <= MAX_SENSORS:  # bursts far apart must still fit one aperture
        usual = max(usual, times[-1] / (MAX_APERTURE - 1))
    step, slack = max(jittered, default=(usual, _IRREGULAR_SLACK))
    return Grid(step, Runs.of(times / step), slack)


def find_tick(values: Real) -> float:
    """What some rising numbers were rounded to: a power of ten, or the precision of their type."""
    # Numbers in scientific notation are coarsest where they are largest.
    ends = values[:_SAMPLE] if abs(values[0]) > abs(values[-1]) else values[-_SAMPLE:]
    sample = np.abs(ends[np.abs(ends) >= np.abs(ends).max() / 10])
    sample = sample[sample >= 10 ** np.floor(np.log10(float(sample.max())))]
    sample = sample if len(sample) >= min(8, len(ends)) else np.abs(ends)
    if values.dtype.kind in "iu":
        return 10.0 ** max(power for power in range(19) if not (sample % 10**power).any())
    precision, top = 2 * float(np.spacing(sample.max())), int(np.log10(float(sample.max())))
    for tick in 10.0 ** np.arange(top, top - 16, -1):
        error = np.abs(sample - np.rint(sample / tick) * tick).max()
        if error < precision < tick / 4:
            return float(tick)
    return precision


def spread_about(times: Real, counts: Real, step: float) -> float:
    """The range of the times' distances from their counts of `step`."""
    starts = range(0, len(times), _PIECE)  # in pieces, for the memory
    pieces = (times[i : i + _PIECE] - step * counts[i : i + _PIECE] for i in starts)
    return float(np.ptp([(piece.min(), piece.max()) for piece in pieces]))


def _counts(times: Real, first: Real, guess: float | None) -> Real | None:
    """How many steps each time is from the first, if a step is about `guess`."""
    if guess is None:
        return np.arange(len(times), dtype=float)
    counts = np.zeros(len(times))
    np.subtract(times[1:], times[:-1], out=counts[1:])
    counts /= _single_step(first, guess)
    np.rint(counts, out=counts)
    return np.cumsum(counts, out=counts) if counts[1:].all() else None


def _single_step(steps: Real, guess: float) -> float:
    """The mean of the steps that are about `guess`."""
    single = steps[(steps > 0.51 * guess) & (steps < 1.51 * guess)]
    return float(single.mean()) if len(single) else guess


def fit_step(times: Real, counts: Real) -> tuple[float, float]:
    """The step or rate of fewest digits that suits as well as any, and the spread about it."""
    some = np.linspace(0, len(times) - 1, min(len(times), _SAMPLE)).astype(int)
    x, y = counts[some] - counts[some].mean(), times[some] - times[some].mean()
    best = float(x @ y / (x @ x))
    limit = 1.05 * np.ptp(y - best * x) + 8 * np.spacing(times[-1])
    rounded = (
        step
        for digits in range(1, 13)
        for step in (1 / float(f"{1 / best:.{digits}g}"), float(f"{best:.{digits}g}"))
    )
    step = next((step for step in rounded if np.ptp(y - step * x) <= limit), best)
    return step, spread_about(times, counts, step)
