"""Lines or colour? In few snapshots each can pass for the other, so they are chosen together.

A line must then pass its test against the best noise without it, which takes up a part of it.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from mvalse_dist.model.arrays import Real
from mvalse_dist.model.line import Line
from mvalse_dist.model.steering import mirrors
from mvalse_dist.refinement.broad.runs import BIN
from mvalse_dist.refinement.broad.shapes import SPREADS
from mvalse_dist.refinement.detection import has_energy
from mvalse_dist.refinement.explanation import Explanation, broadened, explain, with_broad_lines
from mvalse_dist.refinement.noise.beside_lines import (
    NOT_WHITE,
    Beside,
    fit_beside,
    in_noise,
    may_be_colour,
)
from mvalse_dist.refinement.noise.model import Noise
from mvalse_dist.refinement.noise.peaks import edges, peaks_of, under_resonances
from mvalse_dist.refinement.noise.polynomial import trend
from mvalse_dist.refinement.problem import Problem

FEWEST_SENSORS = 8
_STARTS = 6
_MOST_ROUNDS = 3

_Fit = Callable[[Real, Noise], Beside]


def in_colour(problem: Problem, plain: Explanation, asked: bool, sensors: bool) -> Explanation:
    """The likeliest of `plain` and the accounts in other noises, with the widths of its lines.

    Colour may have been `asked` for. Rows that are `sensors` may be unequal, and have errors.
    """
    if plain.convincing and not (asked or may_be_colour(plain.lines)):
        return broadened(plain, problem)
    sample = problem.sample
    # With its lines lowered, what the errors of an array leak does not pass for colour.
    calm = problem.on(plain.lines.sample.unwhitened() if plain.error else sample)
    unequal = sensors and not asked and sample.n_snapshots > 2 * (1 + sample.real)
    fit = partial(fit_beside, calm.sample, least=int(asked), unequal=unequal)
    if not (best := _start(calm, plain, fit)):
        return broadened(plain, problem)
    peaks = peaks_of(best.lines.sample)
    best = _with_peaks(calm, best, peaks, fit)
    for _ in range(_MOST_ROUNDS):
        found = explain(problem, best.noise, best.lines.points, sensors)
        order, best = best.lines.order, _pruned(calm, fit(found.lines.points, best.noise), fit)
        if best.lines.order <= order:
            break
    tested = replace(problem, most_lines=best.lines.order)
    found = broadened(explain(tested, best.noise, best.lines.points, sensors), problem)
    if asked or found.error or plain.error:
        return found
    rivals = _rivals(problem, plain, found, peaks)
    return min(rivals, key=lambda rival: rival.length(sample.n_snapshots))


def or_trend(problem: Problem, found: Explanation) -> Explanation:
    """`found`, or the lines of a real record under a trend, if that is likelier.

    Half a cycle of a line is a trend too, so it gets no credit for leaving white noise.
    """
    sample, manifold, points = problem.sample, problem.sample.manifold, found.lines.points
    slow = (points != 0) & (np.abs(points) < manifold.bin_width / 2)
    doubted = slow.any() or found.noise.colour or found.mixture
    if not (sample.real and isinstance(manifold, Line) and doubted) or found.error:
        return found
    if not (noise := trend(manifold.geometry, sample)):
        return found
    rival = broadened(explain(problem, noise, np.append(0, points[~slow]), False), problem)
    gain = found.length(sample.n_snapshots) - rival.length(sample.n_snapshots)
    # What a polynomial leaves of a random walk looks like slow lines.
    more = max((rival.lines.points > 0).sum() - (points > 0).sum(), 0)
    return rival if gain + NOT_WHITE * slow.any() > -np.log(problem.false_alarm) * more else found


def _start(problem: Problem, plain: Explanation, fit: _Fit) -> Beside | None:
    """The highest few of the plain lines, in a coloured noise; None if no such account wins."""
    ranked = plain.lines.points[np.argsort(-plain.lines.heights)]
    ranked = ranked[np.sin(ranked) > -1e-9] if problem.paired else ranked
    counts = np.unique(np.geomspace(1, len(ranked) + 1, _STARTS).round().astype(int) - 1)
    fits = [_refitted(problem, fit(problem.tidy(ranked[:n]), plain.noise), fit) for n in counts]
    if not any(each.noise.colour for each in fits):
        return None
    if not plain.convincing:  # a part of a comb is not on offer
        fits = [each for each in fits if each.noise.colour or each is fits[-1]]
    best = min(fits, key=_length)
    return best if best.noise.colour else None


def _refitted(problem: Problem, rough: Beside, fit: _Fit) -> Beside:
    """With the frequencies that suit its noise, and then the noise that suits those."""
    lines = problem.on(rough.lines.sample).refit(rough.lines.points)
    gain = (rough.lines.cost - lines.cost) * problem.sample.n_snapshots
    return fit(lines.points, rough.noise) if gain > 1 else rough


def _length(fit: Beside) -> float:
    sample = fit.lines.sample
    return Explanation(fit.lines, fit.noise, sample).length(sample.n_snapshots)


def _with_peaks(problem: Problem, best: Beside, peaks: Real, fit: _Fit) -> Beside:
    """With those peaks of the noise that are likelier as lines, which white noise had hidden."""
    trial, most = best, min(problem.most_lines, problem.sample.n_sensors // 2)
    for peak in peaks:
        if len(points := problem.tidy(np.append(trial.lines.points, peak))) > most:
            break
        trial = _refitted(problem, fit(points, trial.noise), fit)
        best = min(best, trial, key=_length)
    return best


def _pruned(problem: Problem, best: Beside, fit: _Fit) -> Beside:
    """Without the lines that the noise can stand in for."""
    lines = best.lines
    partners = mirrors(lines.points) if problem.paired else np.arange(lines.order)
    heights = lines.heights / edges(lines)
    for index in heights.argsort():
        if partners[index] < index:
            continue
        rest = np.delete(lines.points, [index, partners[index]])
        rival, fixed = fit(rest, best.noise), in_noise(problem.sample, rest, best.noise)
        share = (rival.cost - best.cost) / max(fixed.cost - best.cost, 1e-9)
        height = _lowered(heights[index], share, lines.free_dimensions)
        if not has_energy(problem.on(lines.sample), lines, height)[index]:
            return _pruned(problem, _refitted(problem, rival, fit), fit)
    return best


def _lowered(height: float, share: float, free_dimensions: int) -> Real:
    """The height of a line that gains only this share of the log-likelihood, (1,)."""
    heights, size = np.geomspace(1, max(height, 1), 200), free_dimensions + 1
    gains = size * np.log((heights + free_dimensions) / size) - np.log(heights)
    return np.interp([gains[-1] * share], gains, heights)


def _rivals(
    problem: Problem, plain: Explanation, found: Explanation, peaks: Real
) -> Iterator[Explanation]:
    """`found`, and the accounts in which its colour is broad lines."""
    sample, points = problem.sample, found.lines.points
    resonant = under_resonances(found.noise, found.whitened)
    trials = [with_broad_lines(problem, Noise(), points, peaks)]
    if resonant:
        trials.append(with_broad_lines(problem, resonant[0], points, resonant[1]))
    if resonant or 4 * plain.lines.order <= sample.n_sensors + FEWEST_SENSORS:  # else a floor
        trials.append(broadened(plain, problem))
    broad = [each for each in trials if each and each.mixture and (resonant or not _is_hump(each))]
    yield from broad
    if not (resonant and broad):
        yield found


def _is_hump(found: Explanation) -> bool:
    """A line that is spread over bins is no simpler an account of a hump than a floor is."""
    parts = found.mixture.parts if found.mixture else ()
    return any(part.shape in SPREADS and part.width > BIN for part in parts)
