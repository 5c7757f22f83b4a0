"""`track`: the lines in each window of the data, linked through time."""

import inspect
import warnings
from collections.abc import Iterable
from contextlib import closing
from dataclasses import fields, replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mvalse_dist.api import fit
from mvalse_dist.errors import InputError, warn
from mvalse_dist.location import Directions, locate
from mvalse_dist.location.positions import check_positions
from mvalse_dist.model import units
from mvalse_dist.model.arrays import Real
from mvalse_dist.options import non_negative, whole_number
from mvalse_dist.result import Result
from mvalse_dist.result.columns import Columns
from mvalse_dist.result.view import array_spacing, frequency_unit
from mvalse_dist.sources.array import ArraySource
from mvalse_dist.sources.options import Options, RecordingOptions
from mvalse_dist.sources.reading import read_timeline
from mvalse_dist.sources.timeline import Timeline
from mvalse_dist.sums.covariances import as_covariance
from mvalse_dist.tracking import waterfall
from mvalse_dist.tracking.columns import by_track, for_linking, stacked
from mvalse_dist.tracking.linking import link
from mvalse_dist.tracking.running import outcomes
from mvalse_dist.tracking.tracks import Tracks
from mvalse_dist.tracking.windows import (
    FEWEST_VALUES,
    HELD_SAMPLES,
    WARNED,
    Fitter,
    Outcome,
    stretches,
)

_SILENT_WINDOWS = 5
_REMARKS = 5


