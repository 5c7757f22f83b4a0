"""Stores that appear only when they are complete, on a disk or in an object store."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from mvalse_dist.disk.atomic import atomic_path
from mvalse_dist.disk.publishing import HIDDEN, publish, replaceable
from mvalse_dist.disk.storage import Place, retrying
from mvalse_dist.errors import InputError, StorageError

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
def staged_folder(target: Place, overwrite: bool) -> Iterator[Staging]:
    """Yield a staging folder; then make its `files` the store at `target`.

    A local folder is renamed into place. Object stores cannot do that, and `publish` stands in.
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
    if target.info().is_file:
        raise InputError(f"cannot write the folder {target}: it is a file")
    old = replaceable(target, overwrite, target.listing())
    staging = Staging(target / f"{HIDDEN}{secrets.token_hex(4)}")
    try:
        staging.folder.make_folder()
        if old:  # other programs know no markers, and would read old files that had to stay
            (staging.folder / "trial").write(b"", overwrite=True)
            try:
                (staging.folder / "trial").remove()
            except StorageError as error:
                raise StorageError(f"{target} is left as it was: {error}") from None
        yield staging
        publish(staging.files, target, overwrite)
    finally:
        _clear(staging.folder)


def _clear(folder: Place) -> None:
    """Remove what lost attempts have left. If that fails, it is at least hidden."""
    from pyarrow import fs

    filesystem = folder.filesystem or fs.LocalFileSystem()
    with suppress(OSError):
        retrying(lambda: filesystem.delete_dir(folder.path), f"delete {folder}")
