"""`fit_nd` on random radar cubes, beside FFT with CFAR and an N-D NOMP."""

import time
from collections.abc import Callable, Iterator
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
import scipy

from benchmarks.tables import Row, generators, percent, ratio, seconds
from mvalse_dist import fit_nd
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.steering import wrap

SHAPE = 64, 32, 8  # samples, chirps, antennas
FALSE_ALARM = 0.01
FAINTEST = 16  # dB over the noise, in the whole cube; the threshold lies near 12


class Scene(NamedTuple):
    """The noise has a variance of 1."""

    data: Complex
    frequencies: Real
    weights: Complex


def atom(frequencies: Real, shape: tuple[int, ...]) -> Complex:
    """A line of weight 1."""
    waves = (np.exp(1j * f * np.arange(size)) for f, size in zip(frequencies, shape, strict=True))
    return reduce(np.multiply.outer, waves)


def noise(rng: np.random.Generator, shape: tuple[int, ...] = SHAPE) -> Complex:
    """White, with a variance of 1."""
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5


def scene(rng: np.random.Generator, count: int, shape: tuple[int, ...] = SHAPE) -> Scene:
    """Targets over 50 dB. A fifth share a range with another, and a fifth a range and a speed.

    Any two are at least a bin apart along some axis.
    """
    lines: list[Real] = []
    while len(lines) < count:
        new, shared = rng.uniform(-np.pi, np.pi, 3), rng.choice(3, p=[0.6, 0.2, 0.2])
        if lines:
            new[:shared] = lines[rng.integers(len(lines))][:shared]
        if all((np.abs(wrap(new - old)) * shape >= 2 * np.pi).any() for old in lines):
            lines.append(new)
    weights = 10 ** (rng.uniform(FAINTEST, FAINTEST + 50, count) / 20) / np.prod(shape) ** 0.5
    weights = weights * np.exp(2j * np.pi * rng.random(count))
    signal = sum(w * atom(f, shape) for w, f in zip(weights, lines, strict=True))
    return Scene(signal + noise(rng, shape), np.reshape(lines, (-1, 3)), weights)


def _jacobian(frequencies: Real, weights: Complex, shape: tuple[int, ...]) -> Complex:
    """By each line's frequencies, and then by the two parts of its weight, (K, D + 2, N)."""
    places = np.indices(shape).reshape(len(shape), -1)
    atoms = np.array([atom(each, shape).ravel() for each in frequencies])[:, None]
    return np.hstack((1j * weights[:, None, None] * atoms * places, atoms, 1j * atoms))


def bound(truth: Scene) -> Real:
    """Cramér and Rao's, on the variance of each frequency, (K, 3)."""
    slopes = _jacobian(truth.frequencies, truth.weights, truth.data.shape)
    slopes = slopes.reshape(-1, truth.data.size)
    return np.linalg.inv(2 * (slopes.conj() @ slopes.T).real).diagonal().reshape(-1, 5)[:, :3]


def _ratios(data: Complex) -> tuple[Real, Complex]:
    """Each peak of the range-Doppler map over its ordered statistic; and the cells."""
    windows = (scipy.signal.windows.blackman(size, sym=False) for size in data.shape[:2])
    cells = np.fft.fft2(data * np.outer(*windows)[..., None], axes=(0, 1))
    power, training = (np.abs(cells) ** 2).sum(axis=-1), np.abs(np.arange(-11, 12))[:, None] > 3
    # A peak must pass along range and along Doppler, so that a ridge gives none.
    floor = np.maximum(
        *(
            scipy.ndimage.median_filter(power, footprint=x, mode="wrap")
            for x in (training, training.T)
        )
    )
    return power / floor * (power == scipy.ndimage.maximum_filter(power, 3, mode="wrap")), cells


def cfar(data: Complex) -> Real:
    """Blackman's window, OS-CFAR, a parabola through each peak, and angles down to −6 dB."""
    (ratios, cells), found = _ratios(data), []
    logs = np.pad(np.log((np.abs(cells) ** 2).sum(axis=-1)), 1, mode="wrap")
    for i, j in np.argwhere(ratios > threshold(cfar)):
        place = [
            (k + (a - c) / (2 * (a - 2 * b + c))) * 2 * np.pi / size
            for k, (a, b, c), size in zip(
                (i, j), (logs[i : i + 3, j + 1], logs[i + 1, j : j + 3]), data.shape, strict=False
            )
        ]
        beam = np.abs(np.fft.fft(cells[i, j], 256)) ** 2
        tops = (beam > np.roll(beam, 1)) & (beam > np.roll(beam, -1)) & (beam > beam.max() / 4)
        found += [[*place, 2 * np.pi * k / 256] for k in np.flatnonzero(tops)]
    return wrap(np.reshape(found, (-1, 3)))


def _highest(residual: Complex) -> tuple[float, Real]:
    """The top of the spectrum on a grid of half bins, over the residual's variance; its place."""
    power = np.abs(scipy.fft.fftn(residual, [2 * size for size in residual.shape])) ** 2
    place = np.array(np.unravel_index(power.argmax(), power.shape)) * np.pi / residual.shape
    return power.max() / np.vdot(residual, residual).real, place


