"""Telling one broad line from a comb of pure ones.

The search knows only pure lines, and follows a broad one with a comb. Each run of neighbours is
replaced by one line with a shape, wherever that has the greater evidence.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Mask, Real
from mvalse_dist.model.steering import steering, wrap
from mvalse_dist.refinement.broad.mixture import Mixture, Part, Scene
from mvalse_dist.refinement.broad.shapes import DAMPED, FLAT, NORMAL, PURE, SPREADS, SWEEPING, Shape
from mvalse_dist.refinement.guards import separations
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.sample import adjoint, row_energies
from mvalse_dist.refinement.whiteness import trusted_snapshots

MOST_ROWS = 256  # each step of a fit costs M³
# A comb must sample what it follows at least every bin or so; noise opens the gaps somewhat.
LINK_BINS = 1.7
# Two lines this far apart are what a user means by two, unless the data prefers one outright.
PAIR_BINS = 0.45
_BIN = 2 * np.pi  # in radians over the record
# So many lines, or runs that need so many more tries, are a floor and no few broad lines.
_MOST_LINES, _MORE_TRIES = 32, 8
_HIDDEN_SOURCES = 2
FEW_SNAPSHOTS = 4
_AS_WELL = 2  # nats; the two more numbers of a second line gain more once in seven
_CLEAR = 20  # a log-likelihood ratio that noise does not reach
_FIRST_BREADTHS: dict[Shape, Real] = {
    DAMPED: np.array([-0.5, 0.5, 1, 2, 3, 5, 8, 16, 32]),
    SWEEPING: np.array([-8, -4, -2, -0.7, 0.7, 2, 4, 8]),
    NORMAL: np.log(np.array([0.1, 0.5, 1.5]) * _BIN),
}


def may_be_broad(lines: Lines, false_alarm: float, link: float = LINK_BINS) -> bool:
    """A quick look: whether there is a comb, a close pair, or energy in the skirt of a line."""
    if lines.order > _MOST_LINES:
        return False
    gaps = separations(lines)
    close = (gaps < PAIR_BINS).any() or ((gaps < link).sum(axis=1) > 1).any()
    return bool(close or _has_skirt(lines, false_alarm).any())


def merged(
    scene: Scene,
    lines: Lines,
    false_alarm: float,
    seed: float | None = None,
    places: float = 1.0,
    link: float = LINK_BINS,
    imperfect: bool = False,
) -> Mixture | None:
    """The lines, some of them broad; None if pure lines are the better account.

    At `seed`, one of so many `places`, a broad line may be found where no pure one was. A run has
    gaps of up to `link` bins. On an `imperfect` array, a skirt is lost among the other errors.
    """
    price, skirted = -np.log(false_alarm), lines.points[_has_skirt(lines, false_alarm)].tolist()
    powers = lines.weight_covariance.diagonal().real + 1e-6 * float(lines.noise)
    parts = [Part(PURE, *pair) for pair in zip(powers.tolist(), lines.points.tolist(), strict=True)]
    if scene.sample.real:
        parts = [part for part in parts if np.sin(part.frequency) > -1e-9]
    best = Mixture(scene, parts, float(lines.noise)).fitted()

    few = scene.count < FEW_SNAPSHOTS
    apart = PAIR_BINS / 2 if few else PAIR_BINS  # in few snapshots a gap is unsure
    waiting = _runs(scene, best.parts, link)
    for _ in range(len(waiting) + _MORE_TRIES):
        if not waiting:
            break
        places_of_run = waiting.pop(0)
        run = _pure_at(best, places_of_run)
        has_skirt = any(_bins(scene, part.frequency, skirted).min(initial=9) < 1 for part in run)
        is_pair = len(run) == 2 and _bins(scene, run[0].frequency, [run[1].frequency])[0] > apart
        is_pair &= not any(part.shape in SPREADS for part in best.parts)  # sources are alike
        has_skirt |= is_pair and imperfect
        if len(run) == 1:
            better = _replaced(best, run, best.length - price) if has_skirt else None
        elif is_pair:
            better = _replaced(best, run, best.length, best.cost - 1) if has_skirt else None
        elif len(run) == 2:
            better = _replaced(best, run, best.length, best.cost + _AS_WELL if few else np.inf)
        elif not (
            better := None if _has_two_peaks(scene, run) else _replaced(best, run, best.length)
        ):
            waiting = _pieces(run) + waiting
        best = better or best
    if seed is not None and (_bins(scene, seed, [part.frequency for part in best.parts]) > 1).all():
        best = _replaced(best, [], best.length - price - np.log(places), near=seed) or best
    if all(part.shape is PURE for part in best.parts):
        return None
    best = _pruned(_with_best_spreads(best), price)
    return best if best.length < correlated_length(lines) + price else None


def all_spread(scene: Scene, false_alarm: float) -> Mixture | None:
    """A spread source at each peak of Capon's spectrum, where their combs would fill the array."""
    sample, price = scene.sample, -np.log(false_alarm)
    manifold, (values, vectors) = (
        sample.manifold,
        np.linalg.eigh(sample.factor @ adjoint(sample.factor)),
    )
    values = np.maximum(values, sample.rounding)
    capon = -np.log(sample.power(vectors / np.sqrt(values)))
    per_bin = len(capon) * manifold.bin_width / np.ptp(manifold.grid)
    smooth = scipy.ndimage.gaussian_filter1d(capon, per_bin / 4, mode="wrap")
    tops = smooth == scipy.ndimage.maximum_filter1d(smooth, int(2.5 * per_bin), mode="wrap")
    tops &= smooth > smooth.min() + _CLEAR**0.5 * 2 / scene.count**0.5
    tops &= (np.sin(manifold.grid) >= 0) | (not sample.real)
    if not 0 < tops.sum() <= _MOST_LINES // 2:
        return None
    powers = np.exp(capon[tops]) - np.exp(capon.min()) * 0.99
    places = zip(powers.tolist(), manifold.grid[tops].tolist(), strict=True)
    best = Mixture(
        scene, [Part(NORMAL, *place, 0.0) for place in places], float(values[0])
    ).fitted()
    flat = Mixture(scene, [replace(part, shape=FLAT) for part in best.parts], best.noise).fitted()
    best = min(best, flat, key=lambda mixture: mixture.length)
    for _ in range(_HIDDEN_SOURCES):  # a faint one beside a strong one makes no peak
        if best.mismatch < 0.01:
            break
        inverse = adjoint(best.whitener) @ best.whitened
        seen, room = sample.power(inverse), sample.power(adjoint(best.whitener))
        top = int((seen / room).argmax())
        power = max(seen[top] / room[top] - 1, 0.01) / room[top]
        new = Part(best.parts[0].shape, power, float(manifold.grid[top]), -0.5)
        best = Mixture(scene, [*best.parts, new], best.noise).fitted()
    if best.mismatch > 0.3:
        return None
    best = _with_best_spreads(best)
    for index in reversed(range(len(best.parts))):  # each in turn must be a line, and be broad
        part, before, after = best.parts[index], best.parts[:index], best.parts[index + 1 :]
        for simpler in [], [Part(PURE, part.power, part.frequency)]:
            limit = best.length + (0 if simpler else price)
            trial = Mixture(scene, [*before, *simpler, *after], best.noise).fitted(limit)
            if trial.length < limit:
                best = trial
                break
    return best if any(part.width for part in best.parts) else None


