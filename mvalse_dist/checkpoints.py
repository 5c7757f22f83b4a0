"""Keeping the sums of what has been read, so that a rerun reads only the rest.

A checkpoint is a folder with a file for each piece of the data, named by a hash of all that decides
the piece's snapshots. There is no index to go stale: a piece that has changed or gone, or is read
with other options, is simply never asked for.
"""

import hashlib
import os
from collections import deque
from collections.abc import Generator, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from mvalse_dist.errors import InputError, warn
from mvalse_dist.progress import Advance, progress_bar
from mvalse_dist.sources import Source
from mvalse_dist.sources.chain import Chain
from mvalse_dist.sources.files import File
from mvalse_dist.sources.sliceable import Sliceable
from mvalse_dist.storage import Place, locate
from mvalse_dist.workers import stored
from mvalse_dist.workers.kernel import LARGE_SENSORS
from mvalse_dist.workers.pool import passes
from mvalse_dist.workers.shard import Shard, merge, read_shard
from mvalse_dist.workers.threads import one_blas_thread, usable_cores

_PIECE_SAMPLES = 2**23  # the most that a kill loses on each core: 64 MiB of complex64
_PIECE_FACTORS = 64  # but a piece is at least this many times the size of its sums
_HELD_ENTRIES = 2**22  # of the factors that are fetched and merged at once
_AT_ONCE = 16
_PLAIN = str, bytes, int, float, complex, range, slice, os.PathLike, np.generic, np.dtype
_WORDING = "label", "notes"


def read_with_checkpoint(
    source: Source, checkpoint: str | os.PathLike[str], workers: int, progress: bool | None
) -> tuple[Shard, int]:
    """The shard of `source`, and the number of workers that had something to read."""
    folder = _open(checkpoint)
    pieces = list(_pieces(source))
    names = [f"{_fingerprint(piece)}.sums" for piece in pieces]
    kept = set(folder.names())
    missing = [index for index, name in enumerate(names) if name not in kept]
    with closing(_read_all([pieces[index] for index in missing], workers, progress)) as done:
        for index, content in done:
            (folder / names[missing[index]]).write(content, overwrite=True)

    # New sums too come back from the folder: in order, and never all in memory.
    total: list[Shard] = []
    step = min(max(_HELD_ENTRIES // source.n_sensors**2, 1), 4 * _AT_ONCE)
    with ThreadPoolExecutor(_AT_ONCE) as threads:
        for start in range(0, len(pieces), step):
            places = [folder / name for name in names[start : start + step]]
            for index, shard in enumerate(threads.map(_fetch, places)):
                total.append(shard or _mend(places[index], pieces[start + index]))
            total = [merge(total)]
    return total[0], min(workers, len(missing))


def _open(checkpoint: str | os.PathLike[str]) -> Place:
    if not isinstance(checkpoint, str | os.PathLike) or not os.fspath(checkpoint):
        raise InputError(f"checkpoint must be the path or URI of a folder; got {checkpoint!r}")
    folder = locate(checkpoint)
    try:
        folder.make_folder()
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"the checkpoint {folder} must be a folder, but is a file") from None
    return folder


def _pieces(source: Source) -> Iterator[Source]:
    """Each file, and a long one in parts that depend on no other file."""
    if isinstance(source, Chain):
        for part in source.parts:
            yield from _pieces(part)
    elif isinstance(source, Sliceable):
        total = source.n_snapshots
        length = max(_PIECE_SAMPLES // source.n_sensors, _PIECE_FACTORS * source.n_sensors)
        edges = sorted({0, total, *map(source.cheap_cut, range(length, total, length))})
        yield from (source.slice(start, stop) for start, stop in pairwise(edges))
    else:
        yield source


def _read_all(
    pieces: Sequence[Source], workers: int, progress: bool | None
) -> Generator[tuple[int, bytes], None, None]:
    """The stored form of each piece's shard, by its index."""
    cores = usable_cores()
    if not pieces:
        return
    if workers or len(pieces) < 2 * cores or pieces[0].n_sensors > LARGE_SENSORS:
        yield from passes(partial(_read, 1 if workers else cores), pieces, workers, progress)
        return
    # A piece for each core, since the threads of one piece would each open its file again.
    total = sum(piece.n_snapshots or 0 for piece in pieces)
    with (
        progress_bar(total, progress) as advance,
        one_blas_thread(),
        ThreadPoolExecutor(cores) as pool,
    ):
        running: deque[Future[bytes]] = deque()
        for index in range(len(pieces)):
            ahead = pieces[index + len(running) : index + cores + 1]
            running.extend(pool.submit(_read, 1, piece, advance) for piece in ahead)
            yield index, running.popleft().result()


def _read(threads: int, piece: Source, advance: Advance | None) -> bytes:
    return stored.encode(read_shard(piece, threads, advance), {})


def _fetch(place: Place) -> Shard | None:
    try:
        return stored.decode(place.read(), str(place))[0]
    except (InputError, FileNotFoundError):
        return None


def _mend(place: Place, piece: Source) -> Shard:
    warn(f"{place} in the checkpoint is damaged, so its part of {piece.label} is read again")
    content = _read(usable_cores(), piece, None)
    place.write(content, overwrite=True)
    return stored.decode(content, str(place))[0]


def _fingerprint(piece: Source) -> str:
    digest = hashlib.sha256(f"{stored.FORMAT} {stored.VERSION}".encode())
    for content in _contents(piece, piece.label):
        digest.update(content)
    return digest.hexdigest()[:40]


def _contents(value: Any, label: str) -> Iterator[bytes]:
    """All that `value` holds. No reading option can be forgotten, since none is named."""
    if isinstance(value, File):
        value = value.name, value.size, value.modified
    yield f"<{type(value).__name__}>".encode()
    if value is None or isinstance(value, _PLAIN):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray):
        yield repr((value.shape, value.dtype)).encode()
        yield value.tobytes()
    elif isinstance(value, Mapping):
        yield from _contents(
            sorted(item for item in value.items() if item[0] not in _WORDING), label
        )
    elif isinstance(value, Sequence):
        yield str(len(value)).encode()
        for item in value:
            yield from _contents(item, label)
    elif type(value).__module__.startswith("mvalse_dist.") and hasattr(value, "__dict__"):
        yield from _contents(vars(value), label)
    else:
        raise InputError(
            f"checkpoint cannot tell whether {label} has changed, since it holds a "
            f"{type(value).__name__}. Keep its sums with covariance(data).save(path)"
        )
