"""Stores that appear only when they are complete, on a disk or in an object store."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from mvalse_dist.atomic import STORE_FILES, atomic_path
from mvalse_dist.errors import InputError
from mvalse_dist.storage import Place, retrying

REMOTE_FILE_BYTES = 2**32
"""A finished file is moved into place, which S3 does by a copy of at most 5 GiB."""


@dataclass
class Staging:
    """A hidden folder, and the files in it that are to become the store, in snapshot order."""

    folder: Place
    files: list[Place] = field(default_factory=list)

    def new_file(self) -> Place:
        """A name that no other attempt has, so that a retry disturbs nothing."""
        return self.folder / f"{secrets.token_hex(8)}.parquet"


@contextmanager
def staged_file(target: Place, overwrite: bool) -> Iterator[Place]:
    """Yield a hidden place at which to write a file; then move it to `target`."""
    if target.filesystem is None:
        with atomic_path(target.path, overwrite=overwrite) as temporary:
            yield Place(str(temporary), target.name)
        return
    target.check_writable(overwrite=overwrite)
    hidden = target.hidden_sibling()
    try:
        yield hidden
        target.check_writable(overwrite=overwrite)  # a long write leaves time for a rival
        hidden.move(target)
    except BaseException:
        with suppress(OSError):  # the first error says more
            hidden.remove()
        raise


@contextmanager
def staged_folder(target: Place, overwrite: bool) -> Iterator[Staging]:
    """Yield a staging folder; then make its `files` the store at `target`.

    A local folder appears at once. Object stores cannot do that: there the files are moved into
    place, one by one, after the last is complete. A failure leaves what was there before.
    """
    if target.filesystem is None:
        with atomic_path(target.path, overwrite=overwrite) as temporary:
            staging = Staging(Place(f"{temporary}/_staging", target.name))
            staging.folder.make_folder()
            yield staging
            for index, file in enumerate(staging.files):
                Path(file.path).rename(temporary / f"part-{index:05}.parquet")
            _clear(staging.folder)
        return
    _replaceable_files(target, overwrite)
    # Readers skip a folder whose name starts with an underscore.
    staging = Staging(target / f"_staging-{secrets.token_hex(4)}")
    try:
        staging.folder.make_folder()
        yield staging
        old = _replaceable_files(target, overwrite)
        _publish(staging.files, target)
        for file in old:
            file.remove()
    finally:
        _clear(staging.folder)


def _publish(staged: list[Place], folder: Place) -> None:
    """Move all of `staged` into `folder`, or none, under names that no earlier store has."""
    run = secrets.token_hex(4)
    targets: list[Place] = []
    try:
        for index, file in enumerate(staged):
            targets.append(folder / f"part-{index:05}-{run}.parquet")
            file.move(targets[-1])
    except BaseException:
        with suppress(OSError):
            for target in targets:
                target.remove()
        raise


def _clear(folder: Place) -> None:
    """Remove what lost attempts have left. If that fails, it is at least hidden."""
    from pyarrow import fs

    filesystem = folder.filesystem or fs.LocalFileSystem()
    with suppress(OSError):
        retrying(lambda: filesystem.delete_dir(folder.path), f"delete {folder}")


def _replaceable_files(folder: Place, overwrite: bool) -> list[Place]:
    """The files of the store now at `folder`. Refuses what may not be replaced."""
    if folder.info().is_file:
        raise InputError(f"cannot write the folder {folder}: it is a file")
    paths = [info.path for info in folder.listing() if info.is_file]
    names = [path[len(folder.path) + 1 :] for path in paths]
    names = [name for name in names if not name.startswith("_staging-")]
    if names and not overwrite:
        raise InputError(f"{folder} exists; replace it with overwrite=True or --overwrite")
    if stranger := next((name for name in names if not name.endswith(STORE_FILES)), None):
        raise InputError(f"will not replace {folder}: it holds {stranger}, which is not Parquet")
    return [folder / name for name in names]
