"""What runs inside an actor."""

import os
import pickle
from collections.abc import Callable
from typing import Any

from mvalse_dist.progress import Advance
from mvalse_dist.sources.base import Source
from mvalse_dist.workers.threads import one_blas_thread

Pass = Callable[[Source, Advance], Any]
"""One pass over some snapshots. It reports each block's length, and returns what is to be kept."""


class Holder:
    """Keeps the outcome of one pass, and answers questions about it.

    Questions change nothing here, so a replacement only has to repeat the pass. They and their
    answers travel as pickles: Ray's own format would hand out read-only arrays.
    """

    def __init__(self, environment: dict[str, str]) -> None:
        os.environ.update(environment)
        self._kept: Any = None
        self._done = 0

    def load(self, one_pass: Pass, piece: Source, question: bytes) -> bytes:
        """Make the pass over `piece`, then answer a first question."""
        with one_blas_thread():
            self._kept = one_pass(piece, self._advance)
        return self.answer(question)

    def answer(self, question: bytes) -> bytes:
        function, arguments = pickle.loads(question)
        with one_blas_thread():
            return pickle.dumps(function(self._kept, *arguments))

    def done(self) -> int:
        """The snapshots that the pass has covered so far."""
        return self._done

    def _advance(self, count: int) -> None:
        self._done += count
