"""The changes that are tried on a mixture: a broad line for a run, a line less, another shape."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Real
from mvalse_dist.model.steering import steering, wrap
from mvalse_dist.refinement.broad.mixture import Mixture, Part
from mvalse_dist.refinement.broad.runs import BIN, LINK_BINS, bins_apart
from mvalse_dist.refinement.broad.shapes import (
    DAMPED,
    NORMAL,
    PURE,
    SPREADS,
    SWEEPING,
    WANDERING,
    Shape,
)
from mvalse_dist.refinement.detection import CLEAR
from mvalse_dist.refinement.sample import adjoint, row_energies

_FIRST_BREADTHS: dict[Shape, Real] = {
    DAMPED: np.array([-0.5, 0.5, 1, 2, 3, 5, 8, 16, 32]),
    SWEEPING: np.arange(-8.5, 9),  # each step turns the ends by a radian
    NORMAL: np.log(np.array([0.1, 0.5, 1.5]) * BIN),
    WANDERING: np.log([0.01, 0.1, 1, 5]),
}
_OWN_SHAPE = 0.5  # the weight of what is known beforehand, against one other line's shape
_SIDEBAND = 0.05  # of a line's power; a fainter neighbour makes no pair with it
_MOST_NEIGHBOURS = 2  # that a wandering line is tried beside


def replaced(
    best: Mixture, run: Sequence[Part], to_beat: float, worst: float = np.inf, near: float = 0.0
) -> Mixture | None:
    """The best mixture with one broad line for the run, if its length is under `to_beat`.

    Its cost, which leaves out the price of the parameters, must be under `worst`.
    """
    scene, found = best.scene, None
    rest = Mixture(scene, [part for part in best.parts if part not in run], best.noise)
    for shape in _likely_shapes(rest, run):
        start, gain = first_guess(rest, shape, run, near)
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
    several = scene.count * (second - 1 - np.log(second)) > CLEAR
    return [NORMAL] if several and not scene.sample.real else [DAMPED, SWEEPING, NORMAL]


def first_guess(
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
        if columns.shape[1] > 1:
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


def pruned(best: Mixture, price: float) -> Mixture:
    """Without the lines that the broad ones make needless, once they may take their place."""
    scene = best.scene
    for place in [part.frequency for part in sorted(best.parts, key=lambda part: part.power)]:
        frequencies = [part.frequency for part in best.parts]
        gaps = bins_apart(scene, place, frequencies)
        part = best.parts[gaps.argmin()]
        hosts = [
            other
            for other, gap in zip(best.parts, gaps, strict=True)
            if other.shape is not PURE
            and other is not part
            and gap < 2 * LINK_BINS + other.width / BIN
        ]
        height = np.linalg.norm(scene.sample.seen(part.columns(scene)[0])) ** 2 / best.noise
        if hosts or scene.count * (height - np.log1p(height)) < CLEAR:
            trial = Mixture(scene, [p for p in best.parts if p is not part], best.noise)
            trial = trial.fitted(best.length + price)
            if trial.length > best.length + price:
                trial = with_best_spreads(
                    trial,
                    [
                        p
                        for p in trial.parts
                        if bins_apart(scene, place, [p.frequency])[0] < 2 * LINK_BINS
                    ],
                    best.length + price,
                )
            best = trial if trial.length < best.length + price else best
    return best


def with_tails(best: Mixture, price: float) -> Mixture:
    """With one wandering line for the strongest and for those in its tails, if that is likelier."""
    scene = best.scene
    host, *others = sorted(best.parts, key=lambda part: -part.power)

    def tail(part: Part) -> float:
        return part.power * float(bins_apart(scene, host.frequency, [part.frequency])[0]) ** 2

    # Those that stand highest over a tail are the likeliest to be lines of their own.
    others.sort(key=tail, reverse=True)
    # Only a third line pays its price, and one or two pure ones are what a user expects.
    found, to_beat = best, best.length + price * max(len(others) - 1, 0)
    if len(others) < 2 and all(
        part.shape is PURE and part.power > _SIDEBAND * host.power for part in best.parts
    ):
        to_beat -= price / 2 * len(best.parts)
    for kept in range(min(max(len(others), 1), _MOST_NEIGHBOURS + 1)):
        comb = [host, *others[kept:]]
        rest = Mixture(scene, others[:kept], best.noise)
        start, _ = first_guess(rest, WANDERING, comb, host.frequency)
        trial = Mixture(scene, [*rest.parts, start], best.noise).fitted(to_beat - price * kept)
        if trial.length + price * kept < to_beat:
            found, to_beat = trial, trial.length + price * kept
    return found


def with_best_spreads(
    best: Mixture, only: Sequence[Part] | None = None, to_beat: float = np.inf
) -> Mixture:
    """Each spread line in its likeliest shape, with the mean width of them all."""
    chosen = [
        k
        for k, part in enumerate(best.parts)
        if part.shape in SPREADS and (only is None or part in only)
    ]
    # Sources are alike, so the shape that strong ones show is the likelier for faint ones.
    votes = _OWN_SHAPE * np.array([shape.likelihood for shape in SPREADS])
    for index in sorted(chosen, key=lambda k: -best.parts[k].power):
        trials, limit = [], min(best.length + CLEAR, to_beat)
        for shape in SPREADS:
            parts = list(best.parts)
            parts[index] = replace(parts[index], shape=shape, widening=1.0)
            same = shape is best.parts[index].shape
            trials.append(best if same else Mixture(best.scene, parts, best.noise).fitted(limit))
        odds = scipy.special.softmax(np.log(votes) - [trial.length for trial in trials])
        votes = votes + odds
        widths = [trial.parts[index].width / trial.parts[index].widening for trial in trials]
        best = trials[odds.argmax()]
        parts = list(best.parts)
        mean = float(odds @ widths)
        parts[index] = replace(parts[index], widening=mean / widths[odds.argmax()])
        best.parts = tuple(parts)
    return best
