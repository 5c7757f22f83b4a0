"""The errors and warnings that users may want to catch or filter."""

import re
import sys
import warnings

# A secret may hold any sign, so all up to the last @ goes. pathlib leaves a URI one slash.
_CREDENTIALS = re.compile(r"(\w\w:/{1,2})[^\s/@:]*:\S*@")
_SETTINGS = re.compile(r"(://[^\s?]*)\?\S*[^\s'\":;,.)]")


def redact(text: str) -> str:
    """`text` without the credentials and the settings of any URI in it."""
    return _SETTINGS.sub(r"\1", _CREDENTIALS.sub(r"\1", text))


class _Redacted(Exception):
    """Messages quote what the user gave, and end up in logs."""

    def __init__(self, *parts: object) -> None:
        super().__init__(*(redact(part) if isinstance(part, str) else part for part in parts))


class InputError(_Redacted, ValueError):
    """The data or an option cannot be used. The message says what came, where, and the fix."""


class StorageError(_Redacted, OSError):
    """The storage refused, or failed in spite of retries. The data itself may well be sound."""


class WorkerError(_Redacted, RuntimeError):
    """Ray could not finish the work. The message names the shard or the node."""


class MvalseWarning(UserWarning):
    """The fit went on, but its input or its result deserves a second look."""


class ConvergenceWarning(MvalseWarning):
    """`max_iter` was reached before the estimate settled."""


class MisfitWarning(MvalseWarning):
    """What the lines leave of the data is not white noise."""


def warn(message: str, category: type[MvalseWarning] = MvalseWarning) -> None:
    """Warn, naming the user's line of code and not ours."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("mvalse_dist."):
        level, frame = level + 1, frame.f_back
    warnings.warn(redact(message), category, stacklevel=level)
