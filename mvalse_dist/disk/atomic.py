"""Writes that either finish or leave no trace, and never replace data unasked."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mvalse_dist.errors import InputError

STORE_FILES = (".parquet", ".pq", ".parq", ".crc", "_SUCCESS", "_metadata")


@contextmanager
def atomic_path(path: str | os.PathLike[str], *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a hidden sibling of `path` at which to make a file or folder; then move it in place.

    The sibling keeps the suffix, for writers that choose their format by it.
    """
    target = check_writable(path, overwrite=overwrite)
    temporary = _sibling(target)
    try:
        yield temporary
        check_writable(path, overwrite=overwrite)  # a long write leaves time for a rival
        _move(temporary, target)
    finally:
        _remove(temporary)


def check_writable(path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Refuse, before any work is done, a `path` that cannot be written. Return it resolved."""
    if "://" in os.fspath(path):
        raise InputError(f"cannot write to {path}: give a local path, and upload the result")
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {target.parent}")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"cannot write {path}: the folder {target.parent} is read-only")
    if not target.exists() or (target.is_dir() and not any(target.iterdir())):
        return target
    if not (target.is_file() or target.is_dir()):
        raise InputError(f"cannot write {path}: it is neither a file nor a folder")
    if not overwrite:
        raise InputError(f"{path} exists; replace it with overwrite=True or --overwrite")
    # Stores are the only folders that we write. Any other was named by mistake.
    for entry in target.rglob("*"):
        if not entry.is_dir() and not entry.name.endswith(STORE_FILES):
            raise InputError(
                f"will not replace the folder {path}: it holds {entry.relative_to(target)}, "
                "which is no part of a Parquet store"
            )
    return target


def _sibling(target: Path) -> Path:
    return target.with_name(f".{target.stem[:64]}.{secrets.token_hex(4)}.tmp{target.suffix}")


def _move(new: Path, target: Path) -> None:
    if not target.exists() or (new.is_file() and target.is_file()):
        new.replace(target)
        return
    # No system call swaps folders everywhere: keep the old one until the new one stands.
    old = _sibling(target)
    try:
        target.rename(old)
        new.rename(target)
    finally:
        if not target.exists():
            old.rename(target)
        _remove(old)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
