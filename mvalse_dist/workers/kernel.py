"""The one-pass kernel: Y Yᴴ tile by tile, added up in double precision."""

import numpy as np

from mvalse_dist.model.arrays import Complex, Real

# Above this M the sum is updated in place, by BLAS's own threads.
LARGE_SENSORS = 1024

_TILE_SAMPLES = 2**17  # stays in a core's cache
_SHORTEST_TILE = 4096  # snapshots; adding a tile's product to the sum must cost next to nothing
# Single precision is twice as fast. It is used only after this many snapshots have shown the
# noise floor, and for tiles under this many times that floor: their rounding is then about a
# hundredth of their sampling error, and can never look like a line.
_DOUBLE_LEAD = 2**14
_SINGLE_CONTRAST = 1e3
_SINGLE_UNDERFLOW = 1e-25


class Kernel:
    """A running sum of Y Yᴴ, for Y = A + jB of any numeric dtype and memory order.

    With Q = (A + B)(A + B)ᵀ and P = A Bᵀ, Y Yᴴ = Q − P − Pᵀ + j(Pᵀ − P). That takes three
    quarters of the multiplications of a Hermitian update, and 3/8 of those of `Y @ Y.conj().T`.
    """

    def __init__(self, n_sensors: int) -> None:
        self._n_sensors = n_sensors
        self._length = max(_TILE_SAMPLES // n_sensors, _SHORTEST_TILE)
        self._buffers = np.empty((2, n_sensors * self._length))
        self._square, self._cross = np.zeros((2, n_sensors, n_sensors))  # Q and P
        self._count, self._next_review = 0, _DOUBLE_LEAD
        self._single_limit = 0.0  # the most energy a snapshot that single precision may take
        self._last_energy = np.inf

    def add(self, values: Complex) -> bool:
        """Add M × n snapshots; say whether their products were finite."""
        narrow = np.can_cast(values.dtype, np.complex64)
        for start in range(0, values.shape[1], self._length):
            tile = values[:, start : start + self._length]
            if narrow and self._count >= self._next_review:
                self._review()
            square, cross = self._products(tile, narrow and self._last_energy < self._single_limit)
            if not np.isfinite(self._last_energy):
                return False
            self._square += square
            self._cross += cross
            self._count += tile.shape[1]
        return True

    def total(self) -> Complex:
        """Y Yᴴ, M × M."""
        return self._square - self._cross - self._cross.T + 1j * (self._cross.T - self._cross)

    def _products(self, tile: Complex, single: bool) -> tuple[Real, Real]:
        # The parts keep the tile's memory order, so that copying them is quick.
        parts = self._buffers.view(np.float32 if single else float)[:, : tile.size]
        by_snapshot = abs(tile.strides[0]) < abs(tile.strides[1])
        real, imag = (part.reshape(tile.shape, order="F" if by_snapshot else "C") for part in parts)
        real[...], cross = tile.real, np.zeros((1, 1))
        if tile.dtype.kind == "c":
            imag[...] = tile.imag
            cross = real.dot(imag.T)  # unlike @, dot lets other threads run at any M
            real += imag
        square = real.dot(real.T)  # NumPy sees the symmetry, and calls syrk
        self._last_energy = float(square.trace() - 2 * cross.trace()) / tile.shape[1]
        if single and not self._last_energy < self._single_limit:
            return self._products(tile, single=False)
        return square, cross

    def _review(self) -> None:
        floor = np.linalg.eigvalsh(self.total())[0] / self._count
        usable = floor > _SINGLE_UNDERFLOW
        self._single_limit = _SINGLE_CONTRAST * self._n_sensors * floor if usable else 0.0
        self._next_review = 4 * self._count


class LargeKernel:
    """The same sum where M × M numbers are too many to hold more than once."""

    def __init__(self, n_sensors: int) -> None:
        self._lower = np.zeros((n_sensors, n_sensors), complex, order="F")

    def add(self, values: Complex) -> bool:
        """Add M × n snapshots; say whether their products were finite."""
        from scipy.linalg.blas import zherk  # slow to import

        for start in range(0, values.shape[1], _SHORTEST_TILE):
            tile = np.asfortranarray(values[:, start : start + _SHORTEST_TILE], complex)
            self._lower = zherk(1, tile, beta=1, c=self._lower, lower=1, overwrite_c=1)
        return bool(np.isfinite(self._lower.trace()))

    def total(self) -> Complex:
        """Y Yᴴ, M × M, of which only the lower triangle is filled."""
        return self._lower
