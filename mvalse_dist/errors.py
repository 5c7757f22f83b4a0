"""The errors and warnings that users may want to catch or filter."""

import sys
import warnings


class InputError(ValueError):
    """The data or an option cannot be used. The message says what came, where, and the fix."""


class WorkerError(RuntimeError):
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
    warnings.warn(message, category, stacklevel=level)
