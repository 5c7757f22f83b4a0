"""Fitting many trials at once, by Gauss and Newton. Those of one patch race each other."""

from collections.abc import Callable, Iterator

import numpy as np

from mvalse_dist.model.arrays import Integer, Mask, Real
from mvalse_dist.model.shape import full_width, is_random
from mvalse_dist.refinement.records.evidence import Evidence, Patches, is_variance
from mvalse_dist.refinement.records.lines import shapes_of

# The longest step of each number of a shape; the first three grow with the line's width.
_REACH = np.array([0.5, 2, 1.5, 2, 1])
_NARROWEST = np.array([-np.inf, -np.inf, -np.inf, 1e-9, 1e-3])  # or the modes lose their digits
_RUNNERS = 99, 6, 4, 3, 3, 2, 2, 2, 2, 2, 2, 2  # in a patch, at each step
_FEW_RUNNERS = 5, 3, 2, 2, 1, 1  # in a box or a wide patch, where a step costs far more
_WIDE = 64  # bins on each side
_SETTLED = 0.02  # nats
_BINS_AT_ONCE = 2**14


def race(
    patches: Patches,
    at: Integer,
    lines: Real,
    pinned: Mask,
    times: Real,
    prices: Callable[[Integer, Real], Real],
    halves: Real,
) -> tuple[Real, Real, Real, Real, Real]:
    """The best lines near these, their variances and their noise; the first and last scores.

    Trial p is in patch `at[p]`. One that cannot win is left unfinished, but never a patch's first.
    """
    logs, free = is_variance(lines.shape[-1]), (lines != 0)
    shapes_of(free)[..., 0] = (free[..., 0] & ~pinned)[..., None]
    free &= free[..., :1]
    # A patch cannot vouch for a line that lies mostly outside it.
    most = np.r_[np.inf, np.outer(halves, [1, 2, 1, 0.6, 0.6]).ravel()] * np.ones(lines.shape)
    most = np.maximum(most, np.abs(lines))
    # A trend is a small part of a far slower line.
    held = (np.abs(patches.data) ** 2).sum(axis=(1, 2))[at, None]
    most[..., 0] = np.where(pinned, 100, 10) * held + lines[..., 0]
    least = np.where(
        free, np.maximum(np.r_[0, np.tile(_NARROWEST, len(logs) // 5)], -most), -np.inf
    )
    slots = np.argsort(~free.reshape(len(at), -1), axis=1, kind="stable")
    used = np.take_along_axis(free.reshape(len(at), -1), slots, axis=1)
    owners, kinds = np.divmod(slots, len(logs))
    firsts = np.searchsorted(at, at)
    best, tried, variances, steps = lines.copy(), lines, *np.zeros((2, *lines.shape))
    costs, scores, hopes = np.full((3, len(at)), np.inf)
    racing, best_times = np.arange(len(at)), times.copy()
    small = len(halves) == 1 and halves[0] < _WIDE
    for turn, runners in enumerate(_RUNNERS if small else _FEW_RUNNERS):
        for some in heats(patches, lines, racing):
            size = max(used[some].sum(axis=1).max(), 1)
            own, kind = owners[some, :size], kinds[some, :size]
            evidence = Evidence(patches, at[some], tried[some], times[some])
            gradient, curvature = evidence.slopes(own, kind, used[some, :size])
            step, spreads = _step(tried[some], own, kind, gradient, curvature)
            fell = evidence.cost < costs[some]
            better, worse = some[fell], some[~fell]
            best[better], costs[better] = tried[better], evidence.cost[fell]
            best_times[better], times[better] = times[better], evidence.times[fell]
            times[worse] = best_times[worse]
            scores[better] = costs[better] + prices(better, best[better])
            where = better[:, None], own[fell], kind[fell]
            steps[where], variances[where] = step[fell], spreads[fell]
            hopes[better] = -np.vecdot(gradient, step)[fell] / 2 + evidence.hope[fell]
            steps[worse] /= 4
            hopes[worse] /= 4
        if not turn:
            started = scores.copy()

        places = np.empty(len(at), int)
        places[np.lexsort((scores - 2 * hopes, at))] = np.arange(len(at)) - firsts
        leaders = np.minimum.reduceat(scores, np.unique(firsts))[at]
        may_win = (places < runners) & (scores - 4 * hopes - 10 / (turn + 1) < leaders)
        racing = racing[((may_win | (firsts == np.arange(len(at)))) & (hopes > _SETTLED))[racing]]
        if not len(racing):
            break
        tried = np.clip(np.where(logs, best * np.exp(steps * logs), best + steps), least, most)
    return best, variances, best_times, started, scores


def heats(patches: Patches, lines: Real, trials: Integer) -> Iterator[Integer]:
    """Trials to evaluate together. Patches of several axes are too large for idle modes."""
    random = is_random(shapes_of(lines[trials])).any(axis=1)
    if random.shape[1] == 1:
        yield trials
        return
    kinds = random @ 2 ** np.arange(random.shape[1])
    for kind in np.unique(kinds):
        alike = trials[kinds == kind]
        bins = len(alike) * lines.shape[1] * patches.noise.shape[1]
        yield from np.array_split(alike, min(1 + bins // _BINS_AT_ONCE, len(alike)))


def _step(
    lines: Real, owners: Integer, kinds: Integer, gradient: Real, curvature: Real
) -> tuple[Real, Real]:
    """Newton's step, (P, A), within the reach of each line; and the parameters' variances."""
    logs, eye = is_variance(lines.shape[-1]), np.eye(kinds.shape[1])
    reach = np.full(lines.shape, 3.0)
    shapes_of(reach)[:] = _REACH * (1 + full_width(shapes_of(lines))[..., None] / 2 * ~logs[1:6])
    reach = reach[np.arange(len(lines))[:, None], owners, kinds]
    curvature = curvature * (1 + 1e-12 * eye) + eye * (0.1 / reach**2)[..., None]
    inverse = np.linalg.inv(curvature)
    step = -(inverse @ gradient[..., None])[..., 0]
    if (far := (np.abs(step) > reach).any(axis=1)).any():
        damped = curvature[far] + eye * (np.abs(gradient) / reach)[far][..., None]
        step[far] = -np.linalg.solve(damped, gradient[far][..., None])[..., 0]
    # This is the exact step for a variance that is alone.
    exact = -np.log1p(-np.minimum(step, 0.95))
    return np.clip(np.where(logs[kinds], exact, step), -reach, reach), inverse.diagonal(0, 1, 2)
