"""From a matrix as it is stored to M × L snapshots: which axis is which."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.limits import MAX_SENSORS, check_size
from mvalse_dist.model.arrays import Complex
from mvalse_dist.sources.antennas import as_one_array
from mvalse_dist.sources.array import ArraySource, is_covariance
from mvalse_dist.sources.chain import join
from mvalse_dist.sources.frames import cut, on_grid
from mvalse_dist.sources.grid import MAX_JITTER
from mvalse_dist.sources.options import Options, doubt, spell
from mvalse_dist.sources.recording import Opened, Recording, as_recording
from mvalse_dist.sources.segments import choose_segment, too_long
from mvalse_dist.sources.sliceable import Sliceable
from mvalse_dist.sources.tables.axis import leads
from mvalse_dist.sources.tables.column import column_of
from mvalse_dist.sources.views import transposed

# A matrix this much taller than wide may be transposed; one with more rows than any array has
# sensors is taken to be.
_TALL_RATIO = 16
_TALL_ROWS = 8_192
_COVARIANCE_CORNER = 64


class UnclearChannels(InputError):
    """A recording has several channels, and nothing says what a snapshot is."""


def arrange(opened: Sequence[Opened], options: Options) -> Sliceable:
    """The snapshots of what some files hold, transposed and cut as the options say."""
    parts = [_recognised(part, options) for part in as_one_array(opened, options)]
    if len(parts) < len(opened) and options.transpose:  # either way, a file is no snapshot
        options = replace(options, transpose=False)
    series = [p for p in parts if isinstance(p, Recording) and _along_time(p, options)]
    if options.cuts or not any(map(too_long, series)):
        if len(parts) == len(series) > 1 and not options.cuts:
            parts = [*_on_one_grid(series)]
        return join([_snapshots(part, options) for part in parts])
    recordings = [on_grid(as_recording(part, options)) for part in parts]
    segment = choose_segment(recordings)
    source = join([cut(each, replace(options, segment=segment)) for each in recordings])
    return source.noting(
        f"the recording is too long for one snapshot, so segments of {segment:,} were chosen; "
        f"for others, use {spell('segment', 'M')}"
    )


def _on_one_grid(recordings: list[Recording]) -> list[Recording]:
    """Files whose times only jitter, and each in its own way, can be pooled as even ones."""
    places = [each.runs.positions() if each.runs else np.zeros(1) for each in recordings]
    jitter = all(np.ptp(each - np.arange(len(each))) <= 2 * MAX_JITTER for each in places)
    alike = all(np.array_equal(each, places[0]) for each in places)
    return [on_grid(each) for each in recordings] if jitter and not alike else recordings


def _recognised(opened: Opened, options: Options) -> Opened:
    """A matrix is a recording if the options treat it as one, or if it is one long series."""
    if (
        isinstance(opened, ArraySource)
        and not options.channels
        and _starts_with_times(opened.values)
    ):
        found = f"the first series in {opened.label} rises evenly like a time, but is fitted too"
        opened = opened.noting(doubt(f"{found}; choose the others with {spell('channels', 'N')}"))
    if isinstance(opened, Recording) or options.recorded:
        return as_recording(opened, options)
    if _is_long_series((opened.n_sensors, opened.n_snapshots), options) and not (
        opened.oriented and opened.n_sensors == 1 and not options.transpose
    ):
        return as_recording(opened, replace(options, transpose=None))
    return opened


def _snapshots(part: Opened, options: Options) -> Sliceable:
    if isinstance(part, Sliceable):
        source = _from_matrix(part, options)
        # A rate that lies beside a wide matrix in its file may be that of the other axis.
        along = options.sample_rate or source.oriented or source.n_sensors >= source.n_snapshots
        return source.replace(temporal=source.temporal or bool(source.sample_rate and along))
    if options.cuts:
        return cut(part, options)
    if not _along_time(part, options):
        return _instants(part, options)
    return cut(part, replace(options, segment=part.run)) if part.run else _channels(part)


def _along_time(recording: Recording, options: Options) -> bool:
    """Whether a snapshot is a whole channel, and not all channels at an instant."""
    swapped = bool(options.transpose)
    return recording.samples.n_sensors == 1 or (recording.snapshot == "channel") != swapped


def _channels(recording: Recording) -> Sliceable:
    samples, runs = recording.samples, recording.runs
    channels, instants = samples.n_sensors, samples.n_snapshots
    check_size(instants, channels, samples.label)
    if instants < 2:
        raise InputError(f"{samples.label} has one sample; a frequency takes at least M = 2")
    note = f"the {instants:,} samples are read as one snapshot"
    if channels > 1:
        note = f"each of the {channels:,} channels is read as a snapshot of {instants:,} samples"
    positions = runs.positions() if runs else None
    if runs:
        note += f", at their own positions: they have {runs.describe()}"
    temporal = recording.temporal or samples.sample_rate is not None
    source = transposed(samples).replace(positions=positions, temporal=temporal).noting(note)
    names = tuple(recording.names) if channels > 1 else ()
    return source.replace(channels=names, origins=recording.origins)


def _instants(recording: Recording, options: Options) -> Sliceable:
    """Several channels can mean lines in time or in space: the user must say which."""
    # The rate is along time, and says nothing of a snapshot across the channels.
    samples = recording.samples.replace(sample_rate=None)
    check_size(samples.n_sensors, samples.n_snapshots, samples.label)
    if options.transpose is not None:
        unused = "the lines are across the channels, so the sample rate does not make them Hz"
        return samples.noting(doubt(unused)) if options.sample_rate else samples
    choices = (
        f"For frequencies in time, use {spell('segment', 'M')}, or take one channel with "
        f"{spell('channels', 'N')}; for directions at one frequency, {spell('frequency', 'HZ')}; "
        "for directions with any array or over a band, locate() or mvalse-dist locate; if each "
        f"instant is a snapshot already, {spell('transpose', False)}"
    )
    found = f"{samples.label} has {samples.n_sensors} channels"
    if recording.snapshot:
        return samples.noting(doubt(f"{found}, and is fitted across them, not in time. {choices}"))
    if samples.n_sensors == 2 and samples.dtype.kind != "c":
        choices += f". If the two are I and Q, say {spell('samples', 'interleaved')}"
    raise UnclearChannels(f"{found}. {choices}")


def _from_matrix(source: Sliceable, options: Options) -> Sliceable:
    if options.sample_rate is not None:
        source = source.replace(sample_rate=float(options.sample_rate))
    if source.oriented and options.transpose is None:
        options = replace(options, transpose=False)
    rows, columns = source.n_sensors, source.n_snapshots
    swapped = check_shape((rows, columns), source.label, options)
    if swapped:
        source = transposed(source)
    if options.transpose is not None:
        return source
    if swapped:
        return source.noting(f"the {columns:,} samples are read as one snapshot")
    corner = min(rows, _COVARIANCE_CORNER)
    if rows == columns and is_covariance(source.slice(0, corner).load()[:corner]):
        return source.noting(
            doubt(
                f"{source.label} is square and Hermitian, like a covariance, but is read as "
                f"{columns:,} snapshots. For a covariance use fit_covariance(R, n_snapshots) or "
                f"--covariance L; if these are snapshots, say {spell('transpose', False)}"
            )
        )
    if _is_tall(rows, columns):
        return source.noting(
            f"read as {columns:,} snapshots of {rows:,} samples each, but it may be transposed: if "
            f"it is {rows:,} snapshots of {columns:,} sensors, use {spell('transpose', True)}"
        )
    return source


def check_shape(shape: tuple[int, int], label: str, options: Options) -> bool:
    """Refuse a stored shape before its values are loaded. Return whether to transpose it."""
    rows, columns = shape
    if options.recorded or _is_long_series(shape, options):
        return False  # a recording, which may have any length
    if options.transpose is None and rows > _TALL_ROWS and _is_tall(rows, columns):
        otherwise = f"if the rows are times, cut them with {spell('segment', 'M')}"
        if rows <= MAX_SENSORS:
            otherwise = f"if M is {rows:,}, say {spell('transpose', False)}"
        raise InputError(
            f"{label} has {columns:,} snapshots of {rows:,} samples ({rows:,} × {columns:,}), so "
            f"it looks transposed: expected M × L, a row a sensor. For {columns:,} sensors use "
            f"Y.T, {spell('transpose', True)}; {otherwise}"
        )
    swapped = rows == 1 if options.transpose is None else options.transpose
    n_sensors, n_snapshots = (columns, rows) if swapped else shape
    if n_sensors < 2 and options.transpose is not False:  # a store of one line's weights is valid
        raise InputError(f"{label} has one sample a snapshot; a frequency takes at least M = 2")
    check_size(n_sensors, n_snapshots, label)
    return swapped


def _is_long_series(shape: tuple[int, int], options: Options) -> bool:
    one_sensor = shape[0] == 1 and options.transpose is False
    return min(shape) == 1 and max(shape) > MAX_SENSORS and not one_sensor


def _is_tall(rows: int, columns: int) -> bool:
    return columns > 1 and rows > _TALL_RATIO * columns


def _starts_with_times(values: Complex) -> bool:
    """Whether a narrow matrix is like [t, y], either way round."""
    series = values.T if len(values) > values.shape[1] else values
    narrow = series.dtype.kind == "f" and _is_tall(*series.shape[::-1])
    return narrow and leads([column_of("", row) for row in series[:2]], False)
