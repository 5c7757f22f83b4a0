"""What the command line says on stderr."""

import io
import signal
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager

from mvalse_dist.errors import MvalseWarning


class Console:
    """Says each thing once, on one line."""

    def __init__(self) -> None:
        self._told: set[str] = set()

    def tell(self, kind: str, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            print(f"{kind}: {' '.join(message.splitlines())}", file=sys.stderr, flush=True)

    def notes(self, notes: Iterable[str]) -> None:
        for note in notes:
            self.tell("note", note)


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
        yield console
