"""Write any input that fit takes as a Parquet store, the fastest kind to read."""

from argparse import ArgumentParser, Namespace

from mvalse_dist.cli import reading, writing
from mvalse_dist.cli.console import Console
from mvalse_dist.sources import read


def add_arguments(parser: ArgumentParser) -> None:
    reading.add_arguments(parser)
    writing.add_arguments(parser)


def run(arguments: Namespace, console: Console) -> None:
    source = read(arguments.paths, **reading.options(arguments))
    console.notes(source.notes)
    writing.write(source, arguments)
