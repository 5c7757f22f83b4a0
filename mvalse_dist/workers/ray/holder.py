"""What runs in a worker's process, and how calls and their outcomes travel."""

import io
import pickle
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from mvalse_dist.errors import InputError, StorageError, redact
from mvalse_dist.progress import Advance
from mvalse_dist.sources.base import Source
from mvalse_dist.workers.threads import one_blas_thread

Pass = Callable[[Source, Advance], Any]
"""One pass over some snapshots. It reports each block's length, and returns its outcome."""


@dataclass(frozen=True)
class Failure:
    """What a call gives if it raised. Only errors that are sure to survive a pickle travel."""

    summary: str
    traceback: str = ""
    error: Exception | None = None
    missing: Sequence[str] = ()
    """The modules for lack of which it failed."""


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
            return pickle.dumps(_failure(error))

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


def _failure(error: Exception) -> Failure:
    causes = (error, error.__context__)  # a missing extra comes as an InputError
    missing = [str(cause.name) for cause in causes if isinstance(cause, ModuleNotFoundError)]
    plain = type(error) in (InputError, StorageError, FileNotFoundError, PermissionError)
    text = redact(traceback.format_exc())
    return Failure(redact(repr(error)), text, error if plain else None, missing[:1])
