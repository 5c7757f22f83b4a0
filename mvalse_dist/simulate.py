"""Simulated snapshots of any length, made block by block as they are read."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from mvalse_dist.errors import InputError
from mvalse_dist.limits import check_size
from mvalse_dist.model.arrays import Complex
from mvalse_dist.model.steering import steering
from mvalse_dist.sources.base import Block
from mvalse_dist.sources.sliceable import Sliceable

_CHUNK_SAMPLES = 2**15
_MAX_SNR = 300


class Simulation(Sliceable):
    """Lines with circular Gaussian weights of power 1, in white noise `snr` dB below each.

    Pass it to `fit` or `write_parquet`. A seed gives the same snapshots however they are split.
    """

    label = "the simulation"

    def __init__(
        self,
        frequencies: ArrayLike,
        n_sensors: int,
        n_snapshots: int,
        *,
        snr: float = 0.0,
        seed: int = 0,
        dtype: DTypeLike = np.complex64,
    ) -> None:
        self.frequencies = np.array(frequencies, float, ndmin=1)
        self.n_sensors, self.n_snapshots, self.seed = n_sensors, n_snapshots, seed
        self.dtype = np.dtype(dtype)
        for valid, expected in (
            (n_sensors >= 2, f"at least 2 sensors, not {n_sensors}"),
            (n_snapshots >= 1, f"at least 1 snapshot, not {n_snapshots}"),
            (np.isfinite(self.frequencies).all(), f"finite frequencies, not {self.frequencies}"),
            (abs(snr) <= _MAX_SNR, f"an SNR within ±{_MAX_SNR} dB, not {snr}"),
            (seed >= 0, f"a seed of 0 or more, not {seed}"),
            (self.dtype.kind == "c", f"a complex dtype, not {self.dtype}"),
        ):
            if not valid:
                raise InputError(f"a simulation needs {expected}")
        check_size(n_sensors, n_snapshots, self.label)
        self.noise_variance = 10 ** (-snr / 10)

    def blocks(self) -> Iterator[Block]:
        rows = steering(np.arange(self.n_sensors), self.frequencies).T.astype(self.dtype)
        length = max(_CHUNK_SAMPLES // self.n_sensors, 1)
        start, stop = self.first, self.first + self.n_snapshots
        for chunk in range(start // length, (stop - 1) // length + 1):
            generator = np.random.default_rng([self.seed, chunk])
            values = self._gaussian(generator, (length, self.n_sensors), self.noise_variance)
            # einsum, unlike BLAS, rounds alike on any number of threads.
            values += np.einsum(
                "lk,km->lm", self._gaussian(generator, (length, len(rows)), 1), rows
            )
            first = max(start, chunk * length)
            yield Block(values[first - chunk * length : stop - chunk * length].T, self.label, first)

    def _gaussian(self, generator: Any, shape: tuple[int, int], variance: float) -> Complex:
        parts = generator.standard_normal((shape[0], 2 * shape[1]), np.finfo(self.dtype).dtype)
        parts *= math.sqrt(variance / 2)
        return parts.view(self.dtype)
