"""Seq-MVALSE, Algorithm 2 of the paper: fitting group by group."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from mvalse_dist.api import fit
from mvalse_dist.errors import InputError, warn
from mvalse_dist.limits import DEFAULT_MAX_ORDER
from mvalse_dist.model.priors import unclaimed
from mvalse_dist.model.von_mises import VonMises
from mvalse_dist.options import non_negative, whole_number
from mvalse_dist.result import Result
from mvalse_dist.sequences.evidence import MOST_MISSES, fit_with_evidence
from mvalse_dist.sources import Source, read
from mvalse_dist.sums.covariances import Covariance, as_covariance
from mvalse_dist.sums.gathering import gather
from mvalse_dist.workers.pool import hold_ray

_READING = {"workers": 0, "progress": None, "checkpoint": None, "robust": False}
_SLIP = 0.01  # of a bin, by which a change of rate may move a line; rates from times vary a little


def fit_sequential(
    groups: Iterable[Any],
    *,
    widen: float = 0.0,
    resume: Result | str | PathLike[str] | None = None,
    **options: Any,
) -> Iterator[Result]:
    """Seq-MVALSE: fit each group with the posterior of the one before as its prior.

    The refinement also adds up the groups, and so finds a steady line that none of them shows
    alone. Only the last result is kept, so `groups` may be endless.
    Lines may appear and vanish.

    Args:
        groups: Arrays or files: each is what `fit` takes as `data`.
        widen: How far a line may move between groups: a standard deviation in radians.
        resume: The last result of an earlier run, or the file that it was saved to.
        **options: Those of `fit`. `prior` is the prior of the first group.
    """
    widen = non_negative("widen", widen)
    if isinstance(groups, str | PathLike | Source | Covariance) or getattr(groups, "ndim", 3) < 3:
        raise InputError(
            "groups must be an iterable of arrays or files, not a single one; "
            "cut an array with np.array_split(Y, n_groups, axis=1)"
        )
    if resume is not None and options.get("prior") is not None:
        raise InputError("give prior or resume, not both: a resumed run has its own prior")
    previous = resume if isinstance(resume, Result | None) else Result.load(resume)
    return _follow(groups, previous, widen, options)


def _follow(
    groups: Iterable[Any], previous: Result | None, widen: float, options: dict[str, Any]
) -> Iterator[Result]:
    first_prior = options.pop("prior", None)
    with hold_ray(whole_number("workers", options.get("workers", 0), 0)):
        for number, group in enumerate(groups):
            try:
                source = as_covariance(group) or read(group)
                previous = _next(previous, first_prior, source, widen, options)
            except InputError as error:
                raise InputError(f"group {number}: {error}") from None
            yield previous


def _next(
    previous: Result | None,
    prior: VonMises | None,
    source: Source | Covariance,
    widen: float,
    options: dict[str, Any],
) -> Result:
    if previous is None:
        return _fit(source, None, widen, options | {"prior": prior})
    alike = source.n_sensors == previous.n_sensors
    # In time, a line has the same frequency in segments of any length.
    steady = math.isclose(source.sample_rate or 0, previous.sample_rate or 0, rel_tol=1e-6)
    if not alike and not (source.temporal and steady):
        raise InputError(
            f"{source.label} has {source.n_sensors} sensors, but the groups before it had "
            f"{previous.n_sensors}"
        )
    # Faded lines may take half of the free components; the rest is for lines that are new.
    size = options.get("order") or options.get("max_order")
    free = (size or min(source.n_sensors, DEFAULT_MAX_ORDER)) - previous.order
    present = np.column_stack([previous.frequencies, previous.kappa, np.zeros(previous.order)])
    means, kappas, misses = np.vstack([present, previous.faded[: max(free // 2, 0)]]).T
    prior = VonMises(means, kappas).widened(widen)

    result = _fit(source, previous if alike else None, widen, options | {"prior": prior})
    if change := _change(previous, result):
        warn(f"{source.label} {change}, so the sequence begins anew with it")
        return _next(None, None, source, widen, options)
    faded = unclaimed(prior, result.posterior) & (misses < MOST_MISSES)
    return replace(result, faded=np.column_stack([prior.mean, prior.kappa, misses + 1])[faded])


def _change(previous: Result, result: Result) -> str | None:
    """Why the lines of the groups before, which are kept in radians, say nothing of this one."""
    if previous.real != result.real:
        kinds = "complex", "real"
        return f"is {kinds[result.real]}, but the group before it was {kinds[previous.real]}"
    old, new = previous.sample_rate, result.sample_rate
    if old and new and not math.isclose(old, new, rel_tol=2 * _SLIP / result.n_sensors):
        return f"has the sample rate {new:.10g}, but the group before it had {old:.10g}"
    return None


def _fit(
    source: Source | Covariance, previous: Result | None, widen: float, options: dict[str, Any]
) -> Result:
    """One group's result. The published algorithm carries priors, and nothing else."""
    if not options.get("refine", True):
        return fit(source, **options)
    model = dict(options)
    reading = [model.pop(name, default) for name, default in _READING.items()]
    shard, workers = gather(source, whole_number("workers", reading[0], 0), *reading[1:])
    group = Covariance.of_shard(shard, source)
    return replace(fit_with_evidence(group, previous, widen, model), workers=workers)
