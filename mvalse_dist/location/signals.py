"""Each source's own signal, from beams that have a null on every other source."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.errors import InputError
from mvalse_dist.location.record import Record
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.sources import Source, read
from mvalse_dist.sources.arrange import UnclearChannels
from mvalse_dist.sources.sliceable import Sliceable
from mvalse_dist.workers.shard import bad_value

# Where the array can hardly tell two sources apart, a beam fades before it raises noise by 24 dB.
_FAINTEST = 1e-3
_SHORTEST, _CROSSINGS = 4096, 32  # the length of the filters


def as_snapshots(data: Any) -> Source:
    """With a wavelength, each instant of a recording's channels is a snapshot."""
    try:
        return read(data)
    except UnclearChannels:
        return read(data, transpose=False)


def of_snapshots(record: Record, source: Source) -> Complex:
    """K × L."""
    beams = _beams(record, paths(record) / record.wavelength)
    return np.hstack([beams @ values for values in _blocks(record, source)])


def of_recording(record: Record, recording: Sliceable) -> Complex:
    """K × samples, over all frequencies."""
    delays = paths(record) / record.speed * (recording.sample_rate or record.sample_rate)
    size = 2 ** math.ceil(math.log2(max(_CROSSINGS * np.abs(delays).max(initial=0), _SHORTEST)))
    real = recording.dtype.kind != "c"
    cycles = np.fft.rfftfreq(size) if real else np.fft.fftfreq(size)
    cycles += (recording.centre or 0) / (recording.sample_rate or record.sample_rate)
    beams = _beams(record, cycles[:, None, None] * delays)
    taps = np.fft.fftshift((np.fft.irfft if real else np.fft.ifft)(beams, axis=0), axes=0)
    taps = np.moveaxis(taps, 0, -1) * scipy.signal.get_window(("tukey", 0.5), size)
    signals, start = np.zeros((record.order, recording.n_snapshots + size), taps.dtype), 0
    for values in _blocks(record, recording):
        for signal, own in zip(signals, taps, strict=True):
            part = scipy.signal.oaconvolve(values.astype(taps.dtype), own, axes=1).sum(axis=0)
            signal[start : start + len(part)] += part
        start += values.shape[1]
    return signals[:, size // 2 : -size // 2]


def paths(record: Record) -> Real:
    """How many metres each sensor lies towards each source, from the middle of the array, (M, K).

    What the layout cannot tell changes none of them.
    """
    around, up = np.radians(np.nan_to_num([record.azimuth, record.elevation]))
    towards = np.array([np.cos(around) * np.cos(up), np.sin(around) * np.cos(up), np.sin(up)])
    return (record.positions - record.positions.mean(axis=0)) @ towards


def _beams(record: Record, cycles: Real) -> Complex:
    """Shapes: (…, M, K) → (…, K, M)."""
    working = np.isin(np.arange(record.n_sensors), record.bad_sensors, invert=True)
    steering = np.exp(2j * np.pi * cycles) * working[:, None]
    inverse = np.linalg.inv(steering.conj().mT @ steering + 1e-9 * np.eye(record.order))
    fade = 1 / (1 + _FAINTEST * np.diagonal(inverse, 0, -1, -2).real)
    gains = record.gains @ [1, 1j] if record.gains.size else 1
    return fade[..., None] * inverse @ steering.conj().mT / gains


def _blocks(record: Record, source: Source) -> Iterator[Complex]:
    if source.n_sensors != record.n_sensors:
        raise InputError(
            f"{source.label} has {source.n_sensors} channels, but the array has {record.n_sensors}"
        )
    for block in source.blocks():
        if not np.isfinite(block.values).all():
            raise bad_value(block)
        yield block.values
