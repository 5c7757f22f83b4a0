"""What the command line says on stderr."""

import io
import signal
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import Any

from mvalse_dist.errors import MvalseWarning, redact


class Console:
    """Says each thing once, on one line."""

    def __init__(self) -> None:
        self._told: set[str] = set()

    def tell(self, kind: str, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            line = redact(" ".join(message.splitlines()))
            print(f"{kind}: {line}", file=sys.stderr, flush=True)

    def notes(self, notes: Iterable[str]) -> None:
        for note in notes:
            self.tell("note", note)


class _ResultsOnly:
    """Stdout for this thread alone: from another, Ray reports lost actors amid the results."""

    def __init__(self) -> None:
        self._stdout, self._thread = sys.stdout, threading.current_thread()

    def __getattr__(self, name: str) -> Any:
        ours = threading.current_thread() is self._thread
        return getattr(self._stdout if ours else sys.stderr, name)


@contextmanager
def open_console() -> Iterator[Console]:
    """Route warnings to a console, and let a plain kill clean up as Ctrl-C does."""
    console = Console()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # tables have ± and °, which ASCII lacks
    with warnings.catch_warnings(), ExitStack() as stack:
        warnings.simplefilter("always", MvalseWarning)  # `ray submit` switches warnings off
        warnings.showwarning = lambda message, *_, **__: console.tell("warning", str(message))
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
            stack.callback(signal.signal, signal.SIGTERM, before or signal.SIG_DFL)
        if sys.stdout and sys.stderr:
            stack.enter_context(redirect_stdout(_ResultsOnly()))
        yield console
