"""Amplitudes, phases and dampings: intervals, and errors beside UTide and a Hankel SVD."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy
from numpy.random import Generator

from benchmarks.tables import Row, generators, percent, seconds
from mvalse_dist import fit, read
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.steering import wrap

_NAMES = "amplitude", "phase", "damping"
_HOURS = 8760
_TIME_CONSTANTS = 200  # of a driven mode, in its record


def nearest(frame: Any, radians: Real, reach: Real | float) -> tuple[Any, Real]:
    """The row of each true line that has one within reach, and which lines those are."""
    gaps = np.abs(frame.radians.to_numpy()[:, None] - radians)
    found = np.flatnonzero(gaps.min(axis=0, initial=np.inf) < reach)
    return frame.iloc[[gaps[:, k].argmin() for k in found]], found


def scene(rng: Generator, kind: str) -> tuple[Any, Real | None, dict[str, Real]]:
    """Four tones, 20 to 45 dB over the noise in a bin. Their data, positions and true columns."""
    size = 48 if kind == "48 samples" else 1024
    uneven = kind in ("Uneven times", "Error bars")
    times = np.sort(rng.uniform(0, size, size)) if uneven else np.arange(size)
    times = times - times[0]
    radians = np.linspace(0.5, 2.6, 4) + rng.uniform(-0.1, 0.1, 4)
    if kind == "Two bins apart":
        radians = radians[0] + 4 * np.pi / size * np.arange(4)
    decays = rng.uniform(2, 12, 4) / size * (kind == "Decays")
    count = 20 if kind == "20 snapshots" else 1
    amplitudes = np.sqrt(10 ** rng.uniform(2, 4.5, 4) * (4 / size + 8 * decays))
    phases = rng.uniform(-np.pi, np.pi, (4, count))
    data = np.exp(np.outer(times, 1j * radians - decays)) * amplitudes @ np.exp(1j * phases)
    noise = rng.standard_normal((size, count, 2)) @ [1, 1j]
    errors = np.exp(0.7 * rng.standard_normal(size)) if kind == "Error bars" else None
    if kind == "Red noise":
        noise = scipy.signal.lfilter([0.5], [1, -0.9], noise, axis=0)
    data += noise * (1 if errors is None else errors[:, None])
    source = read(data.real, errors=errors, sample_rate=1, transpose=False)
    truth = {"radians": radians, "amplitude": amplitudes, "phase": phases[:, 0]}
    truth["damping"] = decays / np.hypot(radians, decays)
    return source, times if uneven else None, truth


def hankel_svd(data: Complex, order: int) -> Complex:
    """The poles by Kung's method, as magnetic resonance uses it: half the record in each column."""
    half = len(data) // 2
    left = scipy.linalg.svd(scipy.linalg.hankel(data[:half], data[half - 1 :]), False)[0][:, :order]
    return np.log(np.linalg.eigvals(np.linalg.lstsq(left[:-1], left[1:])[0]))


def coverage(trials: int) -> Iterator[Row]:
    yield f"Coverage, of {4 * trials} tones", "Found", *(name.capitalize() for name in _NAMES)
    kinds = "Steady", "Two bins apart", "Red noise", "48 samples", "20 snapshots"
    for kind in *kinds, "Uneven times", "Error bars", "Known", "Decays":
        found: list[bool] = []
        covered: dict[str, list[bool]] = {name: [] for name in _NAMES}
        for rng in generators(kind, trials):
            source, positions, truth = scene(rng, kind)
            known = truth["radians"] / (2 * np.pi) if kind == "Known" else None
            frame = fit(source, positions=positions, known=known).to_frame()
            rows, some = nearest(frame, truth["radians"], 2 * np.pi / source.n_sensors)
            found += [k in some for k in range(4)]
            for name in set(_NAMES[: 2 + truth["damping"].any()]) & set(rows):
                errors = rows[name] - truth[name][some]
                errors = wrap(errors) if name == "phase" else errors
                covered[name] += list(np.abs(errors) < 1.96 * rows[f"{name}_std"])
        yield kind, *(percent(each, 0) for each in (found, *covered.values()))


def driven(trials: int) -> Iterator[Row]:
    """A resonance at a radian a sample that noise drives, 30 dB over the sensors' noise."""
    yield f"Damping, in {trials} records", "Found", "Within 30%", "Coverage"
    for damping in 0.005, 0.02, 0.05:
        ratios, covered, size = [], [], round(_TIME_CONSTANTS / damping)
        for rng in generators(f"driven {size}", trials):
            poles = np.exp(-damping + np.array([1j, -1j]))
            mode = scipy.signal.lfilter([1], np.poly(poles), rng.standard_normal(2 * size))
            data = mode[size:] * 2 * np.sin(1) * damping
            data += 0.03 * rng.standard_normal(data.shape)
            frame = fit(data).to_frame()
            rows, _ = nearest(frame, np.ones(1), 2 * damping)
            for row in rows.itertuples():
                ratios.append(row.damping / damping)
                covered.append(abs(row.damping - damping) < 1.96 * row.damping_std)
        close = np.r_[np.abs(np.subtract(ratios, 1)) < 0.3, [0] * (trials - len(ratios))]
        found = f"{len(ratios) / trials:.0%}"
        yield f"{damping:.1%}", found, percent(list(close), 0), percent(covered, 0)


