"""The one-pass kernel: Y Yᴴ by symmetric rank-k updates, added up in double precision."""

import numpy as np

from mvalse_dist.model.arrays import Complex, Real

# Above this M the sum is updated in place, by BLAS's own threads.
LARGE_SENSORS = 1024

_TILE_SAMPLES = 2**16  # stays in a core's cache
_SHORTEST_TILE = 2048  # snapshots; adding a tile's product to the sum must cost next to nothing
# Single precision is twice as fast. It is used only after this many snapshots have shown the
# noise floor, and for tiles under this many times that floor: their rounding is then about a
# hundredth of their sampling error, and can never look like a line.
_DOUBLE_LEAD = 2**15
_SINGLE_CONTRAST = 1e3
_SINGLE_UNDERFLOW = 1e-25


class Kernel:
    """A running sum of Y Yᴴ, for Y of any numeric dtype and memory order.

    Real and imaginary parts are taken as 2M real rows X, and X Xᵀ is summed. That costs what a
    Hermitian update does, needs no conjugated copy, and lets other threads run meanwhile.
    """

    def __init__(self, n_sensors: int) -> None:
        self._n_sensors = n_sensors
        self._sums: dict[int, Real] = {}  # by the number of real rows: M or 2M
        self._count, self._next_review = 0, _DOUBLE_LEAD
        self._single_limit = 0.0  # the most energy a snapshot that single precision may take
        self._last_energy = np.inf

    def add(self, values: Complex) -> bool:
        """Add M × n snapshots; say whether their products were finite."""
        length = max(_TILE_SAMPLES // self._n_sensors, _SHORTEST_TILE)
        narrow = np.can_cast(values.dtype, np.complex64)
        for start in range(0, values.shape[1], length):
            tile = values[:, start : start + length]
            if narrow and self._count >= self._next_review:
                self._review()
            product = self._product(tile, narrow and self._last_energy < self._single_limit)
            if not np.isfinite(self._last_energy):
                return False
            if len(product) in self._sums:
                self._sums[len(product)] += product
            else:
                self._sums[len(product)] = product.astype(float)
            self._count += tile.shape[1]
        return True

    def total(self) -> Complex:
        """Y Yᴴ, M × M."""
        total = np.zeros((self._n_sensors, self._n_sensors), complex)
        for rows, product in self._sums.items():
            if rows == self._n_sensors:
                total += product
            else:
                total.real += product[::2, ::2] + product[1::2, 1::2]
                total.imag += product[1::2, ::2] - product[::2, 1::2]
        return total

    def _product(self, tile: Complex, single: bool) -> Real:
        rows = _real_rows(tile, np.float32 if single else np.float64)
        product = rows @ rows.T  # NumPy sees the symmetry, and calls syrk
        self._last_energy = float(product.trace()) / tile.shape[1]
        if single and not self._last_energy < self._single_limit:
            return self._product(tile, single=False)
        return product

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


def _real_rows(tile: Complex, precision: type[np.floating]) -> Real:
    """Rows Re y₀, Im y₀, Re y₁ …, or the rows of real data. Copies a tile only if it must."""
    if tile.dtype.kind != "c":
        whole = tile.flags.f_contiguous or tile.strides[1] == tile.itemsize
        return tile.astype(precision, copy=not (whole and tile.flags.aligned))
    if abs(tile.strides[0]) < abs(tile.strides[1]):
        snapshots = np.require(tile.T, np.result_type(precision, 1j), ["C", "A"])
        return snapshots.view(precision).T
    rows = np.empty((2 * len(tile), tile.shape[1]), precision)
    rows[::2], rows[1::2] = tile.real, tile.imag
    return rows