def correlated_length(lines: Lines) -> float:
    """What `Mixture.length` is for pure lines, where their weights may be correlated."""
    sample, rank = lines.sample, len(lines.eigenvalues)
    half = 0.5 if sample.real else 1.0
    count, excess = sample.n_snapshots, lines.eigenvalues / lines.noise - 1
    turns = count * lines.information.diagonal() * sample.manifold.bin_width**2
    price = np.log1p(np.maximum(turns, 0)).sum() / 2 + rank**2 * np.log1p(count) / 2
    price += (lines.order - rank) * np.log1p(count * excess**2 / (1 + excess)).sum()
    return float(half * (count * lines.cost + price) + np.log1p(count * sample.n_sensors) / 2)


def _has_skirt(lines: Lines, false_alarm: float) -> Mask:
    """Whether the residual has more than noise along the slope of each line, (K,)."""
    slopes = lines.slopes / np.sqrt(row_energies(lines.slopes.T) * float(lines.level) + 1e-300)
    count, half = trusted_snapshots(lines), 0.5 if lines.sample.real else 1
    chances = scipy.special.gammaincc(
        count * half, count * half * row_energies(adjoint(slopes) @ lines.residual)
    )
    # In many snapshots, a skirt that rises and falls with the lines shows long before its energy.
    rank = len(lines.eigenvalues)
    if 0 < rank < count:
        # It must stand out of the other such echoes, which the errors of an array leave.
        echoes = row_energies(adjoint(slopes) @ lines.coherent_residual) * float(lines.level)
        shares = echoes / (np.linalg.norm(lines.coherent_residual) ** 2 + 1e-300)
        others = max(lines.free_dimensions - lines.sample.spare - 1, 1e-3) * half
        chances = np.minimum(chances, scipy.special.betaincc(half, others, np.minimum(shares, 1)))
    return 2 * chances * lines.order < false_alarm


