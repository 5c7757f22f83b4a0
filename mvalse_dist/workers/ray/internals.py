"""The private names of Ray that a Ray of our own needs. Nothing here runs on a user's Ray."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from unittest.mock import patch

from mvalse_dist.workers.ray import runtime
from mvalse_dist.workers.ray.environment import changed_environment

# isort: split
# Only now, since `runtime` shields the environment from the first import of Ray.
import ray
from ray import _raylet
from ray._private import ray_constants, worker


@contextmanager
def serving(cpus: int, folder: str) -> Iterator[str]:
    """Run a new Ray, with its files in `folder`, and yield its address."""
    can_wait = "wait_for_processes" in inspect.signature(ray.shutdown).parameters
    try:
        _start(cpus, folder)
        yield ray.get_runtime_context().gcs_address
    finally:
        ray.shutdown(**({"wait_for_processes": True} if can_wait else {}))


def _start(cpus: int, folder: str, tries: int = 2) -> None:
    try:
        ray.init("local", num_cpus=cpus, include_dashboard=False, _temp_dir=folder)
    except Exception as error:
        # Ray gives its node a fixed 30 s, which a busy machine can miss.
        if tries == 1 or "timed out during startup" not in str(error):
            raise
        _start(cpus, folder, tries - 1)


@contextmanager
def connected(address: str, authentication: dict[str, str]) -> Iterator[None]:
    """Join our own Ray, with the environment variables that let us in."""
    with (
        # Ray reads these when it is imported, which the user may have done already.
        patch.multiple(
            ray_constants,
            create=True,
            RAY_ENABLE_UV_RUN_RUNTIME_ENV=False,  # or it uploads the folder
            ENABLE_RAY_CLUSTER=False,  # or it probes a public address to learn its own
        ),
        # Ray would report a lost actor on stdout, in the middle of the user's results.
        patch.object(worker, "print_to_stdstream", lambda *args, **kwargs: None, create=True),
    ):
        try:
            with changed_environment(authentication):
                _reread_authentication()
                runtime.join(address)
            yield
        finally:
            runtime.leave()
            _reread_authentication()


def _reread_authentication() -> None:
    """Ray keeps the first mode and token that it meets. Older versions have neither."""
    if loader := getattr(_raylet, "AuthenticationTokenLoader", None):
        _raylet.Config.initialize("")  # type: ignore[attr-defined]
        loader.instance().reset_cache()
