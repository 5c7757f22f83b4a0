"""The one number that ranks every account of an array: a noise, its errors, and lines.

It is −ln of the evidence, in nats, with a price for each part. See docs/refinement.md.
"""

from dataclasses import dataclass

import numpy as np

from mvalse_dist.model.arrays import Real
from mvalse_dist.model.line import Line
from mvalse_dist.refinement.arrays.descent import MOST_CANCELLATION, descend, tension
from mvalse_dist.refinement.arrays.likelihood import Lines, Places
from mvalse_dist.refinement.arrays.prices import line_price, weight_price
from mvalse_dist.refinement.arrays.problem import Problem, covariance_of
from mvalse_dist.refinement.arrays.split import Split
from mvalse_dist.refinement.noise.evenness import PART_PRICE
from mvalse_dist.refinement.sample import adjoint, row_energies

_SHARE = 0.75  # of the false alarms; shapes and learned noises raise the others
_ECHO_PRICE = 2 * PART_PRICE


@dataclass(frozen=True)
class Account:
    """Lines in a split sample, and their score. The lowest wins."""

    lines: Lines
    score: float

    def __lt__(self, other: "Account") -> bool:
        return self.score < other.score


def fitted(problem: Problem, split: Split, places: Places) -> Account:
    """The best account near these places."""
    lines, _ = descend(problem, Lines(split, places))
    return Account(lines, score(problem, lines))


def score(problem: Problem, lines: Lines) -> float:
    """Of real data, each term is twice what it is in nats, and so a ± pair pays as two lines."""
    total = lines.split.evenness.cost + lines.split.price + lines.cost
    if not lines.order:
        return float(total)
    if lines.cancellation > MOST_CANCELLATION:
        return np.inf
    precisions = lines.information.diagonal()[lines.points.size :]
    total += (PART_PRICE + np.log1p(np.abs(precisions) / 100) / 2).sum() + np.sum(
        lines.places.shapes**2
    )
    total += _places(problem, lines) + _correlations(problem, lines) - _smoothness(lines)
    return float(total)


def threshold(problem: Problem, split: Split) -> tuple[float, float]:
    """What a faint line must gain, and its strength then."""
    sample, half = split.sample, 0.5 if problem.paired else 1.0
    turns, area = sample.manifold.extent
    turns *= half if problem.band is None else min(float(np.ptp(problem.band)) / (2 * np.pi), half)
    size, count = max(sample.n_sensors * half, 1.5), float(f"{max(split.worth, 1):.3g}")
    gain, strength = line_price(size, count, (turns, area), _SHARE * problem.false_alarm)
    # In each further bin, a free power gains ¼ nat from noise, with a variance of 5/16. A room is
    # uneven in the same way in every bin, and the more sensors, the more of that they resolve.
    others, each = sample.n_bins - 1, max(split.uneven * (sample.n_sensors - 2), 2) / 8
    whole = gain + others * each + np.sqrt(others * gain * 5 / 8)
    # Higher peaks are narrower, so there are more places for them.
    return whole + np.log(whole / gain) * (1 if area else 1 / 2), strength + others


def _places(problem: Problem, lines: Lines) -> float:
    """Each line pays the threshold, and for the precision of its place. A prior lessens both."""
    sample, (gain, strength) = lines.split.sample, threshold(problem, lines.split)
    strengths = np.bincount(lines.ranking.ravel(), row_energies(lines.evidence).ravel())
    prices = gain + lines.dimensions / 2 * np.log(np.maximum(strengths / strength, 1))
    prices[1:] += np.log(2)  # beside other lines, chance coherence gives noise a second way to pay
    # In one snapshot little lies between lines and noise. There, one that is about as strong as
    # the first is far likelier, as MVALSE's shared τ assumes; and they could come in any order.
    later, count = np.arange(1, lines.order), sample.n_snapshots * sample.n_bins
    alike = np.sort(strengths)[-2::-1] / strengths.max(initial=1e-300)
    prices[1:] -= np.minimum(np.log((2 * later + 2) * (1 + 9 * alike)), gain / 2) / count
    if not problem.priors:
        return float(prices.sum())
    priors = problem.priors_of(lines)
    variances = covariance_of(lines).diagonal()[: lines.order] + 1 / (priors.kappa + 1e-300)
    # Half of the lines are expected at the priors.
    densities = np.sqrt(2 * np.pi / np.abs(variances)) / (2 * len(problem.priors))
    return float((prices - np.log(np.maximum(densities, 0.5))).sum()) + tension(lines, priors)


def _correlations(problem: Problem, lines: Lines) -> float:
    """The price of what each line shares with stronger ones, such as all of an echo."""
    evidence = lines.evidence
    unit = np.broadcast_to(np.eye(lines.order), (*evidence.shape[:-1], lines.order))
    triangle = np.linalg.qr(np.concatenate((adjoint(evidence), unit), axis=-2), mode="r")
    squares, sample = np.abs(triangle) ** 2, lines.split.sample
    own = squares.diagonal(axis1=-2, axis2=-1)
    shared = np.triu(squares, 1) / (1 + (own[..., None, :] - 1) / sample.n_snapshots)
    price = weight_price(shared, min(lines.order, sample.n_snapshots) * sample.n_bins).sum()
    # Errors of an array pass for echoes, and are the commoner. No more lines than there are
    # snapshots can show power of their own.
    lacking = 1 - sample.summed(own - 1) / threshold(problem, lines.split)[1]
    could = 1 - np.arange(lines.order) / sample.n_snapshots
    if lines.free_dimensions == 1 < lines.order:  # a full array has no room to show any fault
        price += _ECHO_PRICE
    return float(price + _ECHO_PRICE * np.maximum(lacking, 0)[1:] @ np.maximum(could, 0)[1:])


def _smoothness(lines: Lines) -> float:
    """What errors gain by changing slowly along a line of sensors, as a step of phase does.

    Their spectrum then falls as 1/Δθ² from each line, and lines beside it would soak that up.
    """
    manifold = lines.split.sample.manifold
    erring = lines.erring & ~lines.stray
    if not isinstance(manifold, Line) or not erring.any():
        return 0.0
    offsets = np.sin((manifold.grid[:, None] - lines.points) / 2) / (manifold.bin_width / 2)
    shares = np.abs(lines.scaled_weights[:, : len(erring)][:, erring]) ** 2
    skirts = ((1 / (0.25 + offsets**2)) @ (shares / (shares.sum(axis=0) + 1e-300))).T
    spectra: Real = skirts + np.geomspace(1e-3, 1, 4)[:, None, None]  # over a white part
    weights, beams = lines.room / lines.room.sum(), lines.beams[erring] + 1e-300
    losses = np.log((beams / spectra) @ weights / (beams @ weights)) + np.log(spectra) @ weights
    return float(np.maximum(-lines.error_dimensions * losses.min(axis=0) - 1, 0).sum())
