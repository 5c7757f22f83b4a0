"""What runs in a worker's process, and how calls and their outcomes travel."""

import io
import pickle
from collections.abc import Callable, Sequence
from typing import Any

from mvalse_dist.progress import Advance
from mvalse_dist.sources.base import Source
from mvalse_dist.workers.ray.failures import Failure
from mvalse_dist.workers.threads import one_blas_thread

Pass = Callable[[Source, Advance], Any]
"""One pass over some snapshots. It reports each block's length, and returns its outcome."""


class Holder:
    """Makes passes, keeps shards, and answers questions about them.

    Questions change nothing here, so a replacement only has to be given the shards. Calls and
    their outcomes travel as pickles: Ray's own format would hand out read-only arrays.
    """

    def __init__(self) -> None:
        self._shards: Sequence[Any] = ()
        self._done = 0

    def serve(self, call: bytes, references: Sequence[Any]) -> bytes:
        """The pickled outcome of a pickled `(method, arguments)`."""
        try:
            method, arguments = _Unpickler(call, references).load()
            with one_blas_thread():
                return pickle.dumps(getattr(self, method)(*arguments))
        except Exception as error:
            return pickle.dumps(Failure.of(error))

    def read(self, one_pass: Pass, piece: Source) -> Any:
        self._done = 0
        return one_pass(piece, self._advance)

    def done(self) -> int:
        """The snapshots that the present pass has covered so far."""
        return self._done

    def answer(self, question: bytes, shards: Sequence[Any] | None) -> list[Any]:
        """The answer for each shard. `shards` are kept for later questions."""
        self._shards = shards or self._shards
        function, arguments = pickle.loads(question)
        return [function(shard, *arguments) for shard in self._shards]

    def apply(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*arguments)

    def _advance(self, count: int) -> None:
        self._done += count


class _Unpickler(pickle.Unpickler):
    def __init__(self, content: bytes, references: Sequence[Any]) -> None:
        super().__init__(io.BytesIO(content))
        self._references = references

    def persistent_load(self, index: int) -> Any:
        return self._references[index]
