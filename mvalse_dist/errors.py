"""The errors and warnings that users may want to catch or filter."""


class InputError(ValueError):
    """The data or an option cannot be used. The message says what came, where, and the fix."""


class WorkerError(RuntimeError):
    """Ray could not finish the work. The message names the shard or the node."""


class MvalseWarning(UserWarning):
    """The fit went on, but its input or its result deserves a second look."""


class ConvergenceWarning(MvalseWarning):
    """`max_iter` was reached before the estimate settled."""
