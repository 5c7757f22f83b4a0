"""Find the lines in a file, folder, glob or URI."""

import math
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mvalse_dist.api import fit
from mvalse_dist.cli import cubes, exporting, model, reading, showing, summing
from mvalse_dist.cli.console import Console
from mvalse_dist.cli.parsing import count, names, number
from mvalse_dist.disk.atomic import check_writable
from mvalse_dist.disk.storage import locate
from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Complex
from mvalse_dist.result import Result
from mvalse_dist.sequences.api import fit_sequential
from mvalse_dist.sources import Source
from mvalse_dist.sources.chain import Chain
from mvalse_dist.sources.frames import Segments
from mvalse_dist.sources.sliceable import Sliceable
from mvalse_dist.sums.covariances import Covariance, as_covariance, each_covariance


def add_arguments(parser: ArgumentParser) -> None:
    reading.add_arguments(parser)
    add = model.add_arguments(parser).add_argument
    add(
        "--band", type=names, metavar="LOW,HIGH", help="to search: Hz or 2/day; without a rate, rad"
    )
    add = summing.add_arguments(parser).add_argument
    add("--exchange", choices=("rounds", "once"), default="rounds", help="how often they are asked")
    add("--covariance", type=count, metavar="L", help="PATH is the covariance of L snapshots")
    add("--sequential", action="store_true", help="fit each PATH, or each file of one, in turn")
    add("--group", type=count, metavar="L", help="or cut the data into groups of L snapshots")
    add("--widen", type=number, metavar="RAD", help="how far a line may move between groups")
    add("--resume", metavar="FILE", help="go on from a result that --save wrote")
    add = showing.add_arguments(parser).add_argument
    add("--save", metavar="FILE", help="write the result as JSON; of a sequence, the latest")
    add("--weights", metavar="OUT", help="write each line's weights as a Parquet store")
    add("--residual", metavar="FILE", help="write the data less its lines, as .wav or .npy")
    cubes.add_arguments(parser)


def run(arguments: Namespace, console: Console) -> None:
    cubes.check(arguments)
    _check(arguments)
    if arguments.axes is not None:
        cubes.run(arguments)
        return
    if arguments.sequential:
        _follow(arguments, console)
        return
    source = _read(arguments.paths, arguments, console)
    if arguments.residual:
        wav = exporting.suits_wav(source)
        exporting.check_signals(arguments.residual, "residual", wav, arguments.overwrite)
    result = _fit(source, arguments)
    # First the file: it must not be lost to a reader of stdout that has gone.
    if arguments.save:
        result.save(arguments.save, overwrite=arguments.overwrite)
    showing.show(result, arguments, source)
    if arguments.residual:
        cleaned = _cleaned(result, source)
        exporting.write_signals(
            cleaned, source.sample_rate, arguments.residual, arguments.overwrite
        )
    if arguments.weights:
        result.write_weights(
            source, arguments.weights, workers=arguments.workers, overwrite=arguments.overwrite
        )
    showing.plot(result, arguments)


def _cleaned(result: Result, source: Source | Covariance) -> Complex:
    """A recording that was cut is put together again, with a column for each channel."""
    parts = source.parts if isinstance(source, Chain) else [source]
    cut = [part.recording for part in parts if isinstance(part, Segments)]
    if len(cut) < len(parts) or source.positions is not None:
        return result.residual(source)
    return np.vstack([np.transpose([result.residual(row) for row in each.load()]) for each in cut])


def _check(arguments: Namespace) -> None:
    """Refuse now what would otherwise fail, or do nothing, after a long read."""
    for flag in ("group", "widen", "resume"):
        if getattr(arguments, flag) is not None and not arguments.sequential:
            raise InputError(f"--{flag} needs --sequential")
    clashes = [("sequential", "weights"), ("sequential", "residual"), ("covariance", "residual")]
    clashes += [("covariance", flag) for flag in ("sequential", "weights", "workers", "segment")]
    clashes += [("covariance", flag) for flag in ("frequency", "robust", "checkpoint")]
    for first, second in clashes:
        if getattr(arguments, first) and getattr(arguments, second):
            raise InputError(f"--{first} does not go with --{second}")
    if arguments.save:
        locate(arguments.save).check_writable(overwrite=arguments.overwrite)
    if arguments.weights and "://" not in arguments.weights:
        check_writable(arguments.weights, overwrite=arguments.overwrite)
    showing.is_plain(arguments)
    showing.check_plot(arguments)


