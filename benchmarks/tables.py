"""What the Monte Carlo benchmarks share: their seeds, their flags and their Markdown."""

import argparse
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from tqdm import tqdm

import mvalse_dist
from mvalse_dist.workers.threads import one_blas_thread

Row = Sequence[str]


@dataclass(frozen=True)
class Tables:
    """A benchmark. Each table is a method that yields rows, headings first."""

    trials: int
    seed: int
    rivals: bool

    def generators(self, name: str, *sizes: int) -> Iterator[Generator]:
        """One for each trial of a cell."""
        for trial in tqdm(range(self.trials), desc=name, leave=False, disable=None):
            yield np.random.default_rng([self.seed, trial, *sizes, *name.encode()])


def generators(name: str, trials: int) -> Iterator[Generator]:
    """One for each trial, so that a longer run begins with the trials of a shorter one."""
    for trial in tqdm(range(trials), desc=name, leave=False, disable=None):
        yield np.random.default_rng([trial, *name.encode()])


def percent(outcomes: Sequence[bool], decimals: int = 1) -> str:
    return f"{np.mean(outcomes):.{decimals}%}" if len(outcomes) else "–"


def seconds(value: float) -> str:
    """In the unit and with the digits that suit it."""
    if value < 1:
        return f"{1e3 * value:.{int(value < 0.01)}f} ms"
    return f"{value:.1f} s"


def markdown(rows: Iterator[Row]) -> str:
    headings, *body = rows
    return "".join(f"| {' | '.join(row)} |\n" for row in (headings, ["---"] * len(headings), *body))


def print_table(rows: Iterator[Row]) -> None:
    for number, row in enumerate(rows):
        print("|", " | ".join(row), "|", flush=True)
        if not number:
            print("| --- " * len(row) + "|")
    print()


def main(kind: type[Tables], tables: Sequence[str], trials: int) -> None:
    """Print the tables that the command line asks for."""
    parser = argparse.ArgumentParser()
    parser.add_argument("--only", nargs="+", choices=tables, default=tables)
    parser.add_argument("--trials", type=int, default=trials, help="in each cell")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-rivals", action="store_true", help="run only the default method")
    arguments = parser.parse_args()
    benchmark = kind(arguments.trials, arguments.seed, not arguments.no_rivals)
    warnings.simplefilter("ignore", mvalse_dist.MvalseWarning)
    with one_blas_thread():
        for table in arguments.only:
            print_table(getattr(benchmark, table)())
