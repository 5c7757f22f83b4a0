"""Reading a file in remote storage, which may fail at any byte."""

import io
from typing import Any

from mvalse_dist.storage import retrying


class RemoteStream(io.RawIOBase):
    """A file of known size. Each read is a request of its own, and is tried again if it fails."""

    def __init__(self, filesystem: Any, path: str, name: str, size: int) -> None:
        self._filesystem, self._path, self._size = filesystem, path, size
        self.name = name
        self._file: Any = None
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
        content = retrying(lambda: self._fetch(count), f"read {self.name}") if count else b""
        self._position += count
        return content

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        content = self.read(len(view))
        view[: len(content)] = content
        return len(content)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        super().close()

    def _fetch(self, count: int) -> bytes:
        if self._file is None:
            self._file = self._filesystem.open_input_file(self._path)
        content: bytes = self._file.read_at(count, self._position)
        if len(content) != count:
            raise OSError(f"it sent {len(content):,} of {count:,} bytes")
        return content
