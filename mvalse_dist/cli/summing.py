"""The flags that say how snapshots are summed, and input that may be summed already."""

from argparse import ArgumentParser, Namespace
from typing import Any

from mvalse_dist.cli import reading
from mvalse_dist.cli.console import Console
from mvalse_dist.cli.parsing import whole
from mvalse_dist.errors import InputError
from mvalse_dist.sources import Source, read
from mvalse_dist.sums.covariances import Covariance, as_covariance


def add_arguments(parser: ArgumentParser) -> Any:
    """Add the flags of `options`; return their group."""
    group = parser.add_argument_group("how to run")
    add = group.add_argument
    add("--workers", type=whole, default=0, metavar="N", help="up to N Ray actors; 0: no Ray")
    add("--checkpoint", metavar="DIR", help="keep each file's sums here, and read only what is new")
    add("--robust", action="store_true", help="weigh down glitches, in further passes")
    return group


def options(arguments: Namespace) -> dict[str, Any]:
    """Keyword arguments for `fit` and `covariance`."""
    return {name: getattr(arguments, name) for name in ("workers", "checkpoint", "robust")}


def open_data(paths: list[str], arguments: Namespace, console: Console) -> Source | Covariance:
    """The snapshots at `paths`, or the sum of the covariances that were saved there."""
    given = reading.options(arguments)
    kept = as_covariance(paths)
    if kept and (flags := [name for name, value in given.items() if value is not None]):
        raise InputError(
            f"--{flags[0].replace('_', '-')} does not apply to a saved covariance; give it to the "
            "command that reads the snapshots"
        )
    data = kept or read(paths, **given)
    console.notes(data.notes)
    return data