def track(
    data: Any,
    *,
    window: int | str,
    hop: int | str | None = None,
    sensors: ArrayLike | str | PathLike[str] | None = None,
    workers: int = 0,
    checkpoint: str | PathLike[str] | None = None,
    start: int | str | None = None,
    stop: int | str | None = None,
    silence: int | str | None = None,
    false_alarm: float = 0.01,
    snapshot_rate: float | None = None,
    sign: int = 1,
    progress: bool | None = None,
    **options: Any,
) -> Tracks:
    """Follow the lines, or the sources, that move, come and go in `data`.

    Args:
        data: What `fit` or `locate` reads. Its files follow each other in time.
        window: How much to fit at once. A whole number counts the samples of a recording, and
            else snapshots; text such as "4s" is time.
        hop: From one window to the next, likewise; by default `window`.
        sensors: The positions that `locate` takes. With them, directions are tracked.
        workers: 0 uses all cores of this machine, without Ray; n, up to n CPUs of Ray.
        checkpoint: A folder or URI that keeps the lines, so that a later call fits only the rest.
        start, stop: The part of the data to use, as `window`.
        silence: The longest that a track outlasts, as `window`; by default five windows.
        false_alarm: The chance that the whole run has a track that is only noise.
        snapshot_rate: Snapshots a second, which gives times to those of an array or a store.
        sign: As in `Result.angles`.
        progress: Whether to show a bar; by default, for long runs in a terminal.
        **options: Those of `read`, and those of `fit` or, with `sensors`, of `locate`.

    Raises:
        InputError: A ValueError that says what is wrong with the data or an option.
    """
    workers = whole_number("workers", workers, 0)
    if not 0 < non_negative("false_alarm", false_alarm) < 1:
        raise InputError(f"false_alarm must be between 0 and 1, such as 0.01; got {false_alarm!r}")
    units.sines(np.zeros(0), 0.5, sign)  # it refuses another sign
    whole, options = _read(data, sensors, snapshot_rate, options)
    part = whole.chosen(start, stop)
    length = part.steps("window", window, 1)
    step = length if hop is None else part.steps("hop", hop, 1)
    starts = range(part.start, part.stop - length + 1, step)
    patience = _SILENT_WINDOWS * max(length, step)
    patience = patience if silence is None else part.steps("silence", silence)

    # A power of two, so that a checkpoint stays good while the data grows, until it has doubled.
    bound = 1 << max(len(starts) - 1, 0).bit_length()
    options["false_alarm"] = false_alarm / bound
    fitter = Fitter(length, options, max(bound // waterfall.ROWS, 1), sign)
    like, blank = _rehearsal(fitter, part)
    jobs = list(stretches(part, starts, length))
    with closing(outcomes(fitter, jobs, workers, checkpoint, progress)) as done:
        picture = np.full((-(-len(starts) // fitter.stride), waterfall.COLUMNS), np.nan, np.float16)
        columns, skipped, findings = _gathered(done, blank, picture)
    if skipped:
        first = f"the first, at {part.noun} {starts[min(skipped)]:,}: {skipped[min(skipped)]}"
        if len(skipped) == len(starts):
            raise InputError(f"no window can be fitted; {first}")
        findings.insert(0, f"{len(skipped):,} of {len(starts):,} windows are skipped; {first}")
        warn(findings[0])
    for warning in (each for each in findings if WARNED in each):
        warn(warning.replace(WARNED, ""))

    lines = for_linking(columns, like, _wavelength(like, options, columns), step / length)
    columns = by_track(columns, link(lines, patience / step, skipped))
    firsts = part.start + step * columns.pop("window")
    leading = {"track": columns.pop("track"), "start": firsts}
    rate, time_unit = part.rate, part.data.samples.time_unit or "s"
    if rate and time_unit == "day":
        rate *= units.DAY
    leading["time"] = (firsts + length / 2) / (rate or 1)
    unit, scale, edges = _axis(like, part, sign)
    unshown = () if unit == "°" else ("angle", "angle_std")
    # A line of sensors gives no elevation.
    known = {k: v for k, v in columns.items() if not (v.size and np.isnan(v).all())}
    return Tracks(
        columns=leading | {k: v for k, v in known.items() if k not in unshown},
        starts=starts,
        window=length,
        counted=part.noun,
        rate=rate,
        time_unit=time_unit if rate else f"{part.noun}s",
        unit=unit,
        scale=scale,
        skipped={starts[number]: skipped[number] for number in sorted(skipped)},
        findings=tuple(each for each in findings if WARNED not in each),
        notes=tuple(part.data.samples.notes),
        waterfall=picture,
        waterfall_edges=edges,
        waterfall_stride=fitter.stride,
    )


def _read(
    data: Any, sensors: Any, snapshot_rate: float | None, given: dict[str, Any]
) -> tuple[Timeline, dict[str, Any]]:
    """The data, and the options that are left for each window's fit."""
    if as_covariance(data):
        raise InputError("a covariance has lost its times; track needs the snapshots")
    banded = sensors is not None and given.get("band") is not None
    names = {field.name for field in fields(Options)} - ({"segment"} if banded else set())
    options = {name: value for name, value in given.items() if name not in names}
    call = fit if sensors is None else locate
    allowed = set(inspect.signature(call).parameters) - (set() if call is fit else {"positions"})
    if unknown := sorted(options.keys() - allowed):
        how = "without" if sensors is None else "with"
        raise InputError(f"{unknown[0]} is no option of track {how} sensors")
    reading = (RecordingOptions if banded else Options)(**{n: given[n] for n in names & set(given)})
    if banded and reading.cuts:
        raise InputError("band (--band) does not go with frequency (--frequency)")
    whole = read_timeline(data, reading)
    samples = whole.data.samples
    if snapshot_rate is not None:
        if whole.options or not non_negative("snapshot_rate", snapshot_rate):
            raise InputError("snapshot_rate must be over 0, and is not for a recording's samples")
        whole = replace(whole, rate=float(snapshot_rate))
    if sensors is not None:
        options["sensors"] = check_positions(sensors, samples.n_sensors, samples.label)
        if whole.options and not whole.options.cuts:  # each instant is a snapshot
            instants = replace(whole.options, transpose=False)
            whole = replace(whole, data=replace(whole.data, snapshot=None), options=instants)
    return whole, options


def _rehearsal(fitter: Fitter, data: Timeline) -> tuple[Result | Directions, Columns]:
    """The fit of a window of noise. Settings that cannot work fail here, and not in each window."""
    samples, length = data.data.samples, fitter.window
    found = f"window (--window) is {length:,} {data.noun}{'s' * (length > 1)}"
    if length > data.stop - data.start:
        tall = not data.options and samples.n_sensors > samples.n_snapshots
        hint = ". If its rows are times, choose its channels (--channels)" * tall
        total = data.stop - data.start
        raise InputError(f"{found}, longer than the {total:,} of {samples.label}{hint}")
    least = FEWEST_VALUES if data.options else -(-FEWEST_VALUES // samples.n_sensors)
    if length < least:
        raise InputError(f"{found}, too short to show a line; it takes at least {least}")
    length = min(length, max(HELD_SAMPLES // samples.n_sensors, 2**17 if data.options else 1))
    parts = np.random.default_rng(0).standard_normal((2, samples.n_sensors, length), np.float32)
    noise = ArraySource(parts[0] + 1j * parts[1] if samples.dtype.kind == "c" else parts[0])
    known = {name: getattr(samples, name) for name in ("positions", "temporal")}
    noise = noise.describe_as(samples).replace(label=f"a window of {samples.label}", **known)
    with warnings.catch_warnings(action="ignore"):
        return fitter.one(replace(data, data=replace(data.data, samples=noise, runs=None)))


def _gathered(
    done: Iterable[tuple[int, Outcome]], like: Columns, picture: Real
) -> tuple[Columns, dict[int, str], list[str]]:
    """All lines in order, the skipped windows and the commonest remarks. `picture` is filled."""
    lines: dict[int, Columns] = {}
    skipped: dict[int, str] = {}
    remarks: dict[str, tuple[int, tuple[int, str]]] = {}
    for index, outcome in done:
        if len(outcome["columns"].get("window", ())):
            lines[index] = outcome["columns"]
        skipped |= dict(outcome["skipped"])
        for row, levels in outcome["waterfall"].items():
            picture[int(row)] = np.fmax(picture[int(row)], levels)
        for key, (count, words) in outcome["remarks"].items():
            total, earliest = remarks.get(key, (0, (index, words)))
            remarks[key] = total + count, min(earliest, (index, words))
    empty = dict.fromkeys(like, np.zeros(0)) | {"window": np.zeros(0, int)}
    commonest = sorted(remarks.values(), key=lambda remark: (-remark[0], remark))[:_REMARKS]
    findings = [f"In {n:,} window{'s' * (n > 1)}: {words}" for n, (_, words) in commonest]
    return stacked([empty, *(lines[index] for index in sorted(lines))]), skipped, findings


def _wavelength(like: Result | Directions, options: dict[str, Any], columns: Columns) -> float:
    """In metres, in the middle of the band; NaN where there is none."""
    if isinstance(like, Result) or options.get("wavelength"):
        return float(options.get("wavelength", np.nan))
    speeds = columns["speed"] if like.speed_sought else [options["speed"]]
    return float(np.median(speeds) / like.frequencies.mean()) if len(speeds) else np.nan


def _axis(like: Result | Directions, data: Timeline, sign: int) -> tuple[str, float, Real]:
    """The unit to show places in, its factor from their column, and the waterfall's edges."""
    edges = waterfall.edges_of(like)
    if isinstance(like, Directions):
        return "°", 1.0, edges
    series = data.options and (data.options.cuts or data.data.samples.n_sensors == 1)
    if spacing := like.spacing if series else array_spacing(like, None, None):
        sines = np.clip(edges / (sign * 2 * np.pi * spacing), -1, 1)
        return "°", 1.0, np.degrees(np.arcsin(sines))
    unit, scale = frequency_unit(like, None)
    hertz = 1.0 if unit == "rad" else units.hertz_per_radian(like.sample_rate)
    return unit, scale / hertz, edges * hertz
