"""`locate`: the directions of sources, with any array, at one frequency or over a band."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from os import PathLike
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from mvalse_dist.checks import check_data
from mvalse_dist.errors import InputError, warn
from mvalse_dist.location.band import Frames, read_band
from mvalse_dist.location.directions import Directions
from mvalse_dist.location.framing import frames_for
from mvalse_dist.location.lines import solve_line
from mvalse_dist.location.reporting import Reading, caution, report
from mvalse_dist.location.request import Request
from mvalse_dist.location.signals import as_snapshots, paths
from mvalse_dist.location.sky import (
    Sky,
    aperture,
    check_spans_a_plane,
    default_slowest,
    sky_of,
    sky_of_speeds,
)
from mvalse_dist.location.solving import Sums, solve
from mvalse_dist.model.arrays import Real
from mvalse_dist.options import Options
from mvalse_dist.sources import Source, read_recording
from mvalse_dist.sources.sliceable import Sliceable
from mvalse_dist.sums.covariances import Covariance, as_covariance
from mvalse_dist.sums.gathering import gather
from mvalse_dist.workers.changes import CHANGING, FEWEST_BATCHES, changes, disagreements
from mvalse_dist.workers.threads import one_blas_thread

_DOUBLE_ROUNDING = 50 * 2.0**-52
# What a bin's width smears is known to about this share of itself. No source is seen under that.
_SMEAR_KNOWN = 1e-3
_MOST_BATCHES, _FEWEST_FRAMES, _COMPARED_BINS = 8, 16, 16
_MANY_BINS = 0.25  # a source that only changes its pitch leaves a few bins, and stays where it is


def locate(
    data: Any,
    positions: ArrayLike | str | PathLike[str],
    *,
    wavelength: float | Sequence[float] | None = None,
    band: tuple[float, float] | None = None,
    speed: float | None = None,
    sample_rate: float | None = None,
    order: int | None = None,
    workers: int = 0,
    max_order: int | None = None,
    elevation: float | None = None,
    min_speed: float | None = None,
    channels: Sequence[int | str] | None = None,
    segment: int | None = None,
    noise: Literal["auto", "white", "unequal", "coloured"] = "auto",
    gains: ArrayLike | None = None,
    false_alarm: float = 0.01,
    progress: bool | None = None,
) -> Directions:
    """Find the sources that an array hears: how many, in which directions, and how surely.

    Args:
        data: With `wavelength`, complex snapshots or a `Covariance`, as for `fit`. With `band`, a
            recording, channels × samples, or its files.
        positions: In metres, M × 1, 2 or 3, or a CSV file of them. A source towards the unit
            vector u gives exp(+j·2π·p·u / wavelength).
        wavelength: In metres. Several go with as many `Covariance`s, which are then a band.
        band: The lowest and the highest frequency to use, in Hz.
        speed: Of the waves, in m/s. A band without it gives each source's apparent speed, and no
            elevation.
        sample_rate: In Hz, in place of the file's own.
        order: The number of sources, if it is known.
        workers: 0 reads in this process; n, on up to n Ray actors.
        max_order: The most sources to report.
        elevation: In degrees, if all sources are known to be there. Only azimuths are then sought.
        min_speed: The least apparent speed to seek, in m/s.
        channels: Those of a recording that belong to the positions: names, or numbers from 0.
        segment: The samples in a frame of a recording; by default, what suits array and band.
        noise: As for `fit`; "coloured" is a diffuse field.
        gains: The complex gain of each sensor.
        false_alarm: The chance of a source that is only noise.
        progress: Whether to show a bar while reading; by default, for long reads in a terminal.

    Raises:
        InputError: A ValueError that says what is wrong with the data or an option.
    """
    request = Request.of(locals())
    if request.band is not None:
        if as_covariance(data):
            raise InputError("a covariance holds one frequency; give its wavelength, not a band")
        recording = read_recording(data, sample_rate=request.sample_rate, channels=channels)
        return _over_band(recording, request.band, request)
    if isinstance(request.wavelength, list):
        return _over_covariances(data, np.array(request.wavelength), request)
    return _at_one_frequency(as_covariance(data) or as_snapshots(data), request.wavelength, request)


def _keeping(found: Directions, options: Options, **more: Any) -> Directions:
    """With what `signals` needs."""
    gains = np.zeros(0) if options.gains is None else options.gains
    return replace(found, gains=np.c_[gains.real, gains.imag], **more)


def _at_one_frequency(
    source: Source | Covariance, wavelength: float | None, request: Request
) -> Directions:
    if wavelength is None:
        if not (source.carrier and request.speed):
            raise InputError(
                "give wavelength (--wavelength) for complex snapshots, or band=(low, high) "
                "(--band) for a recording"
            )
        wavelength = request.speed / source.carrier
    positions, options = request.checked(source)
    sky = sky_of(positions, np.asarray(2 * np.pi / wavelength), request.elevation)
    shard, used = gather(source, request.workers, request.progress)
    check_data(shard, source.label)
    if isinstance(source, Covariance):
        _doubt_if_real(source, source.label)
    elif shard.real and _is_real(source):
        raise InputError(
            f"{source.label} is real, and so has no phases. Give complex snapshots, or, for a "
            "recording, band=(low, high) (--band) in place of the wavelength"
        )
    factor = shard.factor / math.sqrt(shard.n_snapshots)
    precision = shard.rounding_level() / shard.mean_energy()
    sums = Sums(factor, shard.worth or shard.n_snapshots, precision, shard.mean)
    if sky.rank == 1:
        solution = solve_line(sky, shard, options, source.label)  # which warns as `fit` does
    else:
        with one_blas_thread() if source.n_sensors < 1024 else nullcontext():
            solution = caution(solve(sky, sums, options), source.label)
    frequency = source.carrier or (request.speed or np.nan) / wavelength
    reading = Reading(positions, np.array([frequency]), shard.n_snapshots, used, source.notes)
    found = report(sky, factor, solution, reading, request.speed)
    found = _keeping(found, options, wavelength=float(wavelength))
    lines = np.exp(2j * np.pi / wavelength * paths(found))
    gains = 1 if options.gains is None else options.gains[:, None]
    return _noticing(found, changes(shard, gains * lines))


def _noticing(found: Directions, changing: bool) -> Directions:
    return replace(found, findings=(*found.findings, CHANGING)) if changing else found


def _band_changes(recording: Sliceable, frames: Frames) -> bool:
    """Whether two of some stretches disagree in many bins. Those are read again, and are short."""
    total, fewest = (
        frames.count(recording.n_snapshots),
        max(_FEWEST_FRAMES, 2 * recording.n_sensors),
    )
    if (n_batches := min(total // fewest, _MOST_BATCHES)) < FEWEST_BATCHES:
        return False
    count = min(total // n_batches, 4 * fewest)
    some = Frames(frames.length, frames.bins[:: -(-len(frames.bins) // _COMPARED_BINS)])
    starts = [total * batch // n_batches * frames.hop for batch in range(n_batches)]
    parts = (recording.slice(start, start + (count + 1) * frames.hop) for start in starts)
    grams = np.stack([some(part, lambda _: None)[0] for part in parts], axis=1)
    grams = grams[:, np.einsum("fbii->b", grams).real > 0]  # a recorder's silence is no scene
    if grams.shape[1] < FEWEST_BATCHES:
        return False
    votes = np.mean([disagreements(batches, count, False) for batches in grams], axis=0)
    return bool(votes.max() >= _MANY_BINS)


def _over_band(recording: Sliceable, band: tuple[float, float], request: Request) -> Directions:
    positions, options = request.checked(recording)
    if recording.sample_rate is None:
        raise InputError(f"{recording.label} has no sample rate; give sample_rate (--sample-rate)")
    speed = request.speed
    if speed is None:
        check_spans_a_plane(positions)
    slowest = speed or request.min_speed or default_slowest(positions, band)

    def sky_at(frequencies: Real) -> Sky:
        if speed is None:
            return sky_of_speeds(positions, frequencies, slowest)
        return sky_of(positions, 2 * np.pi * frequencies / speed, request.elevation)

    frames = frames_for(recording, band, aperture(positions) / slowest, request.segment)
    centre = recording.centre or 0.0
    sky_at(centre + frames.bins * recording.sample_rate / frames.length)  # it may refuse
    with one_blas_thread():
        spectra, used = read_band(recording, frames, request.workers, request.progress)
        values, vectors = np.linalg.eigh(spectra.covariances)
        factor = vectors * np.sqrt(np.maximum(values, 0))[:, None]
        frequencies = centre + spectra.frequencies
        sky, widths = sky_at(frequencies), spectra.widths / frequencies
        smear = np.mean((widths * sky.manifold.wavenumbers) ** 2) * sky.manifold.positions.var()
        sums = Sums(factor, spectra.worth, _SMEAR_KNOWN * smear + _DOUBLE_ROUNDING, None, widths)
        solution = caution(solve(sky, sums, options), recording.label)
        note = (
            f"{recording.n_sensors} channels of {recording.n_snapshots:,} samples, cut into "
            f"{spectra.n_frames:,} Hann frames of {frames.length:,} that overlap by half"
        )
        reading = Reading(positions, frequencies, spectra.n_frames, used, (*recording.notes, note))
        found = report(sky, factor, solution, reading, speed)
        found = _keeping(found, options, sample_rate=float(recording.sample_rate))
        return _noticing(found, _band_changes(recording, frames))


def _over_covariances(data: Any, wavelengths: Real, request: Request) -> Directions:
    items = data if isinstance(data, list | tuple) else [data]
    parts = [part for item in items if (part := as_covariance(item))]
    if not len(parts) == len(items) == wavelengths.size or not parts:
        raise InputError(f"{wavelengths.size} wavelengths need a list of as many Covariances")
    if len(parts) == 1:
        return _at_one_frequency(parts[0], wavelengths.item(), request)
    positions, options = request.checked(parts[0])
    factor = np.zeros((len(parts), len(positions), len(positions)), complex)
    for index, part in enumerate(parts):
        label, shard = f"covariance {index} (counting from 0)", part.shard
        if part.n_sensors != len(positions):
            raise InputError(f"{label} has {part.n_sensors} sensors, not {len(positions)}")
        check_data(shard, label)
        _doubt_if_real(part, label)
        factor[index, :, : shard.factor.shape[1]] = shard.factor / math.sqrt(shard.n_snapshots)
    worth = min(part.shard.worth or part.n_snapshots for part in parts)
    precision = max(part.shard.rounding_level() / part.shard.mean_energy() for part in parts)
    sky = sky_of(positions, 2 * np.pi / wavelengths, request.elevation)
    count = min(part.n_snapshots for part in parts)
    reading = Reading(positions, (request.speed or np.nan) / wavelengths, count, 0, ())
    with one_blas_thread():
        solution = caution(solve(sky, Sums(factor, worth, precision), options), "the band")
        return report(sky, factor, solution, reading, request.speed)


def _doubt_if_real(covariance: Covariance, label: str) -> None:
    if covariance.real:
        warn(f"{label} is real, so it shows each source and its opposite alike")


def _is_real(source: Source) -> bool:
    """A complex source straight overhead, without noise, has a real covariance too."""
    return not isinstance(source, Sliceable) or source.dtype.kind != "c"
