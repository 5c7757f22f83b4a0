"""Telling one broad line from a comb of pure ones.

The search knows only pure lines, and follows a broad one with a comb. Each run of neighbours is
replaced by one line with a shape, wherever that has the greater evidence.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Mask
from mvalse_dist.refinement.broad.mixture import Mixture, Part, Scene
from mvalse_dist.refinement.broad.moves import pruned, replaced, with_best_spreads, with_tails
from mvalse_dist.refinement.broad.runs import (
    BIN,
    LINK_BINS,
    bins_apart,
    has_two_peaks,
    pieces,
    pure_at,
    runs_of,
)
from mvalse_dist.refinement.broad.shapes import PURE, SPREADS, WANDERING
from mvalse_dist.refinement.guards import separations
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.sample import adjoint, row_energies
from mvalse_dist.refinement.whiteness import trusted_snapshots

MOST_ROWS = 256  # each step of a fit costs M³
# Two lines this far apart are what a user means by two, unless the data prefers one outright.
PAIR_BINS = 0.45
# So many lines, or runs that need so many more tries, are a floor and no few broad lines.
_MOST_LINES, _MORE_TRIES = 32, 8
FEW_SNAPSHOTS = 4
_AS_WELL = 2  # nats; the two more numbers of a second line gain more once in seven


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
    tails: bool = False,
) -> Mixture | None:
    """The lines, some of them broad; None if pure lines are the better account.

    At `seed`, one of so many `places`, a broad line may be found where no pure one was. A run has
    gaps of up to `link` bins. On an `imperfect` array, a skirt is lost among the other errors.
    With `tails`, the rest of a record has shown the noise, and so a line may have Lorentz's tails.
    """
    price, skirted = -np.log(false_alarm), lines.points[_has_skirt(lines, false_alarm)].tolist()
    powers = lines.weight_covariance.diagonal().real + 1e-6 * float(lines.noise)
    parts = [Part(PURE, *pair) for pair in zip(powers.tolist(), lines.points.tolist(), strict=True)]
    if scene.sample.real:
        parts = [part for part in parts if np.sin(part.frequency) > -1e-9]
    best = Mixture(scene, parts, float(lines.noise)).fitted()

    few = scene.count < FEW_SNAPSHOTS
    apart = PAIR_BINS / 2 if few else PAIR_BINS  # in few snapshots a gap is unsure
    waiting = runs_of(scene, best.parts, link)
    for _ in range(len(waiting) + _MORE_TRIES):
        if not waiting:
            break
        places_of_run = waiting.pop(0)
        run = pure_at(best, places_of_run)
        has_skirt = any(
            bins_apart(scene, part.frequency, skirted).min(initial=9) < 1 for part in run
        )
        is_pair = (
            len(run) == 2 and bins_apart(scene, run[0].frequency, [run[1].frequency])[0] > apart
        )
        is_pair &= not any(part.shape in SPREADS for part in best.parts)  # sources are alike
        has_skirt |= is_pair and imperfect
        if len(run) == 1:
            better = replaced(best, run, best.length - price) if has_skirt else None
        elif is_pair:
            better = replaced(best, run, best.length, best.cost - 1) if has_skirt else None
        elif len(run) == 2:
            better = replaced(best, run, best.length, best.cost + _AS_WELL if few else np.inf)
        else:
            to_beat = best.length + price * (len(run) - 2) * (few and tails)
            better = None if has_two_peaks(scene, run) else replaced(best, run, to_beat)
            waiting = waiting if better else pieces(run) + waiting
        best = better or best
    if (
        seed is not None
        and (bins_apart(scene, seed, [part.frequency for part in best.parts]) > 1).all()
    ):
        best = replaced(best, [], best.length - price - np.log(places), near=seed) or best
    if any(part.shape is not PURE for part in best.parts):
        best = pruned(with_best_spreads(best), price)
    host = max(best.parts, key=lambda part: part.power, default=None)
    if tails and host and (few or host.shape in SPREADS):
        best = with_tails(best, price)
    if few:
        best.parts = tuple(_centred(scene, part, parts) for part in best.parts)
    is_broad = any(part.shape is not PURE for part in best.parts)  # all may have been pruned
    return best if is_broad and best.length < correlated_length(lines) + price else None


def _centred(scene: Scene, part: Part, comb: Sequence[Part]) -> Part:
    """In few snapshots, a spread line's faint skirt would count for as much as its top."""
    reach = LINK_BINS + part.width / BIN
    teeth = [
        tooth for tooth in comb if bins_apart(scene, part.frequency, [tooth.frequency])[0] < reach
    ]
    top = max(teeth, key=lambda tooth: tooth.power, default=None)
    if (
        part.shape in (*SPREADS, WANDERING)
        and top
        and top.power > 0.9 * sum(tooth.power for tooth in teeth)
    ):
        return replace(part, top=top)
    return part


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
