"""Many separate problems, such as one for each range bin, over all cores or on Ray."""

import glob
import inspect
import os
import time
import warnings
from collections import defaultdict
from collections.abc import Generator, Iterable, Mapping, Sized
from functools import partial
from itertools import chain, islice
from typing import Any, Literal, NamedTuple, overload

import numpy as np

from mvalse_dist.api import fit
from mvalse_dist.cubes import ResultND, fit_nd
from mvalse_dist.errors import InputError, MvalseWarning, warn
from mvalse_dist.options import whole_number
from mvalse_dist.progress import progress_bar
from mvalse_dist.result import Result
from mvalse_dist.sources import Source
from mvalse_dist.sums.covariances import Covariance
from mvalse_dist.workers.pool import map_batches
from mvalse_dist.workers.threads import usable_cores

_START_SECONDS = 0.5  # about what it takes to start a process that can fit
_TRIAL_SECONDS = 0.05
_THREADED_BYTES = 2**24  # one fit of so large an array has all cores already
_NAMED_PROBLEMS, _TOLD_WARNINGS = 8, 20


class _Outcome(NamedTuple):
    result: Result | ResultND | Exception
    warnings: list[tuple[type[Warning], str]]


@overload
def fit_many(problems: Iterable[Any], *, axes: Any, **options: Any) -> list[Any]: ...
@overload
def fit_many(
    problems: Iterable[Any], *, on_error: Literal["raise"] = ..., **options: Any
) -> list[Result]: ...
@overload
def fit_many(
    problems: Iterable[Any], *, on_error: Literal["skip"], **options: Any
) -> list[Result | None]: ...
def fit_many(
    problems: Iterable[Any],
    *,
    workers: int = 0,
    progress: bool | None = None,
    on_error: Literal["raise", "skip"] = "raise",
    **options: Any,
) -> list[Any]:
    """`fit` of each problem, in their order. Errors and warnings name the problem, from 0.

    Args:
        problems: A B × M × L array, or any iterable of what `fit` takes as `data`.
        workers: 0 uses all cores of this machine, without Ray; n, batched tasks on n CPUs of Ray.
        progress: Whether to show a bar; by default, for long runs in a terminal.
        on_error: With "skip", a silent or damaged problem gives None and a warning, unless all do.
        **options: Those of `fit`, for every problem. With `axes`, those of `fit_nd`, and then each
            problem is a cube, whose own axes are counted.
    """
    workers = whole_number("workers", workers, 0)
    if on_error not in ("raise", "skip"):
        raise InputError(f'on_error must be "raise" or "skip"; got {on_error!r}')
    cubes = "axes" in options
    inspect.signature(fit_nd if cubes else fit).bind(None, **options)
    single = isinstance(problems, str | os.PathLike | Source | Covariance | Mapping)
    if cubes and (single or getattr(problems, "ndim", 2) < 2 or not np.iterable(problems)):
        raise InputError("with axes, problems must be a stack or a list of cubes; else use fit_nd")
    if single or not (cubes or getattr(problems, "ndim", 3) == 3) or not np.iterable(problems):
        shape = f" of shape {problems.shape}" if hasattr(problems, "shape") else ""
        raise InputError(
            "problems must be a B × M × L array, or a list of arrays or files; got a "
            f"{type(problems).__name__}{shape}. For one problem, use fit; for B × M with one "
            "snapshot each, pass Y[:, :, None]"
        )
    total = len(problems) if isinstance(problems, Sized) else None
    snapshots = problems[:, 0].size if isinstance(problems, np.ndarray) and problems.size else None
    snapshots = None if cubes else snapshots
    if total is None:  # a generator may refill one buffer while its problems wait their turn
        problems = (np.array(each) if _is_buffer(each) else each for each in problems)
    problems = map(_anchored, problems)
    own = {"checkpoint": _anchored(options.get("checkpoint")), "progress": False}
    solve = partial(_solve, *((fit_nd, options) if cubes else (fit, options | own)))
    outcomes: Any = (
        map_batches(solve, problems, workers) if workers else on_all_cores(solve, problems, total)
    )

    results: list[Result | ResultND | None] = []
    said, refusal = defaultdict(list), None
    with progress_bar(snapshots, progress, "fitting") as advance:
        try:
            for number, (result, heard) in enumerate(outcomes):
                if isinstance(result, Exception):
                    refusal = type(result)(f"problem {number}: {result}")
                    if on_error == "raise":
                        raise refusal from None
                    result, heard = None, [(MvalseWarning, f"skipped, since {result}")]
                results.append(result)
                for warning in dict.fromkeys(heard):
                    said[warning].append(number)
                advance(0 if result is None else result.n_snapshots)
        finally:
            with warnings.catch_warnings(action="ignore"):  # joblib's, of the tasks that it drops
                outcomes.close()
    if refusal and all(result is None for result in results):  # as a bad option makes them
        raise refusal
    _tell(said)
    return results


