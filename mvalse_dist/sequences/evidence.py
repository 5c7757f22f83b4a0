"""Adding up the evidence of a sequence's groups, for lines that no one group shows.

Each group is fitted twice: alone, with the last posterior as its prior; and in a pool with the
groups before it, with no prior. A line takes its estimate from one of the two, never from both, so
no snapshot counts twice. The pool would go on showing a line that has gone, so each of its lines
is watched by a cumulative-sum test on the groups as they come.
"""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from mvalse_dist.api import fit
from mvalse_dist.errors import MvalseWarning
from mvalse_dist.limits import DEFAULT_MAX_ORDER
from mvalse_dist.model.arrays import Mask, Real
from mvalse_dist.model.steering import distance, steering
from mvalse_dist.model.von_mises import VonMises
from mvalse_dist.result import Result
from mvalse_dist.sums.covariances import Covariance
from mvalse_dist.sums.pool import Pool

MOST_MISSES = 3
"""What is known of a line outlasts its absence for this many groups."""

_LONGEST_MEMORY = 10_000  # groups; a new line must not drown in an endless past
_SHORTEST_MEMORY = 4  # a shorter pool gains too little for a second fit
_GONE = 7.0  # log odds; a line that is there is dropped in under one group of e⁷ ≈ 1,000
_MOVED = 5.0  # standard deviations


def fit_with_evidence(
    group: Covariance, previous: Result | None, widen: float, options: dict[str, Any]
) -> Result:
    """The lines that are there in `group`, by its own evidence and what `previous` carries."""
    new = Pool.of(group.shard)
    # A line that moves by `widen` each group must stay within a quarter of a bin.
    memory = _LONGEST_MEMORY
    if previous is not None and widen:
        memory = min(int(_bin_width(previous) / 4 / widen), memory)
    glitchy = group.shard.glitches().size > 0  # it would spoil the pool for all groups to come
    if previous is None or not previous.pooled.size or memory < _SHORTEST_MEMORY:
        return fit(group, **options) if glitchy else new.kept_in(fit(group, **options))
    old = Pool(previous.pooled, previous.pooled_snapshots, previous.pooled_mean)
    if glitchy or (new.mean.any() and np.array_equal(new.mean, old.mean)):  # or the same again
        return old.kept_in(fit(group, **options), previous.absences)

    # Either fit may raise a false alarm.
    options = options | {"false_alarm": options.get("false_alarm", 0.01) / 2}
    own = fit(group, **options)
    pool = old.plus(new, memory)
    pooled = _fit_quietly(pool.covariance(group), options | {"prior": None})

    odds = _log_odds_gone(pooled, pool, new, options.get("gains"))
    absences = _absences(previous.absences, pooled, own, odds)
    present = absences[: pooled.order, 1] < _GONE
    if _outdated(own, pooled, present, bool(widen)):
        return new.kept_in(own)
    if widen:
        lines = _with_faint(own, pooled, present, widen * pool.count / new.count)
    else:
        returned = absences[: pooled.order, 2] > MOST_MISSES
        lines = _best_of(own, pooled, present, returned, options.get("order") is not None)
    return pool.kept_in(_measured(lines, own, group, options), absences)


def _fit_quietly(data: Covariance, options: dict[str, Any]) -> Result:
    """The group's own fit has given the warnings."""
    with warnings.catch_warnings(action="ignore", category=MvalseWarning):
        return fit(data, **options)


def _bin_width(result: Result) -> float:
    return float(2 * np.pi / np.sqrt(12 * np.var(result.positions) + 1))


def _gaps(these: Result, those: Result) -> Real:
    """The distance in bins from each of these lines to each of those."""
    return distance(these.frequencies[:, None], those.frequencies) / _bin_width(these)


def _log_odds_gone(pooled: Result, pool: Pool, new: Pool, gains: Any) -> Real:
    """For each pooled line, ln p(group | it has gone) − ln p(group | it has its pooled power)."""
    lines = steering(pooled.positions, pooled.frequencies)
    # What a broad line has beside its own frequency is no noise in the beams of the others.
    offsets = (pooled.positions - pooled.positions.mean())[:, None]
    slopes = np.hstack([offsets**power * lines[:, pooled.widths > 0] for power in (1, 2)])
    if pooled.order + slopes.shape[1] < len(lines):
        lines = np.hstack((lines, slopes))
    if gains is not None:
        lines = np.asarray(gains)[:, None] * lines
    beams = np.linalg.pinv(lines)

    def levels(part: Pool) -> tuple[Real, float]:
        """The mean power of each beam's output, and of the residual in one dimension."""
        weights = beams @ part.factor
        residual = np.linalg.norm(part.factor - lines @ weights) ** 2 / np.subtract(*lines.shape)
        own = (np.abs(weights[: pooled.order]) ** 2).sum(axis=1)
        return own / part.count, float(residual) / part.count

    (usual, usual_noise), (now, noise) = levels(pool), levels(new)
    # What a beam holds besides its line: white noise, or more where the noise is coloured.
    floor = np.maximum(noise * (np.abs(beams[: pooled.order]) ** 2).sum(axis=1), 1e-12 * usual)
    floor = np.maximum(floor, (usual - pooled.powers) * min(noise / (usual_noise or 1), 1))
    ratio = np.maximum(pooled.powers, 0) / floor
    odds = new.count * (np.log1p(ratio) - now / floor * ratio / (1 + ratio))
    return odds / 2 if pooled.real else odds


