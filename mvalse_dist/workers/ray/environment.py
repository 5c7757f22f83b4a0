"""Environment variables that Ray needs for a moment, and that the user must get back."""

import os
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def changed_environment(changes: dict[str, str]) -> Iterator[None]:
    """Apply `changes` for the block, then undo them and whatever else the block changed."""
    before = dict(os.environ)
    os.environ.update(changes)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before.items() - os.environ.items())