def _is_buffer(problem: Any) -> bool:
    return type(problem) is np.ndarray or (type(problem) is np.memmap and problem.flags.writeable)


def _anchored(data: Any) -> Any:
    """Relative paths made absolute: another process has another folder, or had ours long ago."""
    if isinstance(data, list | tuple) and any(isinstance(x, str | os.PathLike) for x in data):
        return [_anchored(each) for each in data]
    if not isinstance(data, str | os.PathLike) or not data or "://" in os.fspath(data):
        return data
    path = os.path.expanduser(data)
    if os.path.isabs(path):
        return path
    pattern = glob.has_magic(path) and not os.path.exists(path)
    return os.path.join(glob.escape(os.getcwd()) if pattern else os.getcwd(), path)


def _solve(call: Any, options: dict[str, Any], problem: Any) -> _Outcome:
    """Warnings and bad input are returned, since only the caller knows the problem's number."""
    with warnings.catch_warnings(record=True, action="always") as heard:
        try:
            result = call(problem, **options)
        except (InputError, FileNotFoundError, PermissionError) as error:
            result = error
    return _Outcome(result, [(each.category, str(each.message)) for each in heard])


def on_all_cores(
    solve: Any, problems: Iterable[Any], total: int | None
) -> Generator[Any, None, None]:
    """Small fits hold Python's lock, so they go to processes, once that is seen to pay."""
    waiting, spent = iter(problems), 0.0
    for done, problem in enumerate(waiting, 1):
        start = time.perf_counter()
        yield solve(problem)
        spent += (time.perf_counter() - start) * (done > 1)  # the first has modules to load
        ahead = spent if total is None else spent / done * (total - done)
        small = getattr(problem, "nbytes", 0) < _THREADED_BYTES
        if small and usable_cores() > 1 and spent > _TRIAL_SECONDS and ahead > 2 * _START_SECONDS:
            break
    if upcoming := list(islice(waiting, 1)):
        import joblib  # slow to import

        spread = joblib.Parallel(usable_cores(), return_as="generator", max_nbytes=None)
        yield from spread(map(joblib.delayed(solve), chain(upcoming, waiting)))


def _tell(said: Mapping[tuple[type[Warning], str], list[int]]) -> None:
    """Give each warning once, with the problems that it is about."""
    entries = list(said.items())
    for (category, message), numbers in entries[:_TOLD_WARNINGS]:
        kind = category if issubclass(category, MvalseWarning) else MvalseWarning
        warn(f"{_named(numbers)}: {message}", kind)
    if rest := sorted({number for _, numbers in entries[_TOLD_WARNINGS:] for number in numbers}):
        warn(f"{_named(rest)}: further warnings, which `fit` of that problem will give")


def _named(numbers: list[int]) -> str:
    more = f" and {len(numbers) - _NAMED_PROBLEMS:,} more" * (len(numbers) > _NAMED_PROBLEMS)
    return (
        f"problem{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:_NAMED_PROBLEMS]))}{more}"
    )
