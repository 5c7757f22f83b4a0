"""`locate` beside SRP-PHAT, MUSIC and NormMUSIC of pyroomacoustics, in its simulated rooms.

    python -m benchmarks.talkers [ROOMS] [CASE.npz ...]

ROOMS is the number for each array, count of talkers and reverberation. A case is a measured
recording, with `data`, `positions`, `sample_rate` and `true_azimuth`.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pyroomacoustics as pra
import scipy

from benchmarks.rooms import ARRAYS, BAND, RATE, SPEED, Scene, scene
from mvalse_dist import locate
from mvalse_dist.model.arrays import Real

_REVERBERATIONS = 0.0, 0.2, 0.35, 0.5
_FRAME = 512
# Their search of the sky takes seconds, so it is run on every so many rooms.
_EVERY = 23


def ours(room: Scene, told: bool = True, elevation: float | None = None) -> Real:
    """The azimuths that `locate` finds, strongest first."""
    order = len(room.azimuth) if told else None
    waves = {"band": BAND, "speed": SPEED, "sample_rate": RATE, "elevation": elevation}
    return locate(room.data, room.positions, order=order, **waves).azimuth  # type: ignore[arg-type]


def theirs(name: str, room: Scene, sky: bool = False) -> Real:
    """The azimuths that one of their methods finds on a grid of 1°, told the count."""
    frames = pra.transform.stft.analysis(room.data.T * 1.0, _FRAME, _FRAME // 2, pra.hann(_FRAME))
    grid: dict[str, Any] = {"dim": 2, "n_grid": 360}
    if sky:  # only its upper half, or each talker would be found twice
        degrees = np.radians(np.arange(360))
        grid = {"dim": 3, "azimuth": degrees, "colatitude": degrees[1:91]}
    positions = room.positions.T[: grid["dim"]]
    method = pra.doa.algorithms[name](positions, RATE, _FRAME, SPEED, len(room.azimuth), **grid)
    method.locate_sources(frames.transpose(2, 1, 0), freq_range=list(BAND))
    return np.degrees(method.azimuth_recon)


def misses(found: Real, truth: Real) -> Real:
    """The error for each talker. One that has no estimate of its own takes the nearest."""
    apart = np.abs((found[: len(truth), None] - truth + 180) % 360 - 180)
    errors = apart.min(axis=0, initial=180)
    estimates, talkers = scipy.optimize.linear_sum_assignment(apart)
    errors[talkers] = apart[estimates, talkers]
    return errors


def timed(method: Callable[[Scene], Real], rooms: list[Scene]) -> tuple[list[Real], Real]:
    """The azimuths, and the seconds of CPU, for each room."""
    found, clock = [], [time.process_time()]
    for room in rooms:
        found.append(method(room))
        clock.append(time.process_time())
    return found, np.diff(clock)


def main(repeats: int, paths: list[str]) -> None:
    warnings.simplefilter("ignore")
    kinds = list(product(ARRAYS, (1, 2, 3), _REVERBERATIONS, range(repeats)))
    rooms = [scene(seed, ARRAYS[kind[0]], kind[1], kind[2]) for seed, kind in enumerate(kinds)]
    cases = [np.load(path) for path in paths]
    measured = [Scene(c["data"], c["positions"], c["true_azimuth"], np.zeros(0)) for c in cases]
    assert all(case["sample_rate"] == RATE for case in cases)
    names = "SRP", "MUSIC", "NormMUSIC"
    methods: dict[str, Callable[[Scene], Real]] = {
        "locate, counting": partial(ours, told=False),
        "locate": ours,
        "locate, elevation=0": partial(ours, elevation=0),
        **{name: partial(theirs, name) for name in names},
    }
    print("| Method | Median error | 1 talker | 2 | 3 | Within 5° | Seconds | Measured errors |")
    for name, method in methods.items():
        found, seconds = timed(method, rooms)
        errors = [misses(each, room.azimuth) for each, room in zip(found, rooms, strict=True)]
        groups = [np.concatenate([e for e in errors if len(e) == count]) for count in (1, 2, 3)]
        medians = " | ".join(f"{np.median(e):.2f}°" for e in (np.concatenate(groups), *groups))
        real = [misses(method(room), room.azimuth).round(1).tolist() for room in measured]
        near = np.mean(np.concatenate(groups) < 5)
        print(f"| {name} | {medians} | {near:.0%} | {seconds.mean():.3f} | {real} |", flush=True)
        if name == "locate, counting":
            right = np.array([len(each) for each in found]) == [kind[1] for kind in kinds]
    print(f"The count is right in {right.mean():.0%}; by array and talkers:")
    print(right.reshape(len(ARRAYS), 3, -1).mean(axis=2).round(2))

    few = rooms[::_EVERY]
    print(f"Over the whole sky, in {len(few)} of the rooms:")
    methods = {"locate": ours}
    methods |= {name: partial(theirs, name, sky=True) for name in names}
    for name, method in methods.items():
        found, seconds = timed(method, few)
        errors = [misses(each, room.azimuth) for each, room in zip(found, few, strict=True)]
        print(
            f"{name}: {np.median(np.concatenate(errors)):.2f}°, {seconds.mean():.2f} s", flush=True
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 3, sys.argv[2:])
