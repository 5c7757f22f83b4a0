"""`track` on random scenes of moving sources, beside two rivals."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import psutil
import scipy

from benchmarks.scenes import gaussian
from benchmarks.tables import Row, generators, percent, seconds
from mvalse_dist import track
from mvalse_dist.baselines import root_music
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.steering import distance, steering
from mvalse_dist.tracking.linking import Lines, link

SENSORS, WINDOW, WINDOWS = 16, 200, 40
BIN = 2 * np.pi / SENSORS
ROWS = np.arange(SENSORS)
Found = tuple[Real, Real, Real]  # the track, the window and the frequency of each line


def scene(rng: np.random.Generator) -> tuple[Complex, Real]:
    """Snapshots, and each source's frequency in each window: NaN where it is off, (K, WINDOWS).

    A source stands, or goes on a bent path between any two places. Half begin late, and half end
    early, at any snapshot; each lasts a quarter of the run or more.
    """
    times = np.arange(WINDOW * WINDOWS) / (WINDOW * WINDOWS)
    data, truths = gaussian(rng, SENSORS, len(times)), []
    for _ in range(rng.integers(1, 5)):
        first, last = rng.uniform(-2.5, 2.5, 2)
        path = (last - first) * times + rng.uniform(-1, 1) * times * (1 - times)
        path = first + path * (rng.random() < 0.8)
        start = rng.uniform(0, 0.6) * rng.integers(2)
        on = (times >= start) & (times < (rng.uniform(start + 0.25, 1) if rng.integers(2) else 1))
        weights = 10 ** (rng.uniform(-5, 20) / 20) * gaussian(rng, len(times)) * on
        data += np.exp(1j * np.outer(ROWS, path)) * weights
        heard = on.reshape(WINDOWS, -1).any(axis=1)
        truths.append(np.where(heard, path[WINDOW // 2 :: WINDOW], np.nan))
    return data, np.array(truths)


def is_right(found: Found, truths: Real) -> bool:
    """Whether tracks and sources pair off: each track within half a bin of its own source in 90%
    of its windows, and there in 70% of those of the source."""
    tracks, windows, places = found
    if len(numbers := np.unique(tracks)) != len(truths):
        return False
    near = distance(truths[:, windows], places) < BIN / 2
    own = tracks == numbers[:, None]
    hits = near.astype(int) @ own.T
    good = (hits >= 0.9 * own.sum(axis=1)) & (hits >= 0.7 * np.isfinite(truths).sum(1)[:, None])
    return bool(good[scipy.optimize.linear_sum_assignment(good, maximize=True)].all())


def ours(data: Complex) -> Found:
    rows = track(data, window=WINDOW).columns
    return rows["track"], rows["start"] // WINDOW, rows["radians"]


def peaks(window: Complex) -> Real:
    """Of the spectrogram under a window whose sidelobes are below the noise."""
    taper = scipy.signal.get_window(("chebwin", 45), SENSORS, fftbins=False)
    levels = 10 * np.log10((abs(np.fft.fft(window.T * taper, 512)) ** 2).mean(axis=0))
    floor = np.quantile(levels, 0.1)
    found = scipy.signal.find_peaks(np.tile(levels, 3), height=floor + 3, prominence=1.5)[0]
    return (found[(found >= 512) & (found < 1024)] / 512 * 2 * np.pi + np.pi) % (2 * np.pi) - np.pi


def music(window: Complex) -> Real:
    return root_music(window).frequencies


def rival(data: Complex, method: Callable[[Complex], Real]) -> Found:
    """A rival's lines, linked as ours are. Tracks of under three windows are dropped, as usual."""
    parts = np.split(data, WINDOWS, axis=1)
    each = [method(part) for part in parts]
    powers = [
        (abs(np.linalg.pinv(steering(ROWS, lines), 0.1) @ part) ** 2).mean(axis=1)
        for lines, part in zip(each, parts, strict=True)
    ]
    windows, places = np.repeat(np.arange(WINDOWS), list(map(len, each))), np.hstack(each)
    stds = np.full((len(places), 1), 0.02)
    lines = Lines(windows, places[:, None] / BIN, stds, np.hstack(powers), SENSORS, True, 1)
    tracks = link(lines, 5)
    kept = np.bincount(tracks)[tracks] >= 3
    return tracks[kept], windows[kept], places[kept]


def table(trials: int) -> Iterator[Row]:
    methods: dict[str, Callable[[Complex], Found]] = {
        "`track`": ours,
        "Root-MUSIC": partial(rival, method=music),
        "Peaks of a spectrogram": partial(rival, method=peaks),
    }
    scenes = list(map(scene, generators("tracks", trials)))
    yield f"{trials} scenes", "Right", "CPU"
    for name, method in methods.items():
        start = _cpu_seconds()
        right = [is_right(method(data), truths) for data, truths in scenes]
        yield name, percent(right, 0), seconds((_cpu_seconds() - start) / trials)


def _cpu_seconds() -> float:
    """With those of the processes which `track` keeps for its next call."""
    theirs = sum(sum(each.cpu_times()[:2]) for each in psutil.Process().children())
    return time.process_time() + theirs