def _newton(data: Complex, frequencies: Real) -> tuple[Real, Complex]:
    """A step along each axis towards the top of the periodogram; and the line that is there."""
    frequencies = frequencies.copy()
    for d, size in enumerate(data.shape):
        along = np.moveaxis(data, d, 0)
        for other in reversed([k for k in range(data.ndim) if k != d]):
            along = along @ np.exp(-1j * frequencies[other] * np.arange(data.shape[other]))
        m = np.arange(size)
        z, dz, ddz = (along * np.exp(-1j * frequencies[d] * m)) @ np.vander(-1j * m, 3, True)
        if (bend := (z.conj() * ddz).real + abs(dz) ** 2) < 0:
            frequencies[d] -= np.clip((z.conj() * dz).real / bend, -np.pi / size, np.pi / size)
    line = atom(frequencies, data.shape)
    return frequencies, line * np.vdot(line, data) / data.size


def nomp(data: Complex, cycles: int = 3, most: int = 60) -> Real:
    """Newtonised OMP: detect, refine, refine all in turn, and fit all weights by least squares."""
    residual, found, parts = data, list[Real](), list[Complex]()
    while len(found) < most and (top := _highest(residual))[0] > threshold(nomp):
        found, parts = [*found, top[1]], [*parts, np.zeros_like(data)]
        for k in [len(found) - 1] * 2 + [*range(len(found))] * cycles:
            own = residual + parts[k]
            found[k], parts[k] = _newton(own, found[k])
            residual = own - parts[k]
        atoms = np.reshape(parts, (len(parts), -1))
        atoms = atoms / np.linalg.norm(atoms, axis=1, keepdims=True)
        weights = np.linalg.lstsq(atoms.conj() @ atoms.T, atoms.conj() @ data.ravel())[0]
        parts = list((weights[:, None] * atoms).reshape(-1, *data.shape))
        residual = data - sum(parts)
    return wrap(np.reshape(found, (-1, 3)))


@cache
def threshold(rival: Callable[..., Real]) -> float:
    """What white noise passes with the chance `FALSE_ALARM`, by simulation."""
    rng = np.random.default_rng(1)
    cubes = (noise(rng) for _ in range(1000))
    tops = [_highest(cube)[0] if rival is nomp else _ratios(cube)[0].max() for cube in cubes]
    return float(np.quantile(tops, 1 - FALSE_ALARM))


def ours(data: Complex) -> Real:
    """Frequencies, and then their standard deviations, (K, 6)."""
    result = fit_nd(data, false_alarm=FALSE_ALARM)
    return np.hstack((result.frequencies, result.std))


METHODS: dict[str, Callable[[Complex], Real]] = {"`fit_nd`": ours, "NOMP": nomp, "FFT, CFAR": cfar}


def matched(truth: Scene, found: Real) -> tuple[Real, Real, Real]:
    """The targets that have a line of their own within half a bin, those lines, and the errors."""
    errors = wrap(found[:, :3] - truth.frequencies[:, None])
    gaps = (np.abs(errors) * truth.data.shape / (2 * np.pi)).max(axis=-1)
    rows, columns = scipy.optimize.linear_sum_assignment(np.where(gaps < 0.5, gaps, 1e3))
    near = gaps[rows, columns] < 0.5
    return rows[near], columns[near], errors[rows[near], columns[near]]


def rough(rng: np.random.Generator, count: int) -> Scene:
    """A floor that falls 15 dB with range and is 20 dB up at zero Doppler; gains that err 10%."""
    truth = scene(rng, count)
    signal = sum(w * atom(f, SHAPE) for w, f in zip(truth.weights, truth.frequencies, strict=True))
    gains = 1 + 0.1 * noise(rng, SHAPE[2:])
    floor = noise(rng) + (100 / SHAPE[1]) ** 0.5 * noise(rng, (SHAPE[0], 1, SHAPE[2]))
    slope = 10 ** (-0.75 * np.linspace(0, 1, SHAPE[0]))[:, None, None]
    floor = np.fft.ifft(np.fft.fft(floor, axis=0) * slope, axis=0)
    return truth._replace(data=signal * gains + floor)


def table(trials: int) -> Iterator[Row]:
    """So many ideal cubes, and a quarter as many rough ones."""
    scores = "Right", "Targets found", "False lines a cube", "Coverage", "Error / bound"
    yield "Cubes", "Method", *scores, "CPU"
    for kind, draw, count in ("ideal", scene, trials), ("rough", rough, -(-trials // 4)):
        scenes = [draw(rng, int(rng.integers(1, 21))) for rng in generators(kind, count)]
        bounds = [bound(each) for each in scenes]
        for name, method in METHODS.items():
            yield f"{count} {kind}", name, *_scores(method, scenes, bounds, draw is scene)


def _scores(
    method: Callable[[Complex], Real], scenes: list[Scene], bounds: list[Real], ideal: bool
) -> Row:
    right, false, ratios, covered = [], 0, [], []
    method(noise(np.random.default_rng(0)))  # which sets its threshold
    start = time.process_time()
    for truth, least in zip(scenes, bounds, strict=True):
        rows, columns, errors = matched(truth, found := method(truth.data))
        right.append(len(rows) == len(found) == len(truth.weights))
        false += len(found) - len(rows)
        ratios += list(errors**2 / least[rows])
        covered += list(np.abs(errors) < 1.96 * found[columns, 3:]) if method is ours else []
    return (
        percent(right, 0),
        f"{len(ratios) / sum(map(len, bounds)):.1%}",
        f"{false / len(scenes):.2f}",
        percent(covered, 0),
        ratio(float(np.mean(ratios))) if ideal else "–",
        seconds((time.process_time() - start) / len(scenes)),
    )
