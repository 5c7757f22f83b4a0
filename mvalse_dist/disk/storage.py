"""Files at local paths or URIs, through the faults of real storage.

No message from here holds a URI's credentials, and no fault of the storage is called bad input.
"""

import logging
import os
import random
import re
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import parse_qsl, quote, unquote

from mvalse_dist.disk.atomic import atomic_path, check_writable
from mvalse_dist.errors import InputError, StorageError, redact, warn

T = TypeVar("T")

logger = logging.getLogger("mvalse_dist")

TRIES = 8
FIRST_PAUSE_SECONDS = 0.2
PATIENCE_SECONDS = 60

# pyarrow gives every fault of an object store as a plain OSError, so only the text tells which.
_REFUSAL = re.compile(
    r"ACCESS_DENIED|INVALID_ACCESS_KEY_ID|SIGNATURE_DOES_NOT_MATCH|NO_SUCH_BUCKET"
    r"|PERMISSION_DENIED|UNAUTHENTICATED|HTTP status (?!408|429)[34]\d\d"
)
_S3_USER = re.compile(r"s3://[^/@:]*:")
_BUCKET = re.compile(r"@[\w.-]+(?=[/?]|$)")
_SETTING = re.compile(r"\?\w+=")
# pyarrow's pickle of a file system is known to keep these, and drops some others.
_PICKLED_SETTINGS = {"region", "scheme", "endpoint_override"}
# These show an object only once all of it has arrived.
_ATOMIC_UPLOADS = ("s3", "gcs")


def retrying(action: Callable[[], T], what: str) -> T:
    """The outcome of `action`, which is tried again after ever longer pauses if the storage fails.

    `what` completes "cannot …" in the error.
    """
    start = time.monotonic()
    for tries in count(1):
        try:
            return action()
        except (FileNotFoundError, StorageError):
            raise
        except ValueError as error:
            if "Empty path component" not in str(error):
                raise
            raise InputError(f"cannot {what}: pyarrow takes no key with // in it") from None
        except OSError as error:
            cause = redact(" ".join(str(error).split()))
            if isinstance(error, PermissionError) or _REFUSAL.search(cause):
                raise StorageError(f"cannot {what}: the storage refuses: {cause}") from None
        if tries >= TRIES or (tries > 2 and time.monotonic() - start > PATIENCE_SECONDS):
            break
        logger.info("mvalse_dist: trying again to %s: %s", what, cause)
        # At random, or all the workers that one fault has hit would come back at once.
        time.sleep(FIRST_PAUSE_SECONDS * 2 ** (tries - 1) * random.uniform(0.5, 1.5))
    raise StorageError(f"cannot {what}: the storage failed {tries} times, last with: {cause}")


@dataclass(frozen=True)
class Place:
    """Where a file or folder is, or is to be. `filesystem` is pyarrow's, or None on a disk."""

    path: str
    name: str
    """For messages: as the user gave it, but without credentials or settings."""
    filesystem: Any = None

    def __str__(self) -> str:
        return self.name

    def __truediv__(self, child: str) -> "Place":
        return replace(self, path=f"{self.path}/{child}", name=f"{self.name.rstrip('/')}/{child}")

    def read(self) -> bytes:
        """The whole file. Raises FileNotFoundError."""
        if self.filesystem is None:
            return Path(self.path).read_bytes()

        def download() -> bytes:
            with self.filesystem.open_input_file(self.path) as stream:
                return bytes(stream.read())

        try:
            return retrying(download, f"read {self}")
        except FileNotFoundError:
            raise FileNotFoundError(f"{self} does not exist") from None

    def write(self, content: bytes, *, overwrite: bool = False) -> None:
        """Write the whole file, or nothing. On a disk its folder must exist."""
        whole = self.filesystem is not None and self.filesystem.type_name in _ATOMIC_UPLOADS
        if whole:
            self.check_writable(overwrite=overwrite)
        with nullcontext(self) if whole else self.staged(overwrite) as target:
            target.fill(lambda stream: stream.write(content))

    def fill(self, write: Callable[[Any], object]) -> None:
        """Let `write` fill this file, and again after a remote fault. This is not atomic."""

        def upload() -> None:
            with self.filesystem.open_output_stream(self.path, compression=None) as stream:
                write(stream)

        if self.filesystem is not None:
            return retrying(upload, f"write {self}")
        with open(self.path, "wb") as stream:
            write(stream)

    @contextmanager
    def staged(self, overwrite: bool) -> Iterator["Place"]:
        """Yield a hidden place at which to write this file; then move it here."""
        if self.filesystem is None:
            with atomic_path(self.path, overwrite=overwrite) as temporary:
                yield replace(self, path=str(temporary))
            return
        self.check_writable(overwrite=overwrite)
        hidden = replace(self, path=f"{self.path.rpartition('/')[0]}/.{secrets.token_hex(8)}.tmp")
        try:
            yield hidden
            self.check_writable(overwrite=overwrite)  # a long write leaves time for a rival
            hidden.hand_over(self)
        except BaseException:
            with suppress(OSError):  # the first error says more
                hidden.remove()
            raise
        try:
            hidden.remove()
        except StorageError as error:
            warn(f"{self} is written, but a hidden copy is left beside it: {error}")

    def check_writable(self, *, overwrite: bool = False) -> None:
        """Refuse, before any work is done, a place where no file may be written."""
        if self.filesystem is None:
            check_writable(self.path, overwrite=overwrite)
        elif self.info().type.name == "Directory":
            raise InputError(f"cannot write the file {self}: it is a folder")
        elif not overwrite and self.info().is_file:
            raise InputError(f"{self} exists; replace it with overwrite=True or --overwrite")

    def make_folder(self) -> None:
        """Make this folder and those above it, unless it is there."""
        if self.filesystem is None:
            os.makedirs(self.path, exist_ok=True)
        elif self.filesystem.type_name not in _ATOMIC_UPLOADS:  # which have no real folders
            retrying(lambda: self.filesystem.create_dir(self.path), f"write {self}")

    def names(self) -> list[str]:
        """The files directly in this folder, sorted, but for hidden ones. None if it is absent."""
        if self.filesystem is not None:
            found = [info.base_name for info in self.listing(recursive=False) if info.is_file]
        elif os.path.exists(self.path):
            found = [entry.name for entry in os.scandir(self.path) if entry.is_file()]
        else:
            found = []
        return sorted(name for name in found if not name.startswith("."))

    def remove(self) -> None:
        """Delete this file, if it is there."""
        with suppress(FileNotFoundError):
            if self.filesystem is None:
                os.remove(self.path)
            else:
                retrying(lambda: self.filesystem.delete_file(self.path), f"delete {self}")

    def hand_over(self, target: "Place") -> None:
        """Give `target` this remote file's content in one step. The file may or may not stay."""
        # An object store moves by copying and deleting, and the second may be forbidden.
        copies = self.filesystem.type_name in _ATOMIC_UPLOADS
        transfer = self.filesystem.copy_file if copies else self.filesystem.move
        retrying(lambda: transfer(self.path, target.path), f"write {target}")

    def info(self) -> Any:
        """pyarrow's `FileInfo` of a remote place."""
        return retrying(lambda: self.filesystem.get_file_info(self.path), f"reach {self}")

    def listing(self, recursive: bool = True) -> list[Any]:
        """The `FileInfo` of all that is in a remote folder."""
        from pyarrow import fs

        selector = fs.FileSelector(self.path, allow_not_found=True, recursive=recursive)
        return list(retrying(lambda: self.filesystem.get_file_info(selector), f"list {self}"))