def _runs(scene: Scene, parts: Sequence[Part], link: float) -> list[list[float]]:
    """The frequencies of each run of neighbours, in order along it; the strongest run is first."""
    ring = sorted(parts, key=lambda part: float(wrap(part.frequency)))
    gaps = [_bins(scene, part.frequency, [ring[k - 1].frequency])[0] for k, part in enumerate(ring)]
    first = int(np.argmax(gaps)) if gaps else 0
    runs: list[list[Part]] = []
    for k in range(first - len(ring), first):
        if not runs or gaps[k] > link:
            runs.append([])
        runs[-1].append(ring[k])
    runs.sort(key=lambda run: -max(part.power for part in run))
    return [[part.frequency for part in run] for run in runs]


def _has_two_peaks(scene: Scene, run: Sequence[Part]) -> bool:
    """Whether the run's spectrum has a valley that chance does not explain."""
    places = wrap([part.frequency - run[0].frequency for part in run]) * scene.span / _BIN
    beams = np.sinc(np.arange(places.min(), places.max(), 0.1)[:, None] - places) ** 2
    return bool(
        _valleys(np.log(beams @ [part.power for part in run])).max(initial=0)
        > np.log(2) + 3 / np.sqrt(scene.count)
    )


def _valleys(heights: Real) -> Real:
    """How far each value lies under the lower of the highest to its left and to its right."""
    return (
        np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
        - heights
    )


def _pieces(run: Sequence[Part]) -> list[list[float]]:
    """A run that is no one line, cut at its deepest valley; or else without its fainter end."""
    powers, places = np.log([part.power for part in run]), [part.frequency for part in run]
    depths = _valleys(powers)
    gaps = np.abs(wrap(np.diff(places)))
    if depths.any():
        valley = int(depths.argmax())
        cut = valley + (gaps[valley] > gaps[valley - 1])
    else:
        cut = int(gaps.argmax()) + 1
    pieces = [(powers[:cut].max(), places[:cut]), (powers[cut:].max(), places[cut:])]
    return [piece for _, piece in sorted(pieces, reverse=True)]


def _pure_at(best: Mixture, places: Sequence[float]) -> list[Part]:
    """The pure parts that were at these frequencies, before other parts were replaced."""
    pure = [part for part in best.parts if part.shape is PURE]
    frequencies = [part.frequency for part in pure]
    return list(
        dict.fromkeys(
            pure[_bins(best.scene, place, frequencies).argmin()] for place in places if pure
        )
    )


def _replaced(
    best: Mixture, run: Sequence[Part], to_beat: float, worst: float = np.inf, near: float = 0.0
) -> Mixture | None:
    """The best mixture with one broad line for the run, if its length is under `to_beat`.

    Its cost, which leaves out the price of the parameters, must be under `worst`.
    """
    scene, found = best.scene, None
    rest = Mixture(scene, [part for part in best.parts if part not in run], best.noise)
    for shape in _likely_shapes(rest, run):
        start, gain = _first_guess(rest, shape, run, near)
        if not run and gain < best.length - to_beat:
            continue
        for variant in SPREADS if shape is NORMAL and len(run) > 1 else [shape]:
            trial = Mixture(scene, [*rest.parts, replace(start, shape=variant)], best.noise)
            trial = trial.fitted(to_beat)
            if not run and shape is DAMPED and trial.parts[-1].breadth < 0:
                continue  # a burst at the end of the record
            if trial.length < to_beat and trial.cost < worst:
                found, to_beat = trial, trial.length
                break
    return found


def _likely_shapes(rest: Mixture, run: Sequence[Part]) -> list[Shape]:
    """A spread line has several eigenvalues, and a damped or sweeping one has one."""
    scene = rest.scene
    if not run:
        return [DAMPED, NORMAL]
    if len(run) < 2 or rest.whitened.shape[1] < 2:
        return [DAMPED, SWEEPING, NORMAL]
    waves = steering(scene.positions, [part.frequency for part in run])
    basis, _ = np.linalg.qr(rest.whitener @ scene.sample.seen(waves))
    second = max(float(np.linalg.svdvals(adjoint(basis) @ rest.whitened)[1]) ** 2, 1)
    several = scene.count * (second - 1 - np.log(second)) > _CLEAR
    return [NORMAL] if several and not scene.sample.real else [DAMPED, SWEEPING, NORMAL]


