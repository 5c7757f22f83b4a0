"""How often the order is right, how near the bound the error is, and how honest the intervals are.

Prints the tables of docs/accuracy.md.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

import mvalse_dist
from benchmarks import scenes
from benchmarks.scenes import Scene
from benchmarks.tables import LARGE, Row, Tables, main, percent, power_of_ten
from mvalse_dist.baselines import root_music_covariance
from mvalse_dist.model.arrays import Real


@dataclass
class Score:
    """One method's record. Errors and coverage count only where the order is right."""

    orders: list[bool] = field(default_factory=list)
    ratios: list[float] = field(default_factory=list)
    covered: list[bool] = field(default_factory=list)
    flagged: list[bool] = field(default_factory=list)

    def add(self, truth: Scene, count: int, frequencies: Real, reach: Real | None = None) -> None:
        """Record a trial; `reach` is the half-width of the 95% intervals."""
        self.orders.append(len(frequencies) == len(truth.frequencies))
        if self.orders[-1]:
            errors = truth.errors(frequencies)
            nearest = np.abs(np.exp(1j * frequencies[:, None]) - np.exp(1j * truth.frequencies))
            self.ratios.extend(errors**2 / truth.bound(count)[nearest.argmin(axis=1)])
            if reach is not None:
                self.covered.extend(np.abs(errors) <= reach)

    def cells(self) -> Row:
        """Right order, mean of squared error over bound, coverage."""
        ratio = np.mean(self.ratios) if self.ratios else None
        shown = "–" if ratio is None else f"{ratio:.2f}" if ratio < 100 else f"{ratio:.0e}"
        return percent(self.orders), shown, percent(self.covered)


class Benchmark(Tables):
    """Each public method yields a table, headings first."""

    def named(self) -> Iterator[Row]:
        yield self._headings("Scene")
        for name, scene in scenes.named_scenes().items():
            for exponent in LARGE:
                yield self._compare(name, lambda rng, s=scene: s, exponent)  # type: ignore[misc]

    def random(self) -> Iterator[Row]:
        yield self._headings("Scene")
        for exponent in LARGE:
            yield self._compare("random", scenes.random_scene, exponent)

    def noise(self) -> Iterator[Row]:
        levels = (0.001, 0.01, 0.1)
        yield "M", "L", *(f"`false_alarm={level}`" for level in levels), "Published", "MUSIC"
        for n_sensors, count in [
            *((20, count) for count in (1, 2, 8, 100, 10**4, 10**6, 10**9)),
            *((n_sensors, count) for n_sensors in (8, 64) for count in (1, 10**6)),
        ]:
            outcomes = []
            for rng in self.generators("noise", n_sensors, count):
                data = scenes.scene([], sensors=n_sensors).covariance(rng, count), count
                found = [mvalse_dist.fit_covariance(*data, false_alarm=a).order for a in levels]
                if self.rivals:
                    found.append(mvalse_dist.fit_covariance(*data, refine=False).order)
                if self.rivals and count > n_sensors:  # MDL needs a covariance of full rank
                    found.append(root_music_covariance(*data).order)
                outcomes.append([order > 0 for order in found])
            cells = [*map(percent, zip(*outcomes, strict=True)), "–", "–"]
            yield str(n_sensors), f"{count:,}", *cells[:5]

    def paper(self) -> Iterator[Row]:
        methods = {"Default": {}, "`false_alarm=0.1`": {"false_alarm": 0.1}}
        yield "L", *(f"{name}: right / over" for name in (*methods, "Published"))
        for count in 1, 2, 3, 5, 7:
            data = [scenes.paper_snapshots(rng, count) for rng in self.generators("paper", count)]
            cells = []
            for options in *methods.values(), {"refine": False}:
                orders = [mvalse_dist.fit(y, **options).order for y in data]  # type: ignore[arg-type]
                cells.append(
                    f"{percent([k == 3 for k in orders])} / {percent([k > 3 for k in orders])}"
                )
            yield str(count), *cells

    def misfit(self) -> Iterator[Row]:
        yield self._headings("Fault")
        base = scenes.scene(decibels=10)
        for name, spoil in {
            "sensor errors": scenes.with_sensor_errors,
            "coloured noise": scenes.with_coloured_noise,
            "unequal noise": scenes.with_unequal_noise,
        }.items():
            for exponent in 1, 2, 3:
                yield self._compare(name, lambda rng, f=spoil: f(base, rng), exponent)  # type: ignore[misc]

    def _headings(self, first: str) -> Row:
        ours = "Default: order", "error", "cover", "flagged"
        return first, "L", *ours, "Published: order", "error", "cover", "MUSIC: order", "error"

    def _compare(self, name: str, draw: Callable[[Generator], Scene], exponent: int) -> Row:
        count, ours, published, music = 10**exponent, Score(), Score(), Score()
        for rng in self.generators(name, count):
            truth = draw(rng)
            covariance = truth.covariance(rng, count)
            for score in (ours, published) if self.rivals else (ours,):
                result = mvalse_dist.fit_covariance(covariance, count, refine=score is ours)
                score.add(
                    truth, count, result.frequencies, result.interval()[1] - result.frequencies
                )
                score.flagged.append(result.model_fits is False)
            if self.rivals and count > len(covariance):
                music.add(truth, count, root_music_covariance(covariance, count).frequencies)
        cells = *ours.cells(), percent(ours.flagged), *published.cells(), *music.cells()[:2]
        return name, power_of_ten(exponent), *cells


if __name__ == "__main__":
    main(Benchmark, ("named", "random", "noise", "paper", "misfit"), trials=400)
