"""The one-pass kernel: Y Yᴴ tile by tile, added up in double precision."""

import sys

import numpy as np

from mvalse_dist.model.arrays import Complex, Real

# Above this M the sum is updated in place, by BLAS's own threads.
LARGE_SENSORS = 1024

_TILE_SAMPLES = 2**17  # stays in a core's cache
_SHORTEST_TILE = 4096  # snapshots; adding a tile's product to the sum must cost next to nothing
# Rows that lie a multiple of 256 numbers apart compete for the same few lines of the cache.
_CLASHING_PITCH, _PADDING = 256, 16
# Single precision is twice as fast. It is used only after this many snapshots have shown the
# noise floor, and for tiles under this many times that floor: their rounding is then about a
# hundredth of their sampling error, and can never look like a line.
_DOUBLE_LEAD = 2**14
_SINGLE_CONTRAST = 1e3
_SINGLE_UNDERFLOW = 1e-25


def pack(hermitian: Complex) -> Real:
    """A Hermitian matrix as one real one: its symmetric real plus its skew imaginary part."""
    return hermitian.real + hermitian.imag


def unpack(packed: Real) -> Complex:
    """The inverse of `pack`, for one matrix or a stack of them."""
    return packed * (0.5 + 0.5j) + packed.swapaxes(-1, -2) * (0.5 - 0.5j)


class Kernel:
    """Running sums of Y Yᴴ and of Y, for Y = A + jB of any numeric dtype and memory order.

    Packed, Y Yᴴ is (A + B)(A + B)ᵀ − 2·A Bᵀ. That takes three quarters of the multiplications of a
    Hermitian update, and 3/8 of those of `Y @ Y.conj().T`.
    """

    def __init__(self, n_sensors: int) -> None:
        self.tile_length = max(_TILE_SAMPLES // n_sensors, _SHORTEST_TILE)
        self.sum = np.zeros(n_sensors, complex)
        self._n_sensors = n_sensors
        self._buffers = np.empty((2, 0))
        self._packed = np.zeros((n_sensors, n_sensors))
        self._count, self._next_review = 0, _DOUBLE_LEAD
        self._single_limit = 0.0  # the most energy a snapshot that single precision may take
        self._last_energy = np.inf

    def add(self, tile: Complex) -> Real:
        """Add up to `tile_length` snapshots, and return their packed product, M × M."""
        narrow = np.can_cast(tile.dtype, np.complex64)
        if narrow and self._count >= self._next_review and self.finite():
            self._review()
        product, total = self._sums(tile, narrow and self._last_energy < self._single_limit)
        self._packed += product
        self.sum += total
        self._count += tile.shape[1]
        return product

    def finite(self) -> bool:
        """Whether all products so far are."""
        return bool(np.isfinite(self._packed.trace()))

    def total(self) -> Complex:
        """Y Yᴴ, M × M."""
        return unpack(self._packed)

    def _sums(self, tile: Complex, single: bool) -> tuple[Real, Complex]:
        count = tile.shape[1]
        real, imag = self._parts(tile, np.float32 if single else np.float64)
        ones = np.ones(real.shape[1], real.dtype)
        if tile.dtype.kind == "c":
            _separate(tile, real[:, :count], imag[:, :count])
            total = real.dot(ones) + 1j * imag.dot(ones)
            # Unlike @, dot lets other threads run at any M.
            product = np.multiply(real.dot(imag.T), -2, dtype=float)
            real += imag
            product += real.dot(real.T)  # NumPy sees the symmetry, and calls syrk
        else:
            real[:, :count] = tile
            total, product = real.dot(ones), real.dot(real.T).astype(float, copy=False)
        self._last_energy = float(product.trace()) / count
        if single and not self._last_energy < self._single_limit:
            return self._sums(tile, single=False)
        return product, total

    def _parts(self, tile: Complex, dtype: type[np.floating]) -> Real:
        """Room for A and B in the tile's memory order, which is quick to copy. Padding is zero."""
        n_sensors, count = tile.shape
        by_snapshot = abs(tile.strides[0]) < abs(tile.strides[1])
        width = count if by_snapshot or count % _CLASHING_PITCH else count + _PADDING
        if self._buffers.shape[1] < n_sensors * width:
            self._buffers = np.empty((2, n_sensors * width))
        flat = self._buffers.view(dtype)[:, : n_sensors * width]
        if by_snapshot:
            return flat.reshape(2, width, n_sensors).swapaxes(1, 2)
        parts = flat.reshape(2, n_sensors, width)
        parts[:, :, count:] = 0
        return parts

    def _review(self) -> None:
        floor = np.linalg.eigvalsh(self.total())[0] / self._count
        usable = floor > _SINGLE_UNDERFLOW
        self._single_limit = _SINGLE_CONTRAST * self._n_sensors * floor if usable else 0.0
        self._next_review = 4 * self._count


def _separate(tile: Complex, real: Real, imag: Real) -> None:
    """Copy the real and the imaginary parts of `tile`.

    NumPy copies every other number one by one, but narrows 64-bit integers to their lower halves
    with vector instructions.
    """
    if real.dtype == np.float32 and tile.dtype == np.complex64 and sys.byteorder == "little":
        if tile.flags.f_contiguous and real.flags.f_contiguous:
            tile, real, imag = (array.T.reshape(1, -1) for array in (tile, real, imag))
        if tile.strides[1] == tile.itemsize and tile.shape[1] > 1:
            shifted = tile.view(np.float32)[:, 1:-1]
            real.view(np.uint32)[...] = tile.view(np.uint64)
            imag.view(np.uint32)[:, :-1] = shifted.view(np.uint64)
            imag[:, -1] = tile[:, -1].imag
            return
    real[...], imag[...] = tile.real, tile.imag


class LargeKernel:
    """The same sums where M × M numbers are too many to hold more than once."""

    tile_length = _SHORTEST_TILE

    def __init__(self, n_sensors: int) -> None:
        self.sum = np.zeros(n_sensors, complex)
        self._lower = np.zeros((n_sensors, n_sensors), complex, order="F")

    def add(self, tile: Complex) -> None:
        """Add up to `tile_length` snapshots."""
        from scipy.linalg.blas import zherk  # slow to import

        tile = np.asfortranarray(tile, complex)
        self._lower = zherk(1, tile, beta=1, c=self._lower, lower=1, overwrite_c=1)
        self.sum += tile.sum(axis=1)

    def finite(self) -> bool:
        """Whether all products so far are."""
        return bool(np.isfinite(self._lower.trace()))

    def total(self) -> Complex:
        """Y Yᴴ, M × M, of which only the lower triangle is filled."""
        return self._lower
