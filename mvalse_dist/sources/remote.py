"""Reading a file in remote storage, which may fail at any byte."""

import io
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from typing import Any

from mvalse_dist.disk.storage import retrying

# A request takes about as long as this many bytes, so a smaller gap is read and dropped.
_GAP_BYTES = 2**18
_REQUEST_BYTES = 2**23
_AT_ONCE = 8


class RemoteStream(io.RawIOBase):
    """A `File`. Each read is a request, and is tried again if it fails; a small file takes one.

    `check` raises if the file is no longer the one that was planned for.
    """

    WHOLE_BYTES = _GAP_BYTES

    def __init__(self, file: Any, check: Callable[[], None]) -> None:
        self._planned, self._check, self._size, self.name = file, check, file.size, file.name
        self._file: Any = None
        self._whole = b""
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:
            raise OSError("it points to a place before its start")
        self._position = position
        return position

    def read(self, size: int | None = -1) -> bytes:
        left = max(self._size - self._position, 0)
        count = left if size is None or size < 0 else min(size, left)
        content = self._read_at(self._position, count) if count else b""
        self._position += count
        return content

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        content = self.read(len(view))
        view[: len(content)] = content
        return len(content)

    def read_runs(self, runs: Sequence[Any], offset: int, pitch: int) -> None:
        """Fill byte arrays of one length from places `pitch` apart, in few requests at once."""
        length = len(runs[0])
        joined = max(_REQUEST_BYTES // pitch, 1) if pitch - length <= _GAP_BYTES else 1

        def fill(first: int) -> None:
            group = runs[first : first + joined]
            content = self._read_at(offset + first * pitch, (len(group) - 1) * pitch + length)
            for index, run in enumerate(group):
                memoryview(run)[:] = memoryview(content)[index * pitch :][:length]

        fill(0)  # it opens the file for the others
        with ThreadPoolExecutor(_AT_ONCE) as threads:
            list(threads.map(fill, range(joined, len(runs), joined)))

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        super().close()

    def _read_at(self, start: int, count: int) -> bytes:
        if self._size > self.WHOLE_BYTES:
            return retrying(lambda: self._fetch(start, count), f"read {self.name}")
        if not self._whole:
            self._whole = retrying(lambda: self._fetch(0, self._size), f"read {self.name}")
        return self._whole[start : start + count]

    def _fetch(self, start: int, count: int) -> bytes:
        if self._file is None:
            opened = self._planned.filesystem.open_input_file(self._planned.path)
            stamp = opened.metadata().get("Last-Modified")
            modified = stamp and int(datetime.fromisoformat(stamp.decode()).timestamp())
            if (opened.size(), modified) != (self._size, self._planned.modified):
                self._check()
            self._file = opened
        content: bytes = self._file.read_at(count, start)
        if len(content) != count:
            raise OSError(f"it sent {len(content):,} of {count:,} bytes")
        return content
