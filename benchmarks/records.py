"""Tones on coloured floors, broad lines and long records, beside Welch's spectrum over a median.

Prints the simulated tables of docs/accuracy.md under "Records".
"""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.random import Generator

import mvalse_dist
from benchmarks import floors
from benchmarks.tables import LARGE, Row, Tables, main, percent, power_of_ten
from mvalse_dist.model.arrays import Real
from mvalse_dist.model.steering import distance

_SHAPES = (2048, 1), (512, 10), (256, 100), (128, 10**4)
_SCORES = np.array([4.0, 6, 9, 30])
_CUSP_BINS = 3  # the baseline's peaks this near 0 are not held against it


def heights(count: int) -> Real:
    """Energies over the floor that are about as hard to find at any L."""
    return _SCORES / count**0.5 + _SCORES**2 / (3 * count)


class Records(Tables):
    """Each public method yields a table, headings first."""

    def floors(self) -> Iterator[Row]:
        levels = [f"z = {score:g}: ours / Welch" for score in _SCORES]
        yield "M", "L", "Floor alone: false", "With tones: false", *levels, "error", "cover"
        for size, count in _SHAPES:
            alone, false, found, ratios, covered, their_false, their_found = ([] for _ in range(7))
            for rng in self.generators("floors", size, count):
                floor, real, bin_width = (
                    floors.random_floor(rng, size),
                    rng.random() < 0.5,
                    2 * np.pi / size,
                )
                noise = floor.snapshots(rng, count, real)
                alone.append(mvalse_dist.fit(noise).order > 0)
                places, chances = floors.welch_scores(noise)
                their_false.append(
                    chances[np.abs(places) > _CUSP_BINS * bin_width].min(initial=np.inf)
                )

                energies = heights(count)
                signal, truth = floors.tones_on(floor, rng, count, real, energies)
                result = mvalse_dist.fit(noise + signal)
                shown = (result.frequencies >= 0) | (not real)
                errors = np.append(result.frequencies[shown], 9)[:, None] - truth
                nearest = np.abs(errors).argmin(axis=0)
                error = errors[nearest, range(len(truth))]
                found.append(np.abs(error) < bin_width)
                false.append(shown.sum() > found[-1].sum())
                # Under the threshold, only the lucky trials would count.
                clear = found[-1] & (_SCORES > 8)
                bound = 6 * (1 + (count > 1) / energies) / (count * energies * (size**2 - 1))
                ratios.extend((error**2 / bound)[clear])
                covered.extend(
                    np.abs(error[found[-1]]) < 1.96 * result.std[shown][nearest[found[-1]]]
                )
                places, chances = floors.welch_scores(noise + signal)
                near = distance(places[:, None], truth) < bin_width
                their_found.append(
                    np.where(near, chances[:, None], np.inf).min(axis=0, initial=np.inf)
                )
            threshold = np.quantile(their_false, max(float(np.mean(alone)), 0.01), method="higher")
            pairs = zip(np.transpose(found), np.transpose(their_found) < threshold, strict=True)
            cells = [f"{percent(ours)} / {percent(theirs)}" for ours, theirs in pairs]
            yield (
                f"{size:,}",
                f"{count:,}",
                percent(alone),
                percent(false),
                *cells,
                f"{np.mean(ratios):.2f}",
                percent(covered),
            )

    def broad(self) -> Iterator[Row]:
        yield "Scene", "L", "right", "widths within 25%", "cover"

        def decays(rng: Generator, several: bool = False) -> tuple[mvalse_dist.Result, Real, Real]:
            data, frequencies, widths = (floors.ring_downs if several else floors.ring_down)(rng)
            return mvalse_dist.fit(data), frequencies, widths

        yield "ring-down, M = 32 to 1,024", "1 to 50", *self._judge("ring-down", decays)
        outcome = self._judge("ring-downs", partial(decays, several=True))
        yield "two or three ring-downs, M = 24 to 128", "1 to 600", *outcome
        for size, exponents in (16, (6,)), (None, LARGE):
            for exponent in exponents:

                def spread(
                    rng: Generator, size: int | None = size, count: int = 10**exponent
                ) -> tuple[mvalse_dist.Result, Real, Real]:
                    covariance, frequencies, widths = floors.spread_sources(rng, count, size)
                    return mvalse_dist.fit_covariance(covariance, count), frequencies, widths

                name = f"spread sources, M = {size or '8 to 64'}"
                yield name, power_of_ten(exponent), *self._judge(name + str(exponent), spread)

    def unsteady(self) -> Iterator[Row]:
        sizes = 300, 2000
        yield "Scene", *(f"M = {size:,}: {name}" for size in sizes for name in ("right", "cover"))
        for kind in floors.UNSTEADY:
            cells = []
            for size in sizes:
                right, covered = [], []
                for rng in self.generators(kind, size):
                    data, truth = floors.unsteady(kind, rng, size)
                    result = mvalse_dist.fit(data)
                    right.append(result.order == 2 * len(truth))
                    if right[-1] and len(truth):
                        error = abs(result.frequencies[-1] - truth[0])
                        right[-1] = error < 2 * np.pi / size + result.widths[-1] / 2
                        covered.append(error < 1.96 * result.std[-1])
                cells += [percent(right), percent(covered)]
            yield kind, *cells

    def times(self) -> Iterator[Row]:
        yield "Record", "Tones found", "Time (s)"
        rng = np.random.default_rng(self.seed)
        cases = {f"{n:,} samples": np.arange(n) for n in (4800, 48_000, 480_000)}
        for name, positions in (
            cases | {"60 uneven points": np.sort(rng.uniform(0, 60, 60))}
        ).items():
            data = np.cos(np.outer(positions, [0.3, 1.1])) @ [1, 0.5] + 0.1 * rng.standard_normal(
                len(positions)
            )
            seconds = []
            for _ in range(3):
                start = time.perf_counter()
                result = mvalse_dist.fit(data, positions=None if name in cases else positions)
                seconds.append(time.perf_counter() - start)
            yield name, str(result.order // 2), f"{min(seconds):.3f}"

    def _judge(
        self, name: str, trial: Callable[[Generator], tuple[mvalse_dist.Result, Real, Real]]
    ) -> Row:
        right, near, covered = [], [], []
        for rng in self.generators(name):
            result, frequencies, widths = trial(rng)
            gaps = distance(result.frequencies[:, None], frequencies)
            right.append(
                result.order == len(widths) and (gaps.min(axis=0) < np.pi / result.n_sensors).all()
            )
            if right[-1]:
                near.extend(np.abs(result.widths[gaps.argmin(axis=0)] / widths - 1) < 0.25)
                covered.extend(gaps.min(axis=1) < 1.96 * result.std)
        return percent(right), percent(near), percent(covered)


if __name__ == "__main__":
    main(Records, ("floors", "broad", "unsteady", "times"), trials=200)
