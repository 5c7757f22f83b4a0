"""The search for the account of an array with the lowest score."""

from collections.abc import Iterator

import numpy as np

from mvalse_dist.model.arrays import Real
from mvalse_dist.refinement.arrays.likelihood import Places, nowhere
from mvalse_dist.refinement.arrays.moves import crowded, growths, hides_lines, joined, moves
from mvalse_dist.refinement.arrays.problem import Problem
from mvalse_dist.refinement.arrays.score import Account, fitted, threshold
from mvalse_dist.refinement.arrays.split import Split
from mvalse_dist.refinement.arrays.starts import music, rescues
from mvalse_dist.refinement.arrays.unmixing import unmixed
from mvalse_dist.refinement.noise.evenness import PART_PRICE, Evenness, evenness
from mvalse_dist.refinement.noise.learning import Menu, blind_noises, learn
from mvalse_dist.refinement.sample import Sample

_MOST_ROUNDS = 40


def best_account(problem: Problem, sample: Sample, menu: Menu) -> Account:
    """The noise and the lines together."""
    plain = min((evenness(sample, noise) for noise in menu.plain(sample)), key=_blind_cost)
    forced, accounts = menu.asked in ("unequal", "coloured"), []
    if plain.worth == sample.n_snapshots and not forced:
        accounts.append(_in_noise(problem, sample, plain, None))
        lines = accounts[0].lines
        # A hump of noise stands out in many snapshots. In few, it passes for lines side by side.
        if not (lines.erring.any() or (lines.gaps < 3).sum() > 2 * (1 - sample.real)):
            return _beside_lines(problem, accounts[0], menu)
    learned = list(blind_noises(sample, menu, plain))
    blind = min(learned if forced and learned else [plain, *learned], key=_blind_cost)
    for found in _readings(sample, blind, blind if forced else plain):
        if not accounts or (found is not plain or plain.worth < sample.n_snapshots):
            best = min(accounts, default=None)
            accounts.append(_in_noise(problem, sample, found, best.lines.places if best else None))
    return _beside_lines(problem, min(accounts), menu)


def best_lines(problem: Problem, split: Split, start: Places | None = None) -> Account:
    """The lines in a given noise."""
    empty = fitted(problem, split, nowhere(split))

    def from_points(points: Real) -> Account:
        places = joined(problem, empty.lines, points)
        fits = 0 < len(places.points) < split.sample.n_sensors
        return fitted(problem, split, places) if fits else empty

    starts = [empty, from_points(music(split))] if split.standing.any() else [empty]
    starts += [] if start is None else [fitted(problem, split, start)]
    best = _improved(problem, min(starts))
    lines = best.lines
    if hides_lines(lines) or crowded(lines).any():
        other = min(map(from_points, rescues(problem, split)), default=empty)
        if other is not empty and other.score < best.score + 2 * PART_PRICE:
            best = min(best, _improved(problem, other))
    if (
        lines.stray.any()
        and lines.stray.ndim == 1
        and 2 * len(lines.stray) <= split.sample.n_sensors
    ):
        best = min(best, _among_strays(problem, empty))
    return best


def _among_strays(problem: Problem, empty: Account) -> Account:
    """Lines at the peaks of MUSIC, highest first, with the directions turned towards them."""
    split, best = empty.lines.split, empty
    peaks = music(split)
    for count in range(1, len(peaks) + 1):
        trial, places = empty, joined(problem, empty.lines, peaks[:count])
        for _ in range(2 * (len(places.points) < split.evenness.rank)):
            trial = fitted(problem, unmixed(split, places), places)
            places = trial.lines.places
        if trial.score > best.score + 10 * PART_PRICE:
            break
        best = min(best, trial)
    return best


def _improved(problem: Problem, best: Account) -> Account:
    """Take the best move for as long as one lowers the score."""
    split, price = best.lines.split, threshold(problem, best.lines.split)[0]
    for _ in range(_MOST_ROUNDS):
        trials = [fitted(problem, split, places) for places in moves(problem, best.lines)]
        grown = [each for each in trials if len(each.lines.owners) > len(best.lines.owners)]
        for _ in range(3 if hides_lines(best.lines) else 0):
            if not grown or min(trials) < best or min(grown).score > best.score + 1.5 * price:
                break
            grown = [fitted(problem, split, each) for each in growths(problem, min(grown).lines)]
            trials += grown
        if not trials or min(trials).score > best.score - 0.1:
            break
        best = min(trials)
    return best


def _blind_cost(found: Evenness) -> float:
    return found.blind_cost


def _readings(sample: Sample, best: Evenness, plain: Evenness) -> Iterator[Evenness]:
    """The likeliest reading of the eigenvalues, and those that lines could make likelier still."""
    yield best
    if best.worth < sample.n_snapshots:
        # Faint lines can be all that is uneven; and in a full array, loud ones.
        for found in [best] + [plain] * (plain is not best):
            even = evenness(sample, found.noise, int(found.rank.min()), even=True)
            if even.cost < best.cost + max(sample.n_sensors**2, 30) * sample.n_bins:
                yield even
    if best.worth < sample.n_snapshots and sample.n_bins == 1:
        widest = int((plain.values[:-1] / plain.values[1:]).argmax()) + 1
        if widest > best.rank and plain.values[widest - 1] > 2 * plain.values[widest]:
            yield evenness(sample, plain.noise, widest)
    if plain is not best and plain.blind_cost < best.blind_cost + 10 * sample.n_sensors:
        yield plain


def _in_noise(problem: Problem, sample: Sample, found: Evenness, start: Places | None) -> Account:
    """In few snapshots, the lines are also tried on a perfect array, where all of them count."""
    best = best_lines(problem, Split(sample, found), start)
    if sample.shows_its_noise or not found.rank.any():
        return best
    perfect = Split(sample, evenness(sample, found.noise, 0))
    other = fitted(problem, perfect, best.lines.places)
    if other < best or not best.lines.erring.any() or sample.n_snapshots < 2 * best.lines.order:
        return min(best, _improved(problem, other))
    return best


def _beside_lines(problem: Problem, best: Account, menu: Menu) -> Account:
    """Few snapshots show their noise better beside lines than under their highest eigenvalues."""
    sample = best.lines.split.sample
    for _ in range(0 if sample.shows_its_noise else 3):
        lines = best.lines
        noise, rank = lines.split.evenness.noise, int(lines.split.evenness.rank.max())
        kinds = [kind for group in list(menu.kinds(sample))[:3] for kind in group]
        kinds += [noise.kind] * bool(noise.n_parameters)
        # The faintest lines may be all that is left of a hump of noise.
        sure = lines.strengths > 4 * threshold(problem, lines.split)[1]
        trials = []
        for kept in [sure | True] + [sure] * (not sure.all()):
            places, signal = lines.places.only(kept), lines.steering[..., kept]
            if sample.n_bins == 1 and 2 * (lines.order + rank) < sample.n_sensors:
                signal = np.hstack((signal, lines.errors[:, lines.erring & ~lines.stray]))
            signal = noise.unwhiten(signal)
            for learned in filter(None, (learn(sample, kind, noise, signal) for kind in kinds)):
                trials.append(
                    fitted(problem, Split(sample, evenness(sample, learned, rank)), places)
                )
        if not trials or min(trials).score > best.score + 2 * PART_PRICE:
            break
        other = _improved(problem, min(trials))
        if other.score > best.score - 1:
            break
        best = other
    return best