def _first_guess(
    rest: Mixture, shape: Shape, run: Sequence[Part], near: float
) -> tuple[Part, float]:
    """The line of this shape, out of a few, that lowers the cost most; and by how much."""
    scene, breadths = rest.scene, _FIRST_BREADTHS[shape]
    if run:
        powers = np.array([part.power for part in run])
        offsets = wrap([part.frequency - run[0].frequency for part in run])
        centre = float(np.average(offsets, weights=powers))
        near = run[0].frequency + centre
        if shape is NORMAL and len(run) > 1:  # a comb has the moments of what it follows
            spread = np.average((offsets - centre) ** 2, weights=powers) ** 0.5 * scene.span
            breadths = np.log(spread + 1e-3) + np.array([-1, 0, 0.5])
    carrier, guesses = steering(scene.positions, [near]), []
    seeing = rest.whitener @ scene.sample.seen(np.diag(carrier[:, 0]))
    for breadth in breadths.tolist():
        columns = seeing @ shape.columns(breadth, scene.along)[0]
        if shape is NORMAL:
            vectors, singular, _ = np.linalg.svd(columns, full_matrices=False)
        else:
            singular = np.linalg.norm(columns, axis=0)
            vectors = columns / singular
        seen, shares = row_energies(adjoint(vectors) @ rest.whitened), (singular / singular[0]) ** 2
        top = max(float(shares @ (seen - 1) / (shares @ shares)), 0.01)
        gain = float((seen * shares * top / (1 + shares * top) - np.log1p(shares * top)).sum())
        guesses.append((gain * scene.sample.n_snapshots, top / singular[0] ** 2, breadth))
    gain, power, breadth = max(guesses)
    return Part(shape, power, near, breadth), gain


def _pruned(best: Mixture, price: float) -> Mixture:
    """Without the lines that the broad ones make needless, once they may take their place."""
    scene = best.scene
    for place in [part.frequency for part in sorted(best.parts, key=lambda part: part.power)]:
        frequencies = [part.frequency for part in best.parts]
        gaps = _bins(scene, place, frequencies)
        part = best.parts[gaps.argmin()]
        hosts = [
            other
            for other, gap in zip(best.parts, gaps, strict=True)
            if other.shape is not PURE
            and other is not part
            and gap < 2 * LINK_BINS + other.width / _BIN
        ]
        height = np.linalg.norm(scene.sample.seen(part.columns(scene)[0])) ** 2 / best.noise
        if hosts or scene.count * (height - np.log1p(height)) < _CLEAR:
            trial = Mixture(scene, [p for p in best.parts if p is not part], best.noise)
            trial = trial.fitted(best.length + price)
            if trial.length > best.length + price:
                trial = _with_best_spreads(
                    trial,
                    [
                        p
                        for p in trial.parts
                        if _bins(scene, place, [p.frequency])[0] < 2 * LINK_BINS
                    ],
                    best.length + price,
                )
            best = trial if trial.length < best.length + price else best
    return best


def _with_best_spreads(
    best: Mixture, only: Sequence[Part] | None = None, to_beat: float = np.inf
) -> Mixture:
    """Each spread line in its likeliest shape, with the mean width of them all."""
    chosen = [
        k
        for k, part in enumerate(best.parts)
        if part.shape in SPREADS and (only is None or part in only)
    ]
    for index in chosen:
        trials, limit = [], min(best.length + _CLEAR, to_beat)
        for shape in SPREADS:
            parts = list(best.parts)
            parts[index] = replace(parts[index], shape=shape, widening=1.0)
            same = shape is best.parts[index].shape
            trials.append(best if same else Mixture(best.scene, parts, best.noise).fitted(limit))
        odds = np.log([shape.likelihood for shape in SPREADS]) - [trial.length for trial in trials]
        widths = [trial.parts[index].width / trial.parts[index].widening for trial in trials]
        best = trials[odds.argmax()]
        parts = list(best.parts)
        mean = float(scipy.special.softmax(odds) @ widths)
        parts[index] = replace(parts[index], widening=mean / widths[odds.argmax()])
        best.parts = tuple(parts)
    return best


def _bins(scene: Scene, frequency: float, others: Sequence[float]) -> Real:
    return np.abs(wrap(np.subtract(others, frequency))) * scene.span / _BIN
