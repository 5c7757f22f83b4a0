"""Finding the files that paths, folders, globs and URIs stand for, and watching them."""

import errno
import os
import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import partial
from glob import glob
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

from mvalse_dist.disk.publishing import published, settled
from mvalse_dist.disk.storage import Place, escape_secret, locate, public, without_secrets
from mvalse_dist.errors import InputError, StorageError
from mvalse_dist.sources.remote import RemoteStream

T = TypeVar("T")

_WILDCARD = re.compile(r"[*?[]")
_OPEN_AT_ONCE = 16
_DELTA_LOG = "_delta_log"
# What a disk or a network file system says when the fault is its own.
_DISK_FAULTS = (errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.ENOTCONN, errno.EHOSTUNREACH)


@dataclass(frozen=True, slots=True)
class File:
    """A file as it was when the read was planned. `filesystem` is None for a local one."""

    path: str
    name: str
    """For messages: a URI without its credentials, or the absolute path."""
    size: int
    modified: int
    filesystem: Any = None

    @contextmanager
    def reading(self, kind: str) -> Iterator[None]:
        """Name this file in any failure to decode it, and if it changes before the block ends."""
        if self.filesystem is None:  # a remote file is checked by the request that opens it
            self._check_unchanged()
        try:
            yield
        except Exception as error:  # libraries raise every type there is on damaged files
            fault = self._storage_fault(error)
            try:
                self._check_unchanged()
            except StorageError as other:
                fault = fault or other
            if fault:
                raise fault from None
            passed = InputError, FileNotFoundError, ModuleNotFoundError, MemoryError, Warning
            if isinstance(error, passed):
                raise
            cause = " ".join(str(error).split()) or type(error).__name__
            raise InputError(f"{self.name} cannot be read as {kind}: {cause}") from error
        if self.filesystem is None or self.size > RemoteStream.WHOLE_BYTES:
            self._check_unchanged()

    @property
    def suffix(self) -> str:
        """The extension, in lower case."""
        return os.path.splitext(self.path)[1].lower()

    def open(self) -> Any:
        """A binary file object that can seek."""
        if self.filesystem is None:
            return open(self.path, "rb")
        return RemoteStream(self, self._check_unchanged)

    def _storage_fault(self, error: BaseException | None) -> StorageError | None:
        """The fault of the storage behind `error`, which a library may have renamed."""
        while error:
            if isinstance(error, StorageError):
                return error
            if isinstance(error, OSError) and error.errno in _DISK_FAULTS:
                return StorageError(f"cannot read {self.name}: the storage failed: {error}")
            error = error.__context__
        return None

    def _check_unchanged(self) -> None:
        if self.filesystem is None:
            now = local_file(self.path)
        else:
            info = Place(self.path, self.name, self.filesystem).info()
            now = _remote_file(self.filesystem, info, self.name)
        if now.size != self.size:
            change = f"its size went from {self.size:,} to {now.size:,} bytes"
        elif now.modified != self.modified:
            change = "it has another modification time"
        else:
            return
        raise InputError(f"{self.name} changed after it was first opened: {change}")


Choice = Callable[[list[File], str], list[File]]
"""Picks the data among the files of a folder, which it is also told the name of."""


def find(paths: Sequence[str], choose: Choice, seen: dict[str, File] | None = None) -> list[File]:
    """The files of `paths`, in the order given, and in natural order within a folder or glob.

    None may be among those `seen` already.
    """
    found, seen = [], {} if seen is None else seen
    filesystems: dict[str, Any] = {}
    for path in paths:
        search = partial(_remote, filesystems=filesystems) if "://" in path else _local
        files = settled(partial(search, path, choose), public(path))
        for file in sorted(files, key=lambda file: natural_key(file.path)):
            identity = file.name if file.filesystem else os.path.realpath(file.path)
            if identity in seen:
                other = seen[identity].name
                raise InputError(
                    f"{file.name} is given twice{'' if other == file.name else f' (as {other})'}; "
                    "its snapshots would count double"
                )
            found.append(seen.setdefault(identity, file))
    return found


