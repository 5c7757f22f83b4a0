"""The progress bar of long reads and writes."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Lock

Advance = Callable[[int], object]
"""Is told how many more snapshots are done."""


@contextmanager
def progress_bar(
    total: int | None, show: bool | None, action: str = "reading"
) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a bar on stderr by some snapshots, from any thread.

    With `show=None` the bar appears only in a terminal, and only after a second.
    """
    if not (show or (show is None and sys.stderr is not None and sys.stderr.isatty())):
        yield lambda count: None
        return

    from tqdm import tqdm

    lock = Lock()
    delay = 0 if show else 1
    with tqdm(total=total, desc=action, unit=" snapshots", unit_scale=True, delay=delay) as bar:

        def advance(count: int) -> None:
            with lock:
                bar.update(count)

        yield advance