def decays(trials: int) -> Iterator[Row]:
    """Complex decays. The Hankel SVD is told their number."""
    yield f"{4 * trials} decays", "Method", "Found", "Median error of the decay", "CPU"
    for name, gap in ("Apart", None), ("A width apart", 1.0):
        errors: dict[str, list[float]] = {"`fit`": [], "Hankel SVD": []}
        spent = dict.fromkeys(errors, 0.0)
        for rng in generators("decays", trials):
            decays = rng.uniform(4, 12, 4) / 1024
            steps = np.full(4, 0.7) if gap is None else gap * 2 * decays.max() * np.ones(4)
            poles = 1j * (rng.uniform(-2, 0) + np.cumsum(steps)) - decays
            weights = rng.uniform(1, 3, 4) * np.exp(2j * np.pi * rng.random(4))
            data = np.exp(np.outer(range(1024), poles)) @ weights
            data += 0.1 * rng.standard_normal((1024, 2)) @ [1, 1j]
            for method in list(errors):
                start = time.process_time()
                if method == "`fit`":
                    frame = fit(data).to_frame()
                    found = (1j * frame.radians - frame.get("decay", 0)).to_numpy()
                else:
                    found = hankel_svd(data, 4)
                spent[method] += (time.process_time() - start) / trials
                for pole in poles:
                    own = found[np.abs(found.imag - pole.imag) < -pole.real / 2]
                    errors[method] += list(np.abs(own.real / pole.real - 1)[:1])
        for method, each in errors.items():
            if each:
                share = f"{len(each) / 4 / trials:.0%}"
                yield name, method, share, f"{np.median(each):.1%}", seconds(spent[method])


def tide(trials: int) -> Iterator[Row]:
    """A year of hours: UTide's own 59 constituents, of 1 mm to 1 m, in red and white noise."""
    import utide

    hours = np.arange(_HOURS)
    dates = np.datetime64("2010-01-01") + hours.astype("timedelta64[h]")
    plain = {"lat": 21, "nodal": False, "trend": False, "phase": "raw", "verbose": False}
    cycles = np.sort(utide.solve(dates, np.cos(hours), conf_int="none", **plain).aux.frq)
    scores: dict[str, list[Any]] = {"`fit`": [], "UTide": []}
    for rng in generators("tide", trials):
        truth = 10 ** rng.uniform(0, 3, len(cycles)) * np.exp(2j * np.pi * rng.random(len(cycles)))
        red = scipy.signal.lfilter([1], [1, -0.95], rng.standard_normal(2 * _HOURS))[_HOURS:]
        level = (np.exp(2j * np.pi * np.outer(hours, cycles)) @ truth).real
        level += 1400 + 10 * red + 10 * rng.standard_normal(_HOURS)
        for method in list(scores):
            start = time.process_time()
            if method == "`fit`":
                frame = fit(read(level, sample_rate=1 / 3600), known=cycles / 3600).to_frame()
                rows, _ = nearest(frame, 2 * np.pi * cycles, 1e-9)
                size, phase = rows.amplitude.to_numpy(), rows.phase.to_numpy()
                margins = 1.96 * rows[["amplitude_std", "phase_std"]].to_numpy().T
            else:
                tide = utide.solve(dates, level, **plain)
                order = tide.aux.frq.argsort()  # its phases are lags, at the middle
                size = tide.A[order]
                phase = -np.radians(tide.g[order]) - np.pi * cycles * (_HOURS - 1)
                margins = np.array([tide.A_ci[order], np.radians(tide.g_ci[order])])
            spent = time.process_time() - start
            errors = np.abs([size - np.abs(truth), wrap(phase - np.angle(truth))])
            squares = np.mean(np.abs(size * np.exp(1j * phase) - truth) ** 2)
            scores[method].append([squares, *(errors < margins).mean(axis=1), spent])
    yield f"{trials} years", "RMS error", "Coverage of amplitude", "Of phase", "CPU"
    for method, each in scores.items():
        if each:
            squares, amplitude, phase, spent = np.mean(each, axis=0)
            shares = (f"{share:.0%}" for share in (amplitude, phase))
            yield method, f"{squares**0.5:.2f} mm", *shares, seconds(spent)