class _Reopened:
    """A file system that travels to the workers as its URI, and so keeps every setting."""

    def __init__(self, uri: str, filesystem: Any = None) -> None:
        from pyarrow import fs

        self._uri, self._filesystem = uri, filesystem or fs.FileSystem.from_uri(uri)[0]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._filesystem, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Reopened, (self._uri,)


def locate(path: "str | os.PathLike[str] | Place") -> Place:
    """The place that a local path, or any URI that `pyarrow.fs` takes, stands for."""
    if isinstance(path, Place):
        return path
    given = os.fspath(path)
    if "://" not in given:
        if redact(given) != given:
            raise InputError(f"{given} looks like a URI that pathlib has changed; pass a string")
        return Place(str(Path(given).expanduser().absolute()), given)

    from pyarrow import fs  # slow to import

    uri = escape_secret(given)
    name = without_secrets(uri)

    def connect() -> Any:
        try:
            return fs.FileSystem.from_uri(uri)
        except (ValueError, NotImplementedError, ImportError) as error:
            cause = str(error).replace(uri, name)
        raise InputError(f"cannot reach {name}: {cause}")

    filesystem, inner = retrying(connect, f"reach {name}")
    if isinstance(filesystem, fs.LocalFileSystem):
        return Place(inner, name)
    if dict(parse_qsl(uri.partition("?")[2])).keys() - _PICKLED_SETTINGS:
        filesystem = _Reopened(uri, filesystem)
    return Place(inner.rstrip("/"), name, filesystem)


def public(path: str | os.PathLike[str]) -> str:
    """A path or URI without credentials or settings, for messages and saved files."""
    given = os.fspath(path)
    if "://" not in given:
        return redact(given)
    return without_secrets(_readings(given)[-1])


def without_secrets(escaped: str) -> str:
    """`public` of what `escape_secret` gave, in which any further @ is known to be of the key."""
    location = (escaped if _S3_USER.match(escaped) else redact(escaped)).partition("?")[0]
    return redact(re.sub(r"(?<=://)[^/]*@", "", location, count=1))


def escape_secret(uri: str) -> str:
    """Half of AWS's secrets hold a slash, which would pass for the start of the path.

    In s3://key:a@b/c@d/e either @ could end the secret. The storage says whether the first does.
    """
    *shorter, longest = _readings(uri)
    return next(filter(_opens, shorter), longest)


def _readings(uri: str) -> list[str]:
    """`uri` with its secret escaped, for each place at which that could end."""
    user = _S3_USER.match(uri)
    ends = [found.start() for found in _BUCKET.finditer(uri)]
    if not user or not ends:
        return [uri]
    if settings := _SETTING.search(uri, ends[0]):
        ends = [end for end in ends if end < settings.start()]
    return [user[0] + quote(uri[user.end() : end], safe="%") + uri[end:] for end in ends]


def _opens(escaped: str) -> bool:
    """Whether the storage shows this key or its bucket. Its errors may quote part of a secret."""
    from pyarrow import fs

    location, mark, query = escaped.partition("?")
    authority, _, key = location.removeprefix("s3://").partition("/")
    with suppress(OSError, ValueError):
        filesystem, bucket = fs.FileSystem.from_uri(f"s3://{authority}{mark}{query}")
        paths = f"{bucket}/{unquote(key)}", bucket
        return any(filesystem.get_file_info(path).type.name != "NotFound" for path in paths)
    return False
