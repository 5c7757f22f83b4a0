"""The flags that say where and how to write a store."""

from argparse import ArgumentParser, Namespace

from mvalse_dist.cli.parsing import count
from mvalse_dist.disk.storage import public
from mvalse_dist.sources import Source
from mvalse_dist.sources.store import write_parquet


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="the folder or .parquet file, or its URI")
    add = parser.add_argument_group("output").add_argument
    add("--files", type=count, default=1, metavar="N", help="spread the store over N files")
    add("--overwrite", action="store_true", help="replace a store that exists")
    add("--no-compact", action="store_true", help="write 16-bit samples as floats too")


def write(source: Source, arguments: Namespace) -> None:
    """Write the store, and say so."""
    write_parquet(
        source,
        arguments.store,
        files=arguments.files,
        overwrite=arguments.overwrite,
        compact=not arguments.no_compact,
    )
    print(
        f"Wrote {source.n_sensors:,} × {source.n_snapshots:,} samples to {public(arguments.store)}",
        flush=True,
    )
