"""Replacing the files of a folder as one step, in storage that can only write a file at a time.

A write names its files after its run, and keeps two markers beside them while it works. `.begun`
hides its own files. `.done` shows them, and hides those that it lists as replaced. Writing `.done`
is thus the one step at which readers change stores, and a writer may stop anywhere.
"""

import json
import re
import secrets
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from mvalse_dist.disk.atomic import STORE_FILES
from mvalse_dist.disk.storage import Place
from mvalse_dist.errors import InputError, StorageError, warn

T = TypeVar("T")

HIDDEN = "_staging-"
"""All readers skip a name with an underscore, and all our writers one with this start."""

_MARKER = re.compile(rf"(.*)/{HIDDEN}(\d+)-([0-9a-f]{{8}})\.(begun|done)")
_PART = re.compile(r"(.*)[/\\]part-\d{5,}(?:-([0-9a-f]{8}))?\.parquet")
_LISTINGS = 8


class _Marker(NamedTuple):
    folder: str
    turn: int
    run: str
    done: bool
    info: Any


def publish(staged: Sequence[Place], folder: Place, overwrite: bool) -> None:
    """Make copies of the `staged` files the store in `folder`. Of rival writes, the later wins."""
    turn = 1 + max((marker.turn for marker in _markers(folder.listing(False))), default=0)
    run = secrets.token_hex(4)
    begun, done = (folder / f"{HIDDEN}{turn}-{run}.{state}" for state in ("begun", "done"))
    parts: list[Place] = []
    try:
        begun.write(b"", overwrite=True)
        for index, file in enumerate(staged):
            parts.append(folder / f"part-{index:05}-{run}.parquet")
            file.hand_over(parts[-1])
        listing, own = folder.listing(), {part.path for part in parts}
        others = [m for m in _markers(listing) if m.folder == folder.path and m.run != run]
        overtaken = any((other.turn, other.run) > (turn, run) for other in others)
        if overtaken or not own <= {info.path for info in listing}:
            raise StorageError(f"cannot write {folder}: another write has taken its place")
        old = replaceable(folder, overwrite, [info for info in listing if info.path not in own])
    except BaseException:
        with suppress(OSError):  # the marker goes last, and so hides what cannot be deleted
            for file in (*parts, begun):
                file.remove()
        raise
    # No undoing from here: a write whose reply is lost may yet have happened.
    done.write(json.dumps({"version": 1, "replaced": old}).encode(), overwrite=True)
    # A rival that has not ended keeps its marker, for the files that it may still add.
    ended = {other.run for other in others if other.done}
    spent = [other for other in sorted(others, key=lambda m: m.done) if other.run in ended]
    try:
        for name in (*old, *(other.info.base_name for other in spent)):
            (folder / name).remove()
        begun.remove()
        done.remove()
    except StorageError as error:
        mixed = "; other programs will read the old files too, until those are deleted" * bool(old)
        warn(f"{folder} is written, but not tidied{mixed}: {error}")


def replaceable(folder: Place, overwrite: bool, listing: Sequence[Any]) -> list[str]:
    """The names of the files that a new store would replace. Refuses what may not be replaced."""

    def names(infos: Iterable[Any]) -> list[str]:
        inner = (info.path[len(folder.path) :] for info in infos if info.is_file)
        return [path[1:] for path in inner if f"/{HIDDEN}" not in path]

    if not overwrite and names(_shown(folder, listing, strict=False)):
        raise InputError(f"{folder} exists; replace it with overwrite=True or --overwrite")
    if stranger := next((name for name in names(listing) if not name.endswith(STORE_FILES)), None):
        raise InputError(f"will not replace {folder}: it holds {stranger}, which is not Parquet")
    return names(listing)


def published(folder: Place) -> list[Any]:
    """The listing of a remote folder, less the files that are not yet or no longer of a store."""
    for _ in range(_LISTINGS):
        with suppress(FileNotFoundError):  # a write ended, and took its marker away
            return _shown(folder, folder.listing(), strict=True)
    raise _unsettled(folder.name)


def settled(find: Callable[[], list[T]], name: str) -> list[T]:
    """The files that `find` gives, once it has given the same parts of stores twice in a row.

    A listing takes time, so its start may show one store and its end the next.
    """
    before: set[Any] = set()
    for _ in range(_LISTINGS):
        files: list[Any] = find()
        parts = {(f.path, f.size, f.modified) for f in files if _PART.fullmatch(f.path)}
        if parts == before or (len(files) == 1 and files[0].name == name):
            return files
        before = parts
    raise _unsettled(name)


def _shown(folder: Place, listing: Sequence[Any], strict: bool) -> list[Any]:
    markers = _markers(listing)
    ended = {(marker.folder, marker.run) for marker in markers if marker.done}
    unfinished = {(marker.folder, marker.run) for marker in markers} - ended
    replaced = {
        path: marker for marker in markers if marker.done for path in _replaced(folder, marker)
    }
    shown = []
    for info in listing:
        part, marker = _PART.fullmatch(info.path), replaced.get(info.path)
        if not marker and not (part and part.groups() in unfinished):
            shown.append(info)
        elif strict and marker and not (part and part[2]) and info.mtime > marker.info.mtime:
            raise InputError(
                f"an overwrite of {folder} could not delete {info.base_name}, which has been "
                f"written again since. Delete it; or, to keep it, delete the other files that "
                f"{marker.info.base_name} lists, then its .begun, and then itself"
            )
    return shown


def _markers(listing: Iterable[Any]) -> list[_Marker]:
    matches = ((_MARKER.fullmatch(info.path), info) for info in listing)
    return [_Marker(m[1], int(m[2]), m[3], m[4] == "done", info) for m, info in matches if m]


def _replaced(folder: Place, marker: _Marker) -> list[str]:
    place = folder / marker.info.path[len(folder.path) + 1 :]
    with suppress(KeyError, TypeError, ValueError):
        if (saved := json.loads(place.read()))["version"] == 1:
            return [f"{marker.folder}/{name}" for name in saved["replaced"]]
    raise InputError(f"{place} says which files are the store, but is damaged or of a newer format")


def _unsettled(name: str) -> StorageError:
    return StorageError(f"cannot read {name}: its stores keep changing while it is listed")
