"""`read`: from whatever the user has to a source."""

import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mvalse_dist.errors import InputError
from mvalse_dist.sources.antennas import as_one_array
from mvalse_dist.sources.arrange import arrange
from mvalse_dist.sources.array import from_array
from mvalse_dist.sources.bars import with_errors
from mvalse_dist.sources.base import Source
from mvalse_dist.sources.chain import join
from mvalse_dist.sources.formats.dataframes import is_frame, open_frame
from mvalse_dist.sources.formats.labelled import open_xarray
from mvalse_dist.sources.formats.registry import open_paths
from mvalse_dist.sources.options import Options, RecordingOptions, doubt
from mvalse_dist.sources.recording import Opened, Recording, as_recording
from mvalse_dist.sources.sliceable import Sliceable
from mvalse_dist.sources.timeline import Timeline


def read(
    data: Any,
    *,
    transpose: bool | None = None,
    segment: int | None = None,
    frequency: float | None = None,
    sample_rate: float | None = None,
    channels: int | str | Sequence[int | str] | None = None,
    samples: str | None = None,
    columns: str | Sequence[str] | None = None,
    time: str | bool | None = None,
    time_unit: str | None = None,
    errors: ArrayLike | str | None = None,
    variable: str | None = None,
    dtype: Any = None,
    n_channels: int | None = None,
    skip_rows: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    format: str | None = None,
    start: int | str | None = None,
    stop: int | str | None = None,
) -> Source:
    """Describe `data` as snapshots, without reading more of it than that takes.

    `data` is an M × L array or list; a data frame or an xarray; or a file, folder, glob, URI or
    list of them. Pass the result to `fit` or `write_parquet`; its `notes` say how the input was
    understood.

    transpose: swap sensors and snapshots. False confirms a shape that looks wrong, and reads one
        file for each antenna as one array.
    segment: cut a recording into snapshots of this many samples. One that is too long for a
        single snapshot is cut without being asked.
    frequency: reduce a multichannel recording to snapshots at this frequency in Hz, one for each
        `segment`.
    sample_rate: in Hz, in place of the file's own; with a warning, even against its times.
    channels: the channels of a recording to read, in order: names, or numbers from 0.
    samples: "real" or "interleaved", for plain numbers that could be either.
    columns: the columns of a table that hold samples: names in order, or patterns.
    time: the column or variable that holds the times. False takes the rows as evenly spaced.
    time_unit: the unit of times that are plain numbers, such as "ms", "s" or "day".
    errors: a standard deviation for each sample, to weigh it by: an array, or a column's name.
    variable: the array in a .npz, .mat or HDF5 file, such as "s.Y"; a TDMS group; an Excel sheet.
    dtype: the sample type of a raw recording, such as "ci16" or "cf32".
    n_channels: how many channels take turns in a raw recording.
    skip_rows: how many lines to pass over at the start of a CSV file.
    encoding, decimal: the character encoding and the decimal mark of a CSV file.
    format: parquet, npy, npz, mat, hdf5, csv, excel, wav, audio, sigmf, raw, tdms or mseed, where
        the extension does not tell.
    start, stop: the part to read. Whole numbers count the samples of a recording, whose files then
        follow each other in time, and else snapshots; text such as "90s" or "2h" is time.
    """
    given = {name: value for name, value in locals().items() if name != "data"}
    given["errors"] = errors if isinstance(errors, str) else None
    options = Options(**given)
    if errors is not None:
        return _weighed(data, options, errors)
    if start is not None or stop is not None:
        part = read_timeline(data, options)
        return _described(part.snapshots(), lambda: part, options)
    if isinstance(data, Source):
        if options != Options():
            raise InputError(f"{data.label} has been read already; give every option to one read()")
        return data
    if _is_in_ray(data):
        from mvalse_dist.sources.objects import open_objects  # it imports pyarrow

        return open_objects(data, options)
    opened = _open(data, options)
    return _described(arrange(opened, options), partial(Timeline.of, opened, options), options)


