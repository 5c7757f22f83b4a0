"""The gain of each sensor, from a recording of one source in a known direction."""

import math
from numbers import Real as Number
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mvalse_dist.errors import InputError, warn
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.options import whole_number
from mvalse_dist.sources import read
from mvalse_dist.sums.covariances import Covariance, as_covariance
from mvalse_dist.sums.gathering import gather

_ITERATIONS = 200
# A second source this much weaker than the known one moves the gains by about a hundredth.
_HARMLESS = 0.01


def calibrate(
    data: Any,
    angle: float,
    *,
    spacing: float = 0.5,
    sign: int = 1,
    positions: ArrayLike | None = None,
    workers: int = 0,
    robust: bool = False,
    progress: bool | None = None,
) -> Complex:
    """The gains g for `fit(..., gains=g)`: `data` is g[:, None] times what an ideal array records.

    Their root mean square is 1, and the first has the phase 0.

    Args:
        data: What `fit` takes, with one source that is much stronger than any other.
        angle: Of that source, in degrees from broadside.
        spacing, sign: As in θ = sign·2π·spacing·sin(angle); `spacing` is in wavelengths.
        positions, workers, robust, progress: As for `fit`.
    """
    for valid, expected, value in (
        (isinstance(angle, Number) and abs(angle) <= 90, "angle must be −90 to 90 degrees", angle),
        (
            isinstance(spacing, Number) and 0 < spacing < math.inf,
            "spacing must be a positive number of wavelengths",
            spacing,
        ),
        (sign in (1, -1), "sign must be 1 or -1", sign),
    ):
        if not valid:
            raise InputError(f"{expected}; got {value!r}")
    source = as_covariance(data) or read(data)
    places = _places(source.positions if positions is None else positions, source.n_sensors)
    shard, _ = gather(source, whole_number("workers", workers, 0), progress, robust=robust)
    if shard.glitches().size:
        warn(f"{source.label} has glitches, which spoil the gains; use robust=True or --robust")
    response, live = _response(Covariance.of_shard(shard, source))

    gains = response * np.exp(-2j * np.pi * sign * spacing * math.sin(math.radians(angle)) * places)
    gains *= np.exp(-1j * np.angle(gains[live][0])) / np.sqrt(np.mean(np.abs(gains[live]) ** 2))
    return np.where(live, gains, 1)


def _places(positions: ArrayLike | None, n_sensors: int) -> Real:
    places = np.arange(n_sensors) if positions is None else np.asarray(positions)
    if (
        places.shape != (n_sensors,)
        or places.dtype.kind not in "iuf"
        or not np.isfinite(places).all()
    ):
        raise InputError(f"positions must hold one number for each of the {n_sensors} sensors")
    return places


def _response(recorded: Covariance) -> tuple[Complex, Any]:
    """How each sensor hears the one source, and which sensors do at all."""
    label, count = recorded.label, recorded.shard.worth or recorded.n_snapshots
    scales = np.sqrt(recorded.matrix.diagonal().real)
    live = scales > 1e-7 * np.median(scales)
    if live.sum() < 2:
        raise InputError(f"{label} has fewer than 2 sensors that are not all zeros")
    if recorded.real:
        raise InputError(
            f"{label} is real, and so has no phases; reduce a recording to snapshots with "
            "read(data, frequency=HZ) or --frequency HZ"
        )
    correlation = (recorded.matrix[live][:, live] / scales[live]) / scales[live, None]
    size = len(correlation)
    # Noise alone stays under this eigenvalue: the edge of Marchenko and Pastur, with a margin.
    edge = (1 + (math.sqrt(size) + 2) / math.sqrt(count)) ** 2
    values, vectors = np.linalg.eigh(correlation)
    if values[-1] < min(edge, (1 + size) / 2):
        raise InputError(f"no source stands out of the noise in {label}; record a stronger one")
    shared = _common_factor(correlation, vectors[:, -1] * math.sqrt(values[-1]))
    noise = np.maximum(1 - np.abs(shared) ** 2, 1e-9)
    rest = (correlation - np.outer(shared, shared.conj())) / np.sqrt(np.outer(noise, noise))
    second = np.linalg.eigvalsh(rest)[-1] - edge
    if second > _HARMLESS * np.sum(np.abs(shared) ** 2 / noise):
        warn(f"{label} holds more than one source, or coloured noise, so the gains may be off")

    response = np.zeros(len(live), complex)
    response[live] = shared * scales[live]
    # One that has only noise correlates with the others by chance, at about 1 / √L.
    live[live] = np.abs(shared) > min(3 / math.sqrt(count), np.median(np.abs(shared)) / 3)
    if not live.all():
        deaf = ", ".join(map(str, np.flatnonzero(~live)))
        warn(f"sensor {deaf} (counting from 0) does not hear the source; its gain is given as 1")
    return response, live


def _common_factor(correlation: Complex, start: Complex) -> Complex:
    """The v whose v vᴴ fits best off the diagonal, which has each sensor's own noise."""
    if len(start) < 3:  # two sensors cannot tell noise from gain
        return start
    between, factor = correlation - np.diag(correlation.diagonal()), start
    for _ in range(_ITERATIONS):
        powers = np.abs(factor) ** 2
        step = between @ factor / (powers.sum() - powers) - factor
        factor = factor + step / 2
        factor /= np.maximum(np.abs(factor), 1)  # no noise has a power under zero
        if np.abs(step).max() < 1e-12:
            break
    return factor
