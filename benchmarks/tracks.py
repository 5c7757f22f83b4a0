"""The figures of `track`. Run `python -m benchmarks.tracks PART`; --help lists the parts."""

import argparse
import os
import tempfile
import time
import warnings
import wave
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import scipy

from benchmarks.harness import LINES, offline, peak_memory, simulated_store
from mvalse_dist import fit, locate, read, track
from mvalse_dist.baselines import root_music
from mvalse_dist.location.positions import ring
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.steering import distance, steering
from mvalse_dist.simulate import Simulation
from mvalse_dist.tracking.linking import Lines, link

SENSORS, WINDOW, WINDOWS = 16, 200, 40
BIN = 2 * np.pi / SENSORS
ROWS = np.arange(SENSORS)
Found = tuple[Real, Real, Real]  # the track, the window and the frequency of each line


def normal(rng: np.random.Generator, *shape: int) -> Complex:
    return rng.standard_normal((*shape, 2)) @ np.array([1, 1j]) / np.sqrt(2)


def scene(rng: np.random.Generator) -> tuple[Complex, Real]:
    """Snapshots, and each source's frequency in each window: NaN where it is off, (K, WINDOWS).

    A source stands, or goes on a bent path between any two places. Half begin late, and half end
    early, at any snapshot; each lasts a quarter of the run or more.
    """
    times = np.arange(WINDOW * WINDOWS) / (WINDOW * WINDOWS)
    data, truths = normal(rng, SENSORS, len(times)), []
    for _ in range(rng.integers(1, 5)):
        first, last = rng.uniform(-2.5, 2.5, 2)
        path = (last - first) * times + rng.uniform(-1, 1) * times * (1 - times)
        path = first + path * (rng.random() < 0.8)
        start = rng.uniform(0, 0.6) * rng.integers(2)
        on = (times >= start) & (times < (rng.uniform(start + 0.25, 1) if rng.integers(2) else 1))
        weights = 10 ** (rng.uniform(-5, 20) / 20) * normal(rng, len(times)) * on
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


def scenes(count: int = 200, seed: int = 0) -> None:
    """Random scenes, beside two rivals."""
    methods = {
        "track": ours,
        "peaks of a spectrogram": lambda data: rival(data, peaks),
        "root-MUSIC with MDL": lambda data: rival(data, music),
    }
    right, seconds = Counter[str](), dict.fromkeys(methods, 0.0)
    for number in range(count):
        data, truths = scene(np.random.default_rng([seed, number]))
        for name, method in methods.items():
            found, took = timed(method, data)
            right[name] += is_right(found, truths)
            seconds[name] += took[1]
    for name in methods:
        print(f"{name}: {right[name]} of {count} right, {seconds[name] / count:.2f} s of CPU each")


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, Real]:
    """The result, and the seconds by the clock and of CPU."""
    start = clocks()
    return function(*arguments, **options), clocks() - start


def clocks() -> Real:
    """The CPU time includes that of the processes which `track` keeps for its next call."""
    theirs = sum(sum(each.cpu_times()[:2]) for each in psutil.Process().children())
    return np.array([time.perf_counter(), time.process_time() + theirs])


def spent(seconds: Real) -> str:
    return f"{seconds[0]:,.1f} s, with {seconds[1]:,.1f} s of CPU"


def noise(count: int = 100_000, seed: int = 0) -> None:
    """So many windows of noise, of which one holds a line at 10 dB."""
    data = np.random.default_rng(seed).standard_normal((count * 32, 2 * SENSORS), np.float32)
    snapshots, middle = data.view(np.complex64).T, count // 2 * 32
    snapshots[:, middle : middle + 32] += np.sqrt(20) * np.exp(1j * ROWS)[:, None] * data[:32, 0]
    found, took = timed(track, snapshots, window=32)
    print(found, spent(took), sep="\n")


