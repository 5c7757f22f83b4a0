"""Libraries that only some formats need."""

from importlib import import_module
from typing import Any

from mvalse_dist.errors import InputError


def import_extra(module: str, extra: str, what: str) -> Any:
    """Import `module`, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{what} needs the {module} package: pip install 'mvalse_dist[{extra}]'"
        ) from None