def _read(paths: list[str], arguments: Namespace, console: Console) -> Source | Covariance:
    if arguments.covariance and as_covariance(paths):
        raise InputError("a saved covariance knows its own number of snapshots; drop --covariance")
    if arguments.covariance:  # being square and Hermitian is no cause for doubt
        arguments.transpose = bool(arguments.transpose)
    data = summing.open_data(paths, arguments, console)
    for flag in "weights", "group", "residual":
        if isinstance(data, Covariance) and getattr(arguments, flag):
            raise InputError(f"--{flag} needs the snapshots, and {data.label} has only their sums")
    return data


def _fit(source: Source | Covariance, arguments: Namespace) -> Result:
    if not arguments.covariance:
        return _beyond_endfire(fit(source, **_options(arguments)), source, arguments)
    assert isinstance(source, Sliceable)
    if source.n_sensors != source.n_snapshots:
        raise InputError(
            f"{source.label} is {source.n_sensors:,} × {source.n_snapshots:,}, but a covariance "
            "is square; for snapshots, leave out --covariance"
        )
    matrix = Covariance(source.load(), arguments.covariance)
    timing = {name: getattr(source, name) for name in ("sample_rate", "time_unit", "rate_error")}
    vars(matrix).update(timing, notes=source.notes)
    return replace(fit(matrix, **model.options(arguments)), rate_in_doubt=False)


def _beyond_endfire(result: Result, source: Source | Covariance, arguments: Namespace) -> Result:
    """A line at no real angle shows a wrong spacing, and must not pass for a fault of the array."""
    edge = 2 * math.pi * (result.spacing or 0.5)
    pressed = np.abs(result.interval()).max(initial=0) >= edge
    if edge >= math.pi or not arguments.refine or (result.model_fits and not pressed):
        return result
    free = fit(source, **{k: v for k, v in _options(arguments).items() if k != "spacing"})
    low, high = free.interval(0.9999)
    beyond = ((low > edge) | (high < -edge)).any()
    return replace(free, spacing=result.spacing) if beyond and free.model_fits else result


def _options(arguments: Namespace) -> dict[str, Any]:
    return {"exchange": arguments.exchange} | summing.options(arguments) | model.options(arguments)


def _follow(arguments: Namespace, console: Console) -> None:
    results = fit_sequential(
        _groups(arguments, console),
        widen=arguments.widen or 0.0,
        resume=arguments.resume,
        **_options(arguments),
    )
    track = []
    for group, result in enumerate(results):
        if arguments.save:  # each time, so that a run that is stopped can be resumed
            result.save(arguments.save, overwrite=arguments.overwrite or group > 0)
        if showing.is_plain(arguments):
            print("\n" * (group > 0) + f"Group {group}: ", end="")
        showing.show(result, arguments, group=group)
        if arguments.plot is not None:
            track.append(replace(result, pooled=result.pooled[:0].copy()))  # it is M × M
    showing.plot(track, arguments)


def _groups(arguments: Namespace, console: Console) -> Iterator[Source | Covariance]:
    if len(arguments.paths) > 1 and not arguments.group:
        yield from (_read([path], arguments, console) for path in arguments.paths)
        return
    source = _read(arguments.paths, arguments, console)
    if isinstance(source, Covariance):
        yield from each_covariance(arguments.paths)
    elif arguments.group:
        assert isinstance(source, Sliceable)
        for start in range(0, source.n_snapshots, arguments.group):
            yield source.slice(start, min(start + arguments.group, source.n_snapshots))
    else:
        yield from source.parts if isinstance(source, Chain) else [source]
