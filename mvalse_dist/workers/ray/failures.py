"""How an error on a worker reaches the user: with its node, and with its cure where we know one."""

import traceback
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import packages_distributions
from importlib.util import find_spec

from mvalse_dist.errors import InputError, StorageError, WorkerError, redact


@dataclass(frozen=True)
class Failure:
    """What a call gives if it raised. Only errors that are sure to survive a pickle travel."""

    summary: str
    traceback: str = ""
    error: Exception | None = None
    missing: Sequence[str] = ()
    """The modules for lack of which it failed."""

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        causes = (error, error.__context__)  # a missing extra comes as an InputError
        names = [cause.name for cause in causes if isinstance(cause, ModuleNotFoundError)]
        plain = type(error) in (InputError, StorageError, FileNotFoundError, PermissionError)
        return cls(
            redact(repr(error)),
            redact("".join(traceback.format_exception(error))),
            error if plain else None,
            [name.partition(".")[0] for name in names[:1] if name],
        )


def explain(failure: Failure, job: str, node: str) -> Exception:
    """The error to raise on the driver."""
    error = failure.error
    if failure.missing:
        return WorkerError(
            f"{node} cannot import {', '.join(failure.missing)}. Install what is missing on every "
            f"node, or have Ray bring it: ray.init(runtime_env={_runtime_env(failure.missing)})"
        )
    if isinstance(error, InputError):
        return error
    if isinstance(error, StorageError):
        return StorageError(f"{node} {error}")
    if error:
        return WorkerError(
            f"{node} cannot see a path that {job} needs: {error}. Every node needs the "
            "same files at the same path, or a URI such as s3://"
        )
    explained = WorkerError(f"{job} failed on {node}: {failure.summary}")
    explained.add_note(failure.traceback)
    return explained


def _runtime_env(modules: Sequence[str]) -> dict[str, list[str]]:
    """Libraries come from an index. This package and the user's own modules come from here."""
    libraries, cure = packages_distributions(), defaultdict(list)
    for name in modules:
        spec = find_spec(name)
        if spec and (name == "mvalse_dist" or name not in libraries):
            # A path, since a module itself cannot be sent through ray://.
            cure["py_modules"].append(
                str(next(iter(spec.submodule_search_locations or ()), spec.origin))
            )
        else:
            cure["pip"].append(libraries.get(name, [name])[0])
    return dict(cure)
