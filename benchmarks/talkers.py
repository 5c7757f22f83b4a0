"""`locate` beside SRP-PHAT, MUSIC and NormMUSIC of pyroomacoustics, in its simulated rooms."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle, islice, product

import numpy as np
import scipy

from benchmarks.rooms import ARRAYS, BAND, RATE, SPEED, Scene, scene
from benchmarks.tables import Row, percent, seconds
from mvalse_dist import locate
from mvalse_dist.model.arrays import Real

_REVERBERATIONS = 0.0, 0.2, 0.35, 0.5
_FRAME = 512


def ours(room: Scene, told: bool) -> Real:
    """The azimuths that `locate` finds, strongest first."""
    order = len(room.azimuth) if told else None
    data, positions = room.data, room.positions
    return locate(data, positions, band=BAND, speed=SPEED, sample_rate=RATE, order=order).azimuth


def theirs(name: str, room: Scene) -> Real:
    """The azimuths that one of their methods finds on a grid of 1°, told the count."""
    import pyroomacoustics as pra

    frames = pra.transform.stft.analysis(room.data.T * 1.0, _FRAME, _FRAME // 2, pra.hann(_FRAME))
    setting = room.positions.T[:2], RATE, _FRAME, SPEED, len(room.azimuth)
    method = pra.doa.algorithms[name](*setting, n_grid=360)
    method.locate_sources(frames.transpose(2, 1, 0), freq_range=list(BAND))
    return np.degrees(method.azimuth_recon)


def misses(found: Real, truth: Real) -> Real:
    """The error for each talker. One that has no estimate of its own takes the nearest."""
    apart = np.abs((found[: len(truth), None] - truth + 180) % 360 - 180)
    errors = apart.min(axis=0, initial=180)
    estimates, talkers = scipy.optimize.linear_sum_assignment(apart)
    errors[talkers] = apart[estimates, talkers]
    return errors


def table(trials: int) -> Iterator[Row]:
    kinds = islice(cycle(product(_REVERBERATIONS, ARRAYS.values(), (1, 2, 3))), trials)
    rooms = [scene(seed, array, count, echo) for seed, (echo, array, count) in enumerate(kinds)]
    methods: dict[str, Callable[[Scene], Real]] = {
        "`locate`": partial(ours, told=False),
        "`locate` with `order`": partial(ours, told=True),
        "SRP-PHAT": partial(theirs, "SRP"),
        "MUSIC": partial(theirs, "MUSIC"),
        "NormMUSIC": partial(theirs, "NormMUSIC"),
    }
    yield f"{trials} rooms", "Right count", "Median error", "Within 5°", "CPU"
    for number, (name, method) in enumerate(methods.items()):
        start = time.process_time()
        pairs = [(method(room), room.azimuth) for room in rooms]
        cost = seconds((time.process_time() - start) / trials)
        errors = np.concatenate([misses(*pair) for pair in pairs])
        counts = "told" if number else percent([len(a) == len(b) for a, b in pairs], 0)
        yield name, counts, f"{np.median(errors):.1f}°", percent(list(errors < 5), 0), cost
