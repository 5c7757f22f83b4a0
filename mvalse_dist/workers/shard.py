"""All that a worker keeps of its snapshots, and the one pass that produces it."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from threading import Event

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.limits import check_size
from mvalse_dist.model.arrays import Complex
from mvalse_dist.sources.base import Block, Source
from mvalse_dist.workers.kernel import LARGE_SENSORS, Kernel, LargeKernel
from mvalse_dist.workers.threads import one_blas_thread

# Under this many multiplications a thread costs more than it saves.
_THREADED_WORK = 2**24
_DOUBLE_PRECISION = 2.0**-52


@dataclass(frozen=True)
class Shard:
    """A factor F, M × r with r ≤ min(M, L), such that F Fᴴ = Y Yᴴ, and the true L.

    Every sum over snapshots in MVALSE depends on Y only through Y Yᴴ and L, so the columns of F
    can stand in for the snapshots.
    """

    factor: Complex
    n_snapshots: int
    precision: float = _DOUBLE_PRECISION  # of the entries of Y Yᴴ
    mean: Complex | None = None  # of the snapshots, (M,), where it is known
    worth: float | None = None  # in independent snapshots, where that is evidently fewer than L

    @property
    def real(self) -> bool:
        """Whether Y Yᴴ is real, as it is for real snapshots."""
        return not self.factor.imag.any()

    def mean_energy(self) -> float:
        """The mean of ‖y_l‖² over the snapshots."""
        return float(np.linalg.norm(self.factor)) ** 2 / self.n_snapshots

    def rounding_level(self) -> float:
        """A variance under which noise cannot be told from the rounding of Y Yᴴ."""
        return max(self.precision / 4, 50 * _DOUBLE_PRECISION) * self.mean_energy()


class GramSum:
    """Y Yᴴ so far. Until there are more snapshots than sensors, it is kept as Y itself."""

    def __init__(self, n_sensors: int) -> None:
        self.n_sensors, self.n_snapshots = n_sensors, 0
        self._waiting = [np.empty((n_sensors, 0))]
        self._n_waiting = 0
        self._kernel: Kernel | LargeKernel | None = None

    def add_block(self, block: Block) -> None:
        """Add snapshots from a source, refusing values that are not finite."""
        count = block.values.shape[1]
        check_size(self.n_sensors, self.n_snapshots + count, block.origin)
        if not self.add(block.values, count):
            raise bad_value(block)

    def add(self, columns: Complex, n_snapshots: int) -> bool:
        """Add columns that stand for `n_snapshots`; say whether their products were finite."""
        self.n_snapshots += n_snapshots
        with np.errstate(over="ignore", invalid="ignore"):
            if columns.shape[1] > self.n_sensors:
                return self._multiply(columns)
            kept = np.array(columns, dtype=complex if np.iscomplexobj(columns) else float)
            self._waiting.append(kept)
            self._n_waiting += kept.shape[1]
            if self._n_waiting > self.n_sensors:
                self._multiply(self._take_waiting())
            return bool(np.isfinite(np.linalg.norm(kept) ** 2))

    def shard(self) -> Shard:
        """The sum as a factor."""
        columns = self._take_waiting()
        if self._kernel is None:
            return Shard(columns.astype(complex, copy=False), self.n_snapshots)
        self._kernel.add(columns)
        return Shard(factorise(self._kernel.total()), self.n_snapshots)

    def _take_waiting(self) -> Complex:
        columns = np.hstack(self._waiting)
        self._waiting, self._n_waiting = self._waiting[:1], 0
        return columns

    def _multiply(self, columns: Complex) -> bool:
        if self._kernel is None:
            self._kernel = (LargeKernel if self.n_sensors > LARGE_SENSORS else Kernel)(len(columns))
        return self._kernel.add(columns)


def factorise(product: Complex) -> Complex:
    """F with F Fᴴ = `product`, which is read from its lower triangle. F is real if that is."""
    if not product.imag.any():
        product = product.real
    try:
        factor = np.linalg.cholesky(product)
    except np.linalg.LinAlgError:  # noise-free data: the rank is under M
        values, vectors = np.linalg.eigh(product)
        factor = vectors[:, values > 0] * np.sqrt(values[values > 0])
    return factor.astype(complex, copy=False)


def merge(shards: Sequence[Shard]) -> Shard:
    """One shard for the snapshots of all."""
    if len(shards) == 1:
        return shards[0]
    total = GramSum(len(shards[0].factor))
    for shard in shards:
        total.add(shard.factor, shard.n_snapshots)
    return total.shard()


def read_shard(
    source: Source, threads: int = 1, advance: Callable[[int], object] | None = None
) -> Shard:
    """Read `source` once. `advance` is told the length of each block, from any thread."""
    work = source.n_sensors**2 * (source.n_snapshots or _THREADED_WORK)
    threaded = threads > 1 and work >= _THREADED_WORK and source.n_sensors <= LARGE_SENSORS
    parts: Sequence[Source] = source.split(threads) if threaded else [source]
    stop = Event()

    def read(part: Source) -> Shard:
        total = GramSum(source.n_sensors)
        try:
            for block in part.blocks():
                if stop.is_set():
                    break
                total.add_block(block)
                if advance:
                    advance(block.values.shape[1])
        except BaseException:
            stop.set()
            raise
        return total.shard()

    if len(parts) < 2:
        return read(source)
    with one_blas_thread(), ThreadPoolExecutor(len(parts)) as executor:
        try:
            return merge(list(executor.map(read, parts)))
        finally:
            stop.set()  # Ctrl-C must not wait for the rest of a long read


def bad_value(block: Block) -> InputError:
    """The error for a block whose products are not finite."""
    bad = ~np.isfinite(block.values)
    if not bad.any():
        return InputError(f"{block.origin} has values too large to square; scale the data down")
    snapshot, sensor = np.argwhere(bad.T)[0]
    kind = "NaN" if np.isnan(block.values[sensor, snapshot]) else "infinity"
    return InputError(
        f"{block.origin} has {kind} in snapshot {block.first + snapshot} (row "
        f"{block.first + snapshot} of a store), sensor {sensor}, counting from 0; "
        "every value must be finite"
    )
