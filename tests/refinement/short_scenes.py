"""Few rows in few snapshots, in coloured noise."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.signal
from numpy.random import Generator

from benchmarks import faults
from benchmarks.scenes import scene
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.steering import distance

Draw = Callable[[Generator], tuple[Complex, Real]]
_SETTLING = 500  # samples of a filter's output that are dropped
_HEIGHT = 100  # of a tone's energy over the floor under it


def red(rng: Generator) -> Real:
    """A correlation of 0.6 to 0.95 between neighbours, as second-order sections."""
    return scipy.signal.tf2sos([1], [1, -rng.uniform(0.6, 0.95)])


def low_pass(rng: Generator) -> Real:
    """Butterworth's filter of order 8, which ends at 0.6 to 0.8 of the band."""
    return scipy.signal.butter(8, rng.uniform(0.6, 0.8), output="sos")


def white(rng: Generator) -> Real:
    return scipy.signal.tf2sos([1], [1])


def record(
    design: Callable[[Generator], Real], count: int, order: int, trend: float, rng: Generator
) -> tuple[Real, Real]:
    """48 to 96 real samples with up to two tones, and a rise of up to `trend` deviations."""
    size, sections = int(rng.integers(48, 97)), design(rng)
    times, frequencies = np.arange(size * count), rng.uniform([0.5, 1.2], [0.8, 1.6])[:order]
    noise = scipy.signal.sosfilt(sections, rng.standard_normal(len(times) + _SETTLING))[_SETTLING:]
    noise += 1e-3 * rng.standard_normal(len(times)) + trend * rng.random() * times / len(times)
    floor = np.abs(scipy.signal.sosfreqz(sections, frequencies)[1])
    tones = np.cos(np.outer(times, frequencies) + rng.uniform(0, 7, order))
    series = noise + tones @ (2 * floor * np.sqrt(_HEIGHT / size))
    return series.reshape(count, size).T, frequencies


def array(fault: faults.Fault, count: int, rng: Generator) -> tuple[Complex, Real]:
    """12 to 32 sensors, with lines at 20, 10 and 5 dB."""
    size = int(rng.integers(12, 33))
    truth = fault(scene(faults.apart(rng, 3, size), rng.permutation([20, 10, 5]), size), rng)
    return truth.snapshots(rng, count), truth.frequencies


CASES: dict[str, Draw] = {
    "red noise alone, L = 1": partial(record, red, 1, 0, 0),
    "two tones in red noise, L = 1": partial(record, red, 1, 2, 0),
    "two tones on a trend, L = 1": partial(record, white, 1, 2, 100),
    "low-passed noise alone, L = 1": partial(record, low_pass, 1, 0, 0),
    "two tones in low-passed noise, L = 1": partial(record, low_pass, 1, 2, 0),
    "two tones in low-passed noise, L = 16": partial(record, low_pass, 16, 2, 0),
    **{
        f"array: {name}, L = {count}": partial(array, faults.FAULTS[name], count)
        for name in ("autoregressive noise", "gains, unequal, autoregressive", "one dead channel")
        for count in (4, 16)
    },
}


def judged(found: Real, data: Complex, truth: Real) -> tuple[bool, bool]:
    """Whether all lines are found, each within a bin, and whether any other is.

    Of real data, only positive frequencies count: an offset is no false line.
    """
    found = found[found > 0] if np.isrealobj(data) else found
    matched = (distance(found[:, None], truth) < 2 * np.pi / len(data)).any(axis=0)
    return bool(matched.all()), len(found) > matched.sum()
