"""All that a worker keeps of its snapshots, and the one pass that produces it."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from threading import Event

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.limits import check_size
from mvalse_dist.model.arrays import Complex, Integer
from mvalse_dist.sources.base import Block, Source
from mvalse_dist.sources.sliceable import Sliceable
from mvalse_dist.workers.batches import worth
from mvalse_dist.workers.glitches import glitches
from mvalse_dist.workers.kernel import LARGE_SENSORS, Kernel, LargeKernel
from mvalse_dist.workers.survey import Survey, Surveyor, join_surveys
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
    survey: Survey | None = None  # from which `worth` and `glitches` come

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

    def glitches(self) -> Integer:
        """The snapshots, counted from 0, that are far too loud for any source to explain."""
        if self.survey is None:
            return np.zeros(0, int)
        ordinary = self.survey.batches.firsts
        return glitches(self.survey.suspects, ordinary, self.factor, self.n_snapshots)


class GramSum:
    """Y Yᴴ so far. Until there are more snapshots than sensors, it is kept as Y itself."""

    def __init__(self, n_sensors: int, surveyor: Surveyor | None = None) -> None:
        self.n_sensors, self.n_snapshots = n_sensors, 0
        self._waiting = [np.empty((n_sensors, 0))]
        self._n_waiting = 0
        self._kernel: Kernel | LargeKernel | None = None
        self._surveyor = surveyor if n_sensors <= LARGE_SENSORS else None

    def add_block(self, block: Block) -> None:
        """Add snapshots from a source, refusing values that are not finite."""
        count = block.values.shape[1]
        check_size(self.n_sensors, self.n_snapshots + count, block.origin)
        if not self.add(block.values, count):
            raise bad_value(block)

    def add(self, columns: Complex, n_snapshots: int) -> bool:
        """Add columns that stand for `n_snapshots`; say whether their products were finite."""
        self.n_snapshots += n_snapshots
        # Short runs wait for each other, since the watch for glitches needs 2M to begin.
        most_waiting = self.n_sensors * (2 if self._surveyor else 1)
        with np.errstate(over="ignore", invalid="ignore"):
            if columns.shape[1] > most_waiting:
                return self._multiply(self._take_waiting()) and self._multiply(columns)
            kept = np.array(columns, dtype=complex if np.iscomplexobj(columns) else float)
            self._waiting.append(kept)
            self._n_waiting += kept.shape[1]
            if self._n_waiting > most_waiting:
                self._multiply(self._take_waiting())
            return bool(np.isfinite(np.linalg.norm(kept) ** 2))

    def shard(self) -> Shard:
        """The sum as a factor. Its mean is right only if the columns were snapshots."""
        columns, count = self._take_waiting(), max(self.n_snapshots, 1)
        if self._kernel is None and columns.shape[1] <= self.n_sensors:
            factor = columns.astype(complex, copy=False)
            return Shard(factor, self.n_snapshots, mean=factor.sum(axis=1) / count)
        self._multiply(columns)
        assert self._kernel is not None
        return Shard(
            factorise(self._kernel.total()),
            self.n_snapshots,
            mean=self._kernel.sum / count,
            survey=self._surveyor.survey() if self._surveyor else None,
        )

    def _take_waiting(self) -> Complex:
        columns = np.hstack(self._waiting) if self._n_waiting else self._waiting[0]
        self._waiting, self._n_waiting = self._waiting[:1], 0
        return columns

    def _multiply(self, columns: Complex) -> bool:
        if self._kernel is None:
            self._kernel = (LargeKernel if self.n_sensors > LARGE_SENSORS else Kernel)(len(columns))
        kernel = self._kernel
        for start in range(0, columns.shape[1], kernel.tile_length):
            tile = columns[:, start : start + kernel.tile_length]
            if self._surveyor and isinstance(kernel, Kernel):
                self._surveyor.add(tile, kernel)
            else:
                kernel.add(tile)
            if not kernel.finite():
                return False
        return True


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
    """One shard for the snapshots of all, which follow each other in this order."""
    if len(shards) == 1:
        return shards[0]
    size = len(shards[0].factor)
    total = GramSum(size)
    for shard in shards:
        total.add(shard.factor, shard.n_snapshots)
    count, precision = total.n_snapshots, max(shard.precision for shard in shards)
    merged = Shard(total.shard().factor, count, precision)

    sums = [shard.mean * shard.n_snapshots for shard in shards if shard.mean is not None]
    if len(sums) == len(shards):
        merged = replace(merged, mean=np.sum(sums, axis=0) / max(count, 1))
    if size <= LARGE_SENSORS and count > size:
        surveys = [s.survey or Survey.of_factor(s.factor, s.n_snapshots) for s in shards]
        merged = replace(merged, survey=join_surveys([s for s in surveys if s.batches.counts[0]]))
    return _with_worth(merged)


def _with_worth(shard: Shard) -> Shard:
    return (
        replace(shard, worth=worth(shard.survey.batches, shard.factor)) if shard.survey else shard
    )


def read_shard(
    source: Source, threads: int = 1, advance: Callable[[int], object] | None = None
) -> Shard:
    """Read `source` once. `advance` is told the length of each block, from any thread."""
    length = source.n_snapshots or _THREADED_WORK
    threads = min(threads, length // (2 * source.n_sensors))  # a shorter part shows no glitches
    work = max(source.n_sensors**2, source.read_width) * length
    threaded = threads > 1 and work >= _THREADED_WORK and source.n_sensors <= LARGE_SENSORS
    parts: Sequence[Source] = source.split(threads) if threaded else [source]
    stop = Event()

    def read(part: Source) -> Shard:
        total = GramSum(source.n_sensors)
        try:
            for block in part.blocks():
                if stop.is_set():
                    break
                if not total.n_snapshots:  # only a block can tell where some sources begin
                    start = part.first if isinstance(part, Sliceable) else block.first
                    surveyor = Surveyor(source.n_sensors, start, source.n_snapshots or 0)
                    total = GramSum(source.n_sensors, surveyor)
                total.add_block(block)
                if advance:
                    advance(block.values.shape[1])
        except BaseException:
            stop.set()
            raise
        return total.shard()

    if len(parts) < 2:
        return _with_worth(read(source))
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