def map_files(function: Callable[[File], T], files: Sequence[File]) -> list[T]:
    """`function` of each file, many at a time, since on a network most of it is waiting."""
    if len(files) == 1:
        return [function(files[0])]
    with ThreadPoolExecutor(_OPEN_AT_ONCE) as threads:  # at an error, `map` cancels the rest
        return list(threads.map(function, files))


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Sorts part-9 before part-10."""
    pieces = re.split(r"([0-9]+)", name.lower())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], name


def local_file(path: str) -> File:
    """The file at `path` as it is now."""
    path = os.path.abspath(path)
    try:
        status = os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        raise FileNotFoundError(f"{path} does not exist") from None
    return File(path, path, status.st_size, status.st_mtime_ns)


def _local(path: str, choose: Choice) -> list[File]:
    if not path:
        raise InputError("the path of the data is empty")
    locate(path)  # it refuses a URI that pathlib has changed, whose secret we would print
    path = os.path.expanduser(path)
    matches = [path]
    if not os.path.exists(path) and _WILDCARD.search(path):
        matches = [m for m in glob(path, recursive=True) if not _is_marker(Path(m).name)]
        if "**" in path:  # it matches a folder and its contents too
            matches = [match for match in matches if not os.path.isdir(match)]
        if not matches:
            raise FileNotFoundError(f"no file matches {path}")
        for folder in {folder for match in matches for folder in Path(match).absolute().parents}:
            if os.path.isdir(folder / _DELTA_LOG):
                raise _delta_table(str(folder))
    files = []
    for match in matches:
        if os.path.isdir(match):
            files += choose(list(_walk(match)), match)
        elif os.path.exists(match) and not os.path.isfile(match):
            raise InputError(f"{match} is a pipe or a device; save the data to a file first")
        else:
            files.append(local_file(match))
    return files


def _walk(folder: str) -> Iterator[File]:
    """Unlike os.walk, this fails on a folder that it cannot list."""
    for entry in list(os.scandir(folder)):
        if entry.name == _DELTA_LOG:
            raise _delta_table(folder)
        if not _is_marker(entry.name):
            yield from _walk(entry.path) if entry.is_dir() else [local_file(entry.path)]


def _remote(uri: str, choose: Choice, filesystems: dict[str, Any]) -> list[File]:
    # A question mark starts the query, which holds settings such as the endpoint.
    location, mark, query = (uri := escape_secret(uri)).partition("?")
    scheme, name = uri.partition("://")[0], without_secrets(uri)
    pattern = ""
    if wildcard := _WILDCARD.search(location):
        folder = location[: wildcard.start()].rpartition("/")[0]
        location, pattern = folder, location[len(folder) + 1 :]
    place = locate(location + mark + query)
    if place.filesystem is None:
        return _local(os.path.join(place.path, pattern) if pattern else place.path, choose)
    # One client for all files of a bucket, not one for each URI in a list.
    filesystem = filesystems.setdefault("/".join(location.split("/")[:3]) + query, place.filesystem)
    place = replace(place, filesystem=filesystem)
    if (info := place.info()).type.name != "Directory":
        return [_remote_file(filesystem, info, name)]
    files, tables = [], set()
    for info in published(place):
        parts = PurePosixPath(info.path).relative_to(place.path).parts
        wanted = not pattern or _matches(parts, pattern.split("/"))
        if _DELTA_LOG in parts:
            tables.add(info.path.partition(f"/{_DELTA_LOG}")[0])
        elif info.is_file and wanted and not any(map(_is_marker, parts)):
            files.append(_remote_file(filesystem, info, f"{scheme}://{info.path}"))
    for table in tables:
        if any(file.path.startswith(f"{table}/") for file in files):
            raise _delta_table(f"{scheme}://{table}")
    if pattern and not files:
        raise FileNotFoundError(f"no file matches {name}")
    return files if pattern else choose(files, name)


def _delta_table(folder: str) -> InputError:
    return InputError(
        f"{folder} is a Delta table, whose files include deleted and replaced rows; "
        "export it as plain Parquet, or list its current files"
    )


def _remote_file(filesystem: Any, info: Any, name: str) -> File:
    if not info.is_file:
        raise FileNotFoundError(f"{name} does not exist")
    # Listings can be more precise than answers about one object, so compare whole seconds.
    return File(info.path, name, info.size, (info.mtime_ns or 0) // 10**9, filesystem)


def _matches(parts: Sequence[str], pattern: Sequence[str]) -> bool:
    """Whether a path, or a folder above it, matches a glob."""
    if not pattern or not parts:
        return not pattern
    if pattern[0] == "**":
        return _matches(parts, pattern[1:]) or _matches(parts[1:], pattern)
    return fnmatchcase(parts[0], pattern[0]) and _matches(parts[1:], pattern[1:])


def _is_marker(name: str) -> bool:
    """Hidden files, Excel's locks, and Spark's _SUCCESS; not a partition such as _day=3."""
    return name.startswith((".", "~$")) or (name.startswith("_") and "=" not in name)
