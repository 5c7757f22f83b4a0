"""Keeping the sums of what has been read, so that a rerun reads only the rest.

A checkpoint is a folder with a file for each piece of the data, named by a hash of all that decides
the piece's snapshots. There is no index to go stale: a piece that has changed or gone, or is read
with other options, is simply never asked for. A short piece keeps its snapshots, which take less
room than their sums and can still be searched for glitches.
"""

import hashlib
import os
from collections import deque
from collections.abc import Generator, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from mvalse_dist.disk.storage import Place, locate
from mvalse_dist.errors import InputError, warn
from mvalse_dist.model.arrays import Complex
from mvalse_dist.progress import Advance, progress_bar
from mvalse_dist.sources import Source
from mvalse_dist.sources.array import ArraySource
from mvalse_dist.sources.binary import BinarySource
from mvalse_dist.sources.chain import Chain
from mvalse_dist.sources.files import File
from mvalse_dist.sources.sliceable import Sliceable
from mvalse_dist.workers import stored
from mvalse_dist.workers.glitches import Watch, join_suspects
from mvalse_dist.workers.kernel import LARGE_SENSORS
from mvalse_dist.workers.pool import passes
from mvalse_dist.workers.shard import Shard, bad_value, merge, read_shard
from mvalse_dist.workers.threads import one_blas_thread, usable_cores

_PIECE_SAMPLES = 2**23  # the most that a kill loses on each core: 64 MiB of complex64
_PIECE_FACTORS = 64  # but a piece is at least this many times the size of its sums
_HELD_ENTRIES = 2**22  # of the factors that are fetched and merged at once
_AT_ONCE = 16
_PLAIN = str, bytes, int, float, complex, range, slice, os.PathLike, np.generic, np.dtype
# These change no snapshot, and so no entry's name.
_WORDING = "label", "notes", "time_unit", "rate_error", "channels", "live"


def read_with_checkpoint(
    source: Source, checkpoint: str | os.PathLike[str], workers: int, progress: bool | None
) -> tuple[Shard, int]:
    """The shard of `source`, and the number of workers that had something to read."""
    folder = open_checkpoint(checkpoint)
    kept = set(folder.names())
    pieces, names = zip(*_entries(source, kept), strict=True)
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
            if sum(shard.factor.shape[1] for shard in total) > _few(source):
                total = [_merged(total, source.label)]
    return _merged(total, source.label), min(workers, len(missing))


def open_checkpoint(checkpoint: str | os.PathLike[str]) -> Place:
    """Its folder, which is made if need be."""
    if not isinstance(checkpoint, str | os.PathLike) or not os.fspath(checkpoint):
        raise InputError(f"checkpoint must be the path or URI of a folder; got {checkpoint!r}")
    folder = locate(checkpoint)
    try:
        folder.make_folder()
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"the checkpoint {folder} must be a folder, but is a file") from None
    return folder


def _entries(source: Source, kept: set[str]) -> Iterator[tuple[Source, str]]:
    """The pieces with their names: each file, and a long one in parts that depend on no other."""
    if isinstance(source, Chain):
        for part in source.parts:
            yield from _entries(part, kept)
        return
    # Release 50bca83 cut by the samples that come out, and its entries still count.
    for wide in _cut(source, source.n_sensors):
        pieces = _cut(wide, source.read_width)
        if len(pieces) > 1 and _name(wide) in kept:
            pieces = [wide]
        yield from ((piece, _name(piece)) for piece in pieces)


def _cut(source: Source, width: int) -> Sequence[Source]:
    """Parts of about equal work, if a snapshot takes `width` samples."""
    if not isinstance(source, Sliceable):
        return [source]
    total = source.n_snapshots
    length = max(_PIECE_SAMPLES, _PIECE_FACTORS * source.n_sensors**2, width) // width
    edges = sorted({0, total, *map(source.cheap_cut, range(length, total, length))})
    return [source.slice(start, stop) for start, stop in pairwise(edges)]


def _few(source: Source) -> int:
    """The most snapshots to keep unsummed. Under 4M, those of 16 bits are smaller than sums."""
    size = source.n_sensors
    return size if size > LARGE_SENSORS else 4 * size - 1


def _merged(shards: Sequence[Shard], label: str) -> Shard:
    """One shard for consecutive entries, of which some hold snapshots in place of a factor."""
    parts: list[Shard] = []
    unwatched = {}
    for raw, run in groupby(shards, lambda shard: shard.factor.shape[1] == shard.n_snapshots):
        if not raw:
            parts += run
            continue
        values, start = np.hstack([s.factor for s in run]), sum(p.n_snapshots for p in parts)
        parts.append(read_shard(ArraySource(values, label, start)))
        if values.shape[1] < 2 * len(values):
            unwatched[start] = values
    total = merge(parts)
    if not (total.survey and unwatched):
        return total
    found = Watch.among(np.hstack(list(unwatched.values())), total.factor, total.n_snapshots)
    places = np.concatenate([at + np.arange(each.shape[1]) for at, each in unwatched.items()])
    suspects = [total.survey.suspects, replace(found, places=places[found.places])]
    return replace(total, survey=replace(total.survey, suspects=join_suspects(suspects, [0, 0])))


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
    if 0 < (piece.n_snapshots or 0) <= _few(piece):
        return stored.encode_snapshots(_snapshots(piece, advance), piece.quantum)
    shard = read_shard(piece, threads, advance)
    return stored.encode(replace(shard, factor=shard.factor.real) if shard.real else shard, {})


def _snapshots(piece: Source, advance: Advance | None) -> Complex:
    blocks = []
    for block in piece.blocks():
        if not np.isfinite(block.values).all():
            raise bad_value(block)
        blocks.append(block.values)
        if advance:
            advance(block.values.shape[1])
    return np.hstack(blocks)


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


def _name(piece: Source) -> str:
    digest = hashlib.sha256(f"{stored.FORMAT} {stored.VERSION}".encode())
    for content in _contents(piece, piece.label):
        digest.update(content)
    if piece.n_sensors < (piece.n_snapshots or 0) < 2 * piece.n_sensors <= 2 * LARGE_SENSORS:
        digest.update(b"snapshots")  # an older entry of these has lost its glitches
    return f"{digest.hexdigest()[:40]}.sums"


def fingerprint(value: Any, label: str) -> str:
    """A hash of all that `value` holds; of a file, that is its name, size and time."""
    digest = hashlib.sha256()
    for content in _contents(value, label):
        digest.update(content)
    return digest.hexdigest()[:40]


def _contents(value: Any, label: str) -> Iterator[bytes]:
    """All that `value` holds. No reading option can be forgotten, since none is named."""
    if isinstance(value, File):
        value = value.name, value.size, value.modified
    yield f"<{type(value).__name__}>".encode()
    if isinstance(value, BinarySource) and value.live:
        yield from (block.values.tobytes() for block in value.blocks())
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