def _weighed(data: Any, options: Options, errors: Any) -> Sliceable:
    if isinstance(data, Source) or _is_in_ray(data) or {options.start, options.stop} != {None}:
        raise InputError("errors (--errors) needs the whole of a file, a table or an array")
    source = arrange(_open(data, options), options)
    if isinstance(errors, str):
        alone = replace(options, columns=[errors], errors=None, channels=None, samples=None)
        try:
            column = _open(data, replace(alone, time=False, time_unit=None))[0]
        except InputError:  # empty cells are gaps only where there are times
            column = _open(data, alone)[0]
        recording = as_recording(column, replace(alone, transpose=None))
        rows, total = recording.origins or (slice(None), recording.samples.n_snapshots)
        errors = np.full(total, np.nan)
        errors[rows] = recording.samples.load()[0].real
    return with_errors(source, errors)


def _described(source: Sliceable, timeline: Callable[[], Timeline], options: Options) -> Sliceable:
    if options.time_unit and not (source.sample_rate or source.carrier):
        raise InputError(
            f"time_unit (--time-unit) does not apply: no times of {source.label} are used"
        )
    return source.replace(timeline=timeline)


def read_timeline(data: Any, options: Options) -> Timeline:
    """The part of `data` that the options choose, along its time."""
    others = replace(options, start=None, stop=None)
    if options.errors is not None or (isinstance(data, Source) and data.errors is not None):
        raise InputError("errors (--errors) applies to one fit of a whole record")
    if not (isinstance(data, Source) or _is_in_ray(data)):
        return Timeline.of(_open(data, others), others).chosen(options.start, options.stop)
    source = read(data, **vars(others))
    if not isinstance(source, Sliceable):
        raise InputError(f"{source.label} cannot be read in parts; pass an array or a file")
    whole = source.timeline() if source.timeline else Timeline.of_snapshots(source)
    if not whole.options and (others.recorded or source.n_snapshots == 1):
        whole = Timeline.of([source], others)
    return whole.chosen(options.start, options.stop)


def read_recording(data: Any, **options: Any) -> Sliceable:
    """`data` as channels × samples with its sample rate: streamed, uncut, of any size.

    The options are those of `read`, but for `segment` and `frequency`. Time is an array's longer
    axis, unless `transpose` is given. Files follow each other in time, unless each has one channel.
    """
    checked = RecordingOptions(**options)
    if checked.errors is not None:
        raise InputError("errors (--errors) applies to one fit of a whole record")
    if checked.cuts:
        raise InputError("segment and frequency do not apply to a recording that is read whole")
    if isinstance(data, Source) and not isinstance(data, Sliceable):
        raise InputError(f"{data.label} is no recording; pass an array or a file")
    if checked.start is not None or checked.stop is not None:
        data, checked = read_timeline(data, checked).recording(), RecordingOptions()
    parts = []
    for opened in (
        [data]
        if isinstance(data, Sliceable | Recording)
        else as_one_array(_open(data, checked), checked)
    ):
        recording = as_recording(opened, checked)
        samples = recording.samples
        if recording.runs:
            found = f"{samples.label} has {recording.runs.describe()}"
            samples = samples.noting(doubt(f"{found}, but its samples are taken as consecutive"))
        parts.append(samples)
    return join(parts)


def _is_in_ray(data: Any) -> bool:
    """Whether `data` is a Dataset or has object references, told without importing Ray."""
    dataset = getattr(sys.modules.get("ray.data"), "Dataset", ())
    reference = getattr(sys.modules.get("ray"), "ObjectRef", ())
    items = data if isinstance(data, list | tuple) else [data]
    return isinstance(data, dataset) or any(isinstance(item, reference) for item in items)


def _open(data: Any, options: Options) -> Sequence[Opened]:
    paths = data if isinstance(data, list | tuple) else [data]
    if paths and all(isinstance(path, str | os.PathLike) for path in paths):
        return open_paths([os.fspath(path) for path in paths], options)
    if type(data).__module__.startswith("xarray."):
        return [open_xarray(data, options)]
    if is_frame(data):
        return [open_frame(data, options)]
    options.refuse_others(("samples",), "an array")
    return [from_array(data, "the array", options)]
