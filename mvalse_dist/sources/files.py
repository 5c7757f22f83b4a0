"""Finding the files that paths, folders, globs and URIs stand for, and watching them."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatchcase
from glob import glob
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

from mvalse_dist.errors import InputError

T = TypeVar("T")

_WILDCARD = re.compile(r"[*?[]")
_OPEN_AT_ONCE = 16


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
        self._check_unchanged()
        try:
            yield
        except (InputError, FileNotFoundError, MemoryError, Warning):
            self._check_unchanged()
            raise
        except Exception as error:  # libraries raise every type there is on damaged files
            self._check_unchanged()
            cause = " ".join(str(error).split()) or type(error).__name__
            raise InputError(f"{self.name} cannot be read as {kind}: {cause}") from error
        self._check_unchanged()

    @property
    def suffix(self) -> str:
        """The extension, in lower case."""
        return os.path.splitext(self.path)[1].lower()

    def open(self) -> Any:
        """A binary file object that can seek."""
        if self.filesystem is None:
            return open(self.path, "rb")
        return self.filesystem.open_input_file(self.path)

    def _check_unchanged(self) -> None:
        if self.filesystem is None:
            now = local_file(self.path)
        else:
            now = _remote_file(self.filesystem, self.filesystem.get_file_info(self.path), self.name)
        if now.size != self.size:
            change = f"its size went from {self.size:,} to {now.size:,} bytes"
        elif now.modified != self.modified:
            change = "it has another modification time"
        else:
            return
        raise InputError(f"{self.name} changed after it was first opened: {change}")


def find(paths: Sequence[str], choose: Callable[[list[File], str], list[File]]) -> list[File]:
    """The files of `paths`, in the order given, and in natural order within a folder or glob.

    `choose` picks the data among the files of a folder.
    """
    found: dict[str, File] = {}
    filesystems: dict[str, Any] = {}
    for path in paths:
        files = _remote(path, choose, filesystems) if "://" in path else _local(path, choose)
        for file in sorted(files, key=lambda file: natural_key(file.path)):
            identity = file.name if file.filesystem else os.path.realpath(file.path)
            if identity in found:
                other = found[identity].name
                raise InputError(
                    f"{file.name} is given twice{'' if other == file.name else f' (as {other})'}; "
                    "its snapshots would count double"
                )
            found[identity] = file
    return list(found.values())


def map_files(function: Callable[[File], T], files: Sequence[File]) -> list[T]:
    """`function` of each file, many at a time, since on a network most of it is waiting."""
    if len(files) == 1:
        return [function(files[0])]
    executor = ThreadPoolExecutor(_OPEN_AT_ONCE)
    try:
        return list(executor.map(function, files))
    finally:
        executor.shutdown(cancel_futures=True)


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


def _local(path: str, choose: Callable[[list[File], str], list[File]]) -> list[File]:
    path = os.path.expanduser(path)
    if not path:
        raise InputError("the path of the data is empty")
    matches = [path]
    if not os.path.exists(path) and _WILDCARD.search(path):
        matches = [m for m in glob(path, recursive=True) if not _is_marker(Path(m).name)]
        if "**" in path:  # it matches a folder and its contents too
            matches = [match for match in matches if not os.path.isdir(match)]
        if not matches:
            raise FileNotFoundError(f"no file matches {path}")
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
        if entry.name == "_delta_log":
            raise InputError(
                f"{folder} is a Delta table, whose files include deleted and replaced rows; "
                "export it as plain Parquet, or list its current files"
            )
        if not _is_marker(entry.name):
            yield from _walk(entry.path) if entry.is_dir() else [local_file(entry.path)]


def _remote(
    uri: str, choose: Callable[[list[File], str], list[File]], filesystems: dict[str, Any]
) -> list[File]:
    from pyarrow import fs

    # A question mark starts the query, which holds settings such as the endpoint.
    location, mark, query = uri.partition("?")
    scheme = uri.partition("://")[0]
    name = re.sub(r"(?<=://).*@", "", location)
    pattern = ""
    if wildcard := _WILDCARD.search(location):
        folder = location[: wildcard.start()].rpartition("/")[0]
        location, pattern = folder, location[len(folder) + 1 :]
    try:
        filesystem, path = fs.FileSystem.from_uri(location + mark + query)
        if isinstance(filesystem, fs.LocalFileSystem):
            return _local(os.path.join(path, pattern) if pattern else path, choose)
        # One client for all files of a bucket, not one for each URI in a list.
        filesystem = filesystems.setdefault("/".join(location.split("/")[:3]) + query, filesystem)
        info = filesystem.get_file_info(path)
        if info.type != fs.FileType.Directory:
            return [_remote_file(filesystem, info, name)]
        listing = filesystem.get_file_info(fs.FileSelector(path, recursive=True))
    except (FileNotFoundError, InputError):
        raise
    except (OSError, ValueError, NotImplementedError) as error:
        raise InputError(f"cannot reach {name}: {str(error).replace(uri, name)}") from None
    files = []
    for info in listing:
        parts = PurePosixPath(info.path).relative_to(path).parts
        wanted = not pattern or _matches(parts, pattern.split("/"))
        if info.is_file and wanted and not any(map(_is_marker, parts)):
            files.append(_remote_file(filesystem, info, f"{scheme}://{info.path}"))
    if pattern and not files:
        raise FileNotFoundError(f"no file matches {name}")
    return files if pattern else choose(files, name)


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
    """Hidden files, and Spark's _SUCCESS and _temporary; not a partition such as _day=3."""
    return name.startswith(".") or (name.startswith("_") and "=" not in name)
