"""Imperfect arrays and noise that is not white, beside the published algorithm and root-MUSIC.

Prints the tables of docs/accuracy.md under "Imperfect arrays".
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator

import mvalse_dist
from benchmarks import faults, scenes
from benchmarks.scenes import Scene
from benchmarks.tables import LARGE, Row, Tables, main, percent, power_of_ten
from mvalse_dist.baselines import root_music_covariance
from mvalse_dist.model.arrays import Complex, Real

Draw = Callable[[Generator], Scene]
_WITH_A_BOUND = "unequal noise", "one noisy channel", "autoregressive noise"


def is_right(truth: Scene, frequencies: Real) -> bool:
    """Whether all lines are there, each within half a bin, and no other."""
    if len(frequencies) != len(truth.frequencies):
        return False
    return bool((np.abs(truth.errors(frequencies)) < np.pi / len(truth.positions)).all())


def _music_is_right(truth: Scene, covariance: Complex, count: int) -> bool:
    try:
        return is_right(truth, root_music_covariance(covariance, count).frequencies)
    except mvalse_dist.InputError:  # a channel of zeros makes MDL ask for more roots than there are
        return False


def spoiled(fault: faults.Fault, rng: Generator) -> Scene:
    return fault(faults.loud_and_faint(rng), rng)


def noise_alone(fault: faults.Fault) -> Draw:
    return lambda rng: fault(scenes.scene([], sensors=int(rng.integers(8, 65))), rng)


def coherent_pair(rng: Generator) -> Scene:
    """Two lines at 10 dB, a bin apart and at any phase, through gain errors of 2% and 2°."""
    size, first = int(rng.integers(8, 65)), rng.uniform(-3, 2)
    pair = scenes.scene([first, first + 2 * np.pi / size], 10, size, coherent=True)
    mixing = pair.mixing * np.exp(2j * np.pi * rng.random((2, 1)))
    return scenes.with_sensor_errors(replace(pair, mixing=mixing), rng)


def one_source(rng: Generator, size: int | None = None) -> Scene:
    """At 0 to 20 dB, and up to 60° from broadside."""
    frequency = np.pi * np.sin(np.radians(rng.uniform(-60, 60)))
    return scenes.scene([frequency], rng.uniform(0, 20), size or int(rng.integers(8, 65)))


def through_unequal_gains(rng: Generator) -> Scene:
    """On four sensors whose gains differ by up to 6 dB and 15°."""
    gains = 10 ** (rng.uniform(-3, 3, 4) / 20) * np.exp(1j * np.radians(rng.uniform(-7.5, 7.5, 4)))
    return replace(one_source(rng, 4), gains=gains)


SCENES: dict[str, Draw] = {
    "no line, unequal noise": noise_alone(faults.unequal_noise),
    "no line, autoregressive noise": noise_alone(faults.autoregressive_noise),
    "no line, two humps": noise_alone(faults.two_humps),
    "coherent pair, gain errors": coherent_pair,
    "one source, 4 unequal gains": through_unequal_gains,
    "one near source, 4 sensors": lambda rng: faults.near_sources(one_source(rng, 4), rng),
    "one near source, 8 to 64": lambda rng: faults.near_sources(one_source(rng), rng),
}


class Imperfect(Tables):
    """Each public method yields a table, headings first."""

    def faults(self) -> Iterator[Row]:
        yield "Fault", "L", "Default: right", "cover", "error", "Published: right", "MUSIC: right"
        for name, fault in faults.FAULTS.items():
            for exponent in LARGE:
                yield self._compare(name, partial(spoiled, fault), exponent)

    def scenes(self) -> Iterator[Row]:
        yield "Scene", "L", "Default: right", "cover", "Published: right", "MUSIC: right"
        for name, draw in SCENES.items():
            for exponent in 4, 9:
                row = self._compare(name, draw, exponent)
                yield *row[:4], *row[5:]

    def spread(self) -> Iterator[Row]:
        yield "Fault", "L", "Default: right", "cover", "Published: right", "MUSIC: right"
        for name, fault in faults.SPREAD.items():
            row = self._compare(name, partial(spoiled, fault), 6)
            yield *row[:4], *row[5:]

    def calibration(self) -> Iterator[Row]:
        yield "L", "Ideal array: right", "After `calibrate`: right"
        for exponent in 4, 9:
            count, outcomes = 10**exponent, []
            for rng in self.generators("calibration", count):
                ideal = faults.loud_and_faint(rng)
                size = len(ideal.positions)
                gains = np.exp(0.1 * rng.standard_normal(size) + 2j * np.pi * rng.random(size))
                known = replace(scenes.scene([np.pi / 2], 20, size), gains=gains)
                recording = mvalse_dist.Covariance(known.covariance(rng, 1000), 1000)
                found = mvalse_dist.calibrate(recording, angle=30)
                seen = replace(ideal, gains=gains).covariance(rng, count)
                cases = (ideal.covariance(rng, count), None), (seen, found)
                fits = [mvalse_dist.fit_covariance(s, count, gains=g) for s, g in cases]
                outcomes.append([is_right(ideal, fit.frequencies) for fit in fits])
            yield power_of_ten(exponent), *map(percent, zip(*outcomes, strict=True))

    def times(self) -> Iterator[Row]:
        yield "Fault", "M = 16: median (s)", "longest", "M = 64: median (s)", "longest"
        for name, fault in {"none": lambda base, rng: base, **faults.FAULTS}.items():
            cells = []
            for size in 16, 64:
                seconds = []
                for rng in self.generators(name, size):
                    covariance = fault(faults.loud_and_faint(rng, size), rng).covariance(rng, 10**6)
                    start = time.process_time()
                    mvalse_dist.fit_covariance(covariance, 10**6)
                    seconds.append(time.process_time() - start)
                cells += [f"{np.median(seconds):.3f}", f"{max(seconds):.3f}"]
            yield name, *cells

    def _compare(self, name: str, draw: Draw, exponent: int) -> Row:
        count, ratios = 10**exponent, []
        ours: list[bool] = []
        covered: list[bool] = []
        published, music = [], []
        for rng in self.generators(name, count):
            truth = draw(rng)
            covariance = truth.covariance(rng, count)
            result = mvalse_dist.fit_covariance(covariance, count)
            ours.append(is_right(truth, result.frequencies))
            if ours[-1]:
                errors = truth.errors(result.frequencies)
                covered.extend(np.abs(errors) <= result.interval()[1] - result.frequencies)
            if ours[-1] and name in _WITH_A_BOUND:
                nearest = np.abs(
                    np.exp(1j * result.frequencies[:, None]) - np.exp(1j * truth.frequencies)
                )
                bound = faults.bound_in_unknown_noise(truth, count)
                ratios.extend(errors**2 / bound[nearest.argmin(axis=1)])
            if self.rivals:
                plain = mvalse_dist.fit_covariance(covariance, count, refine=False)
                published.append(is_right(truth, plain.frequencies))
                music.append(_music_is_right(truth, covariance, count))
        error = f"{np.mean(ratios):.2f}" if ratios else "–"
        return (
            name,
            power_of_ten(exponent),
            percent(ours),
            percent(covered),
            error,
            percent(published),
            percent(music),
        )


if __name__ == "__main__":
    main(Imperfect, ("faults", "scenes", "spread", "calibration", "times"), trials=200)
