"""What the benchmarks share: their seeds and their Markdown."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.random import Generator
from tqdm import tqdm

Row = Sequence[str]


def generators(name: str, trials: int) -> Iterator[Generator]:
    """One for each trial, so that a longer run begins with the trials of a shorter one."""
    for trial in tqdm(range(trials), desc=name, leave=False, disable=None):
        yield np.random.default_rng([trial, *name.encode()])


def percent(outcomes: Sequence[bool], decimals: int = 1) -> str:
    return f"{np.mean(outcomes):.{decimals}%}" if len(outcomes) else "–"


def ratio(value: float) -> str:
    return f"{value:.2f}" if value < 10 else f"{value:.0f}" if value < 1000 else "over 1,000"


def seconds(value: float) -> str:
    """In the unit and with the digits that suit it."""
    if value < 1:
        return f"{1e3 * value:.{int(value < 0.01)}f} ms"
    return f"{value:.1f} s"


def markdown(rows: Iterator[Row]) -> str:
    headings, *body = rows
    return "".join(f"| {' | '.join(row)} |\n" for row in (headings, ["---"] * len(headings), *body))
