"""Random scenes with any mixture of faults: how a method is judged on them, and the two tables."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from benchmarks.tables import Row, percent, ratio
from mvalse_dist.model.arrays import Integer, Real
from mvalse_dist.model.steering import distance


@dataclass(frozen=True)
class Trial:
    """What the methods are given, and the truth that they are not."""

    data: Any
    frequencies: Real
    reach: Real  # how far from each line an estimate may lie
    traits: frozenset[str]
    bound: Real | None = None  # on each frequency's variance, where the scene has a simple one


class Found(NamedTuple):
    frequencies: Real
    std: Real | None = None
    resolution: float = 0.0  # a method on a coarse grid may be off by this much


class Outcome(NamedTuple):
    traits: frozenset[str]
    found: list[bool]
    false: bool
    covered: list[bool]
    ratios: list[float]
    seconds: float

    @property
    def right(self) -> bool:
        return all(self.found) and not self.false


Method = Callable[[Any], Found]
Outcomes = Mapping[str, Sequence[Outcome]]


def paired(estimates: Real, truth: Real, reach: Real | float) -> tuple[Integer, Integer]:
    """The estimates and the true lines that belong together, one to one."""
    gaps = distance(estimates[:, None], truth) / reach
    rows, columns = scipy.optimize.linear_sum_assignment(np.where(gaps <= 1, gaps, 1e6))
    near = gaps[rows, columns] <= 1
    return rows[near], columns[near]


def judge(method: Method, trial: Trial) -> Outcome:
    start = time.process_time()
    estimates, std, resolution = method(trial.data)
    seconds = time.process_time() - start
    rows, columns = paired(estimates, trial.frequencies, np.maximum(trial.reach, resolution))
    errors = distance(estimates[rows], trial.frequencies[columns])
    return Outcome(
        trial.traits,
        [line in columns for line in range(len(trial.frequencies))],
        len(estimates) > len(rows),
        [] if std is None else list(errors <= 1.96 * std[rows]),
        [] if trial.bound is None else list(errors**2 / trial.bound[columns]),
        seconds,
    )


def compare(methods: Mapping[str, Method], trials: Iterable[Trial]) -> dict[str, list[Outcome]]:
    """Every method on every trial, in turn, so that all meet the same machine."""
    outcomes: dict[str, list[Outcome]] = {name: [] for name in methods}
    for trial in trials:
        for name, method in methods.items():
            if not outcomes[name]:
                method(trial.data)  # which loads its modules
            outcomes[name].append(judge(method, trial))
    return outcomes


def summary(outcomes: Outcomes) -> Iterator[Row]:
    """A row for each method."""
    scenes = f"{len(next(iter(outcomes.values()))):,} scenes"
    scores = "Right", "Lines found", "Any false line", "Coverage", "Error / bound"
    yield scenes, *scores, "Mean CPU (ms)", "99% CPU (ms)"
    for name, each in outcomes.items():
        ratios = [value for one in each for value in one.ratios]
        costs = 1e3 * np.array([one.seconds for one in each])
        yield (
            name,
            percent([one.right for one in each]),
            percent([found for one in each for found in one.found]),
            percent([one.false for one in each]),
            percent([covered for one in each for covered in one.covered]),
            ratio(float(np.mean(ratios))) if ratios else "–",
            *(f"{cost:,.{int(cost < 10)}f}" for cost in (costs.mean(), np.quantile(costs, 0.99))),
        )


def by_trait(outcomes: Outcomes, traits: Iterable[str]) -> Iterator[Row]:
    """The share of right scenes among those that have each trait, with the best in bold."""
    yield "Right, in scenes with", "Scenes", *outcomes
    for trait in traits:
        groups = [[one.right for one in each if trait in one.traits] for each in outcomes.values()]
        best = max(map(sum, groups))
        cells = (f"**{percent(g, 0)}**" if sum(g) == best else percent(g, 0) for g in groups)
        yield trait, str(len(groups[0])), *cells
