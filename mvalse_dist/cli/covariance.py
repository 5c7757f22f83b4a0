"""Read snapshots once and save their covariance, which fit then takes in their place."""

import os
from argparse import ArgumentParser, Namespace

from mvalse_dist.api import covariance
from mvalse_dist.cli import reading, summing
from mvalse_dist.cli.console import Console
from mvalse_dist.disk.storage import locate
from mvalse_dist.sources.formats.registry import BY_SUFFIX
from mvalse_dist.sums.covariances import Covariance


def add_arguments(parser: ArgumentParser) -> None:
    reading.add_arguments(parser)
    parser.add_argument("out", metavar="OUT", help="the file or URI to write, such as monday.cov")
    summing.add_arguments(parser)
    parser.add_argument("--overwrite", action="store_true", help="replace OUT if it exists")


def run(arguments: Namespace, console: Console) -> None:
    out = locate(arguments.out)
    out.check_writable(overwrite=arguments.overwrite)
    if os.path.splitext(out.path)[1] in BY_SUFFIX and os.path.isfile(out.path):
        Covariance.load(out.path)  # if OUT was forgotten, this is the last of the data files
    data = summing.open_data(arguments.paths, arguments, console)
    kept = covariance(data, **summing.options(arguments))
    kept.save(arguments.out, overwrite=arguments.overwrite)
    print(
        f"Wrote the covariance of {kept.n_sensors:,} × {kept.n_snapshots:,} samples to {out}",
        flush=True,
    )