def mains(path: str) -> None:
    """A .npz of `data`, `sample_rate`, and the `track` of its frequency in each 4 s."""
    saved = np.load(path)
    found, seconds = timed(track, saved["data"], window="4s", sample_rate=int(saved["sample_rate"]))
    rows = found.to_frame()
    rows = rows[rows.track == rows.track[rows.power.idxmax()]]
    errors = rows.hertz - saved["track"][rows.start // found.window]
    print(f"{len(found)} tracks; the strongest has {len(rows)} of {len(found.starts)} windows")
    print(f"{1e3 * np.sqrt(np.nanmean(errors**2)):.2f} mHz rms, in {spent(seconds)}")


def windows(count: int = 200) -> None:
    """CPU time and memory on one core, for a store of so many windows and of ten times as many."""
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    track(Simulation(LINES, SENSORS, 1000), window=1000)  # to load the modules
    for size in count, 10 * count:
        with simulated_store(SENSORS, 1000 * size, files=4) as store, peak_memory() as peaks:
            before, start = psutil.Process().memory_info().rss, time.process_time()
            track(store, window=1000)
            cost = 1e3 * (time.process_time() - start) / size
        added = (peaks[os.getpid()][1] - before) / 1e6
        print(f"{size:,} windows: {cost:.1f} ms each, {added:.0f} MB added at the peak")


def workers(count: int = 5500) -> None:
    """A store of so many windows of 16 × 1,000, with the start of Ray."""
    with simulated_store(SENSORS, 1000 * count, files=4) as store, offline():
        (one, slow), (two, fast) = (timed(track, store, window=1000, workers=n) for n in (1, 2))
    slow, fast = slow[0], fast[0]
    print(f"one worker {slow:.1f} s, two {fast:.1f} s: {slow / fast:.2f} times; same: {one == two}")


def heard(rng: np.random.Generator, azimuths: Real, length: int) -> Real:
    """Noisy sources at 10 dB, on a ring of eight microphones at 16 kHz, (8, length)."""
    leads = ring(8, 0.05)[:, :2] @ [np.cos(azimuths), np.sin(azimuths)] / 343
    phases = np.exp(2j * np.pi * leads[..., None] * np.fft.rfftfreq(length, 1 / 16_000))
    sounds = np.fft.rfft(rng.normal(size=(len(azimuths), length)))
    return np.fft.irfft((phases * sounds).sum(axis=1)) + 0.3 * rng.normal(size=(8, length))


def microphones(seconds: int = 3600) -> None:
    """A WAV file in which one source stands, and another walks round the array at 6° a second."""
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        with wave.open(path := str(Path(folder, "walk.wav")), "wb") as file:
            file.setparams((8, 2, 16_000, 0, "NONE", ""))
            for tenth in range(10 * seconds):
                sound = heard(rng, np.radians([100, 0.6 * tenth]), 1600)
                file.writeframesraw((2000 * sound.T).astype("<i2").tobytes())
        waves = {"sensors": ring(8, 0.05), "band": (300, 3500), "speed": 343}
        found, took = timed(track, path, window="0.5s", **waves)
    print(f"{found}\n{spent(took)}; an hour at this pace takes {spent(took * 3600 / seconds)}")


def steady_fits(rng: np.random.Generator) -> Iterator[tuple[str, Any]]:
    """A fit of each kind of steady data."""
    size, length = rng.choice([4, 8, 16, 40]), int(10 ** rng.uniform(2.8, 4.3))
    count = int(rng.integers(1, min(size, 5)))
    lines = steering(np.arange(size), rng.uniform(-3, 3, count))
    lines *= 10 ** (rng.uniform(-5, 20, count) / 20)
    weights, hiss = normal(rng, count, length), normal(rng, size, length)
    yield "plain", fit(lines @ weights + hiss)
    swell = 1 + 0.5 * np.sin(np.linspace(0, rng.uniform(3, 20), length))
    yield "a swelling noise", fit(lines @ weights + hiss * swell)
    pole = rng.uniform(0.5, 0.98)
    yield "correlated", fit(scipy.signal.lfilter([1], [1, -pole], lines @ weights + hiss))
    beats = np.exp(1j * np.outer(rng.uniform(-20, 20, count), np.linspace(0, 1, length)))
    yield "tones that beat slowly", fit(lines @ beats + hiss)
    tones = np.cos(np.outer(np.arange(32 * length), rng.uniform(0.2, 3, 3))).sum(axis=1)
    yield "a cut recording", fit(read(tones + rng.normal(size=len(tones)), segment=32))
    sound = heard(rng, rng.uniform(0, 7, min(count, 2)), 48_000)
    yield "a band", locate(sound, ring(8, 0.05), band=(300, 3500), speed=343, sample_rate=16_000)


def finding(count: int = 100, seed: int = 0) -> None:
    """How often `fit` and `locate` name `track`: for steady data, and for the random scenes."""
    rng, named = np.random.default_rng(seed), Counter[str]()
    for _ in range(count):
        data, truths = scene(rng)
        while (np.ptp(truths, axis=1) == 0).all():
            data, truths = scene(rng)
        for name, found in *steady_fits(rng), ("scenes that change", fit(data)):
            named[name] += any("track(" in each for each in found.findings)
    print(*(f"{name}: {n}" for name, n in named.items()), f"in {count} each", sep="\n")


def quick(path: str | None = None) -> None:
    """Every part but `workers`, at a size for a few minutes; `mains` if its file is given."""
    sizes: dict[Any, Any] = {scenes: 30, noise: 2000, microphones: 60, finding: 15, mains: path}
    for part, size in (*sizes.items(), (windows, 100)):  # the last leaves this process one core
        if size:
            print(f"\n{part.__name__} {size}", flush=True)
            part(size)


def main() -> None:
    every = quick, scenes, noise, mains, windows, workers, microphones, finding
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("values", nargs="*", help="a count and a seed; for mains and quick, a file")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    part: Any = parts[arguments.part]
    part(*(int(value) if value.isdecimal() else value for value in arguments.values))


if __name__ == "__main__":
    main()