def _absences(before: Real, pooled: Result, own: Result, odds: Real) -> Real:
    """The rows of `Result.absences`: those of the pooled lines, then of others that have gone."""
    gaps = distance(pooled.frequencies[:, None], before[:, 0]) / _bin_width(pooled)
    rows = np.column_stack([pooled.frequencies, np.zeros((pooled.order, 2))])
    known = gaps.min(axis=1, initial=1) < 0.5
    if known.any():
        rows[known, 1:] = before[gaps[known].argmin(axis=1), 1:]
    rows[:, 1] = np.clip(rows[:, 1] + odds, 0, 2 * _GONE)
    if pooled.order:  # a line that the group shows by itself is there
        seen = _gaps(own, pooled)
        rows[seen.argmin(axis=1)[seen.min(axis=1) < 0.5], 1] = 0
    # One that returns after long may be another source, so its count is never undone.
    rows[:, 2] = np.where(
        rows[:, 1] >= _GONE, rows[:, 2] + 1, rows[:, 2] * (rows[:, 2] > MOST_MISSES)
    )
    # As a line that has gone is diluted, the pool's fit loses it and finds it again.
    lost = before[(gaps.min(axis=0, initial=1) >= 0.5) & (before[:, 1] >= _GONE)]
    return np.vstack([rows, lost[: pooled.n_sensors]])


def _outdated(own: Result, pooled: Result, present: Mask, may_move: bool) -> bool:
    """Whether to begin a new pool: lines that have gone crowd it, or a steady line has moved."""
    gone, size = int((~present).sum()), min(pooled.n_sensors, DEFAULT_MAX_ORDER)
    if gone > size / 4 or (gone and pooled.order > size / 2):
        return True
    gaps = _gaps(own, pooled)
    agree = gaps * _bin_width(own) < _MOVED * np.hypot(own.std[:, None], pooled.std)
    return not may_move and bool((((gaps < 0.5) & present).any(axis=1) & ~agree.any(axis=1)).any())


def _best_of(own: Result, pooled: Result, present: Mask, returned: Mask, fixed: bool) -> VonMises:
    """Of steady lines: the pool's that are present, and the group's that the pool lacks."""
    means, kappas = pooled.frequencies.copy(), pooled.kappa.copy()
    near = (_gaps(own, pooled) < 0.5) & present
    for mine, theirs in np.argwhere(near):
        alone = near[mine].sum() == near[:, theirs].sum() == 1
        # The priors know more of a line that came late, or that the user told of.
        if alone and (returned[theirs] or own.kappa[mine] > 2 * kappas[theirs]):
            means[theirs], kappas[theirs] = own.frequencies[mine], own.kappa[mine]
    # A pair that has only just come is resolved by the group before it is by the pool.
    merged = (near.sum(axis=0) > 1) & (near.sum(axis=1, keepdims=True) * near <= 1).all(axis=0)
    kept = present & (fixed | ~merged)
    fresh = ~(near & kept).any(axis=1) & (not fixed or not kept.all())
    return VonMises(
        np.append(means[kept], own.frequencies[fresh]), np.append(kappas[kept], own.kappa[fresh])
    )


def _with_faint(own: Result, pooled: Result, present: Mask, lag: float) -> VonMises:
    """Of moving lines: the group's, and those that only the pool shows, as they were `lag` ago."""
    # A line leaves a trail in the pool, which falls by e⁴ with each bin.
    strengths = own.powers / own.noise_variance * own.n_sensors * math.sqrt(pooled.n_snapshots)
    trails = 1 + np.log1p(np.maximum(strengths, 0)) / 4
    faint = present & (_gaps(pooled, own) > trails).all(axis=1)
    added = VonMises(pooled.frequencies[faint], pooled.kappa[faint]).widened(lag)
    return VonMises(np.append(own.frequencies, added.mean), np.append(own.kappa, added.kappa))


def _measured(lines: VonMises, own: Result, group: Covariance, options: dict[str, Any]) -> Result:
    """The result with these lines, and with the powers, noise and weights of the group alone."""
    ascending = lines.mean.argsort()
    means, kappas, order = lines.mean[ascending], lines.kappa[ascending], options.get("order")
    most = min(options.get("max_order") or DEFAULT_MAX_ORDER, own.n_sensors - 1)
    if np.array_equal(kappas, own.kappa) or len(means) > most or order not in (None, len(means)):
        return own
    held = _fit_quietly(group, options | {"order": len(means), "prior": VonMises(means, np.inf)})
    if held.order != len(means) or (distance(held.frequencies, means) > 1e-6).any():
        return own
    return replace(held, kappa=kappas)
