"""The changes to a set of lines that are worth a trial. Only the score decides among them."""

from collections.abc import Iterator

import numpy as np

from mvalse_dist.model.arrays import Mask, Real
from mvalse_dist.model.steering import distance, mirrors, wrap
from mvalse_dist.refinement.arrays.descent import CLOSEST_BINS
from mvalse_dist.refinement.arrays.likelihood import Lines, Places
from mvalse_dist.refinement.arrays.prices import weight_price
from mvalse_dist.refinement.arrays.problem import Problem, covariance_of
from mvalse_dist.refinement.arrays.score import threshold
from mvalse_dist.refinement.noise.evenness import PART_PRICE

_NEIGHBOURS = 1.5  # bins, within which lines can stand in for each other
_FEW_SAMPLES = 80  # of noise, to which a line at the threshold adds a tenth


def moves(problem: Problem, lines: Lines) -> Iterator[Places]:
    """More lines, a shape, or fewer lines."""
    yield from growths(problem, lines)
    if not lines.order:
        return
    yield from _plainer(problem, lines)
    price, _ = threshold(problem, lines.split)
    weakest = int(lines.strengths.argmin())
    doubted = [weakest] if lines.strengths[weakest] < 6 * price or lines.erring.any() else []
    if not (close := crowded(lines)).any():
        yield from (without(problem, lines, line) for line in doubted)
        return
    lesser = int(np.where(close, lines.strengths, np.inf).argmin())
    yield from (without(problem, lines, line) for line in dict.fromkeys([*doubted, lesser]))
    yield _merged(problem, lines, lesser)


def crowded(lines: Lines) -> Mask:
    """The lines that a neighbour could stand in for, (K,)."""
    return lines.gaps.min(axis=1, initial=np.inf) < _NEIGHBOURS


def growths(problem: Problem, lines: Lines) -> Iterator[Places]:
    """Those moves that add to the lines."""
    if more := with_more(problem, lines):
        yield more
    if lines.order:
        yield from _shaped(problem, lines)


def hides_lines(lines: Lines) -> bool:
    """Whether lines that are yet to be found could raise the noise so far that none pays alone."""
    return bool(lines.erring.any() or lines.split.worth * lines.free_dimensions < _FEW_SAMPLES)


def with_more(problem: Problem, lines: Lines, forced: bool = False) -> Places | None:
    """With the likeliest new line, and any others that are as clear; None if none may pay."""
    manifold, price = lines.split.sample.manifold, threshold(problem, lines.split)[0]
    gains = promises(lines) + _expected(problem, lines)
    gains[manifold.near(lines.points, (7 if forced else 3) * CLOSEST_BINS)] = -np.inf
    if forced or not hides_lines(lines):  # elsewhere, only what could leak into the band matters
        gains[~problem.counts(manifold.grid) & (forced | (gains < 3 * price))] = -np.inf
    best, chosen = gains.max(), [int(gains.argmax())]
    if best < (-1e9 if forced else price / (4 if hides_lines(lines) else 1.5)):
        return None
    while len(chosen) < lines.free_dimensions // 4 and not forced:
        gains[manifold.near(manifold.grid[chosen[-1:]], 2 * _NEIGHBOURS)] = -np.inf
        if gains.max() < max(2 * price, best / 3):
            break
        chosen.append(int(gains.argmax()))
    places = joined(problem, lines, manifold.grid[chosen])
    return places if lines.order < len(places.points) < lines.split.sample.n_sensors else None


def promises(lines: Lines) -> Real:
    """What one more line would gain at each point of the grid, while the others stay put."""
    split, free = lines.split, lines.free_dimensions
    heights = np.clip(split.power(lines.residual) / (lines.room * lines.level[..., None]), 1, free)
    others = np.maximum(1 - (heights - 1) / max(free - 1, 1), 1e-9)
    gains = -split.worth * (np.log(heights) + (free - 1) * np.log(others))
    misses, sampling = (np.moveaxis(x, -1, 0)[..., None] for x in (lines.misses, split.sampling))
    squares = np.minimum(lines.beams, misses) / sampling
    taken = -free * np.log1p(-np.minimum(lines.beams / (misses + 1e-300), 0.99))
    squares = np.where(np.moveaxis(lines.erring, -1, 0)[..., None], taken, squares)
    gains += (squares - weight_price(squares, split.sample.n_bins)).sum(axis=0)
    return split.sample.summed(gains)


def joined(problem: Problem, lines: Lines, points: Real) -> Places:
    """With pure lines at those of these points that touch no other, and at their mirror images."""
    manifold = lines.split.sample.manifold
    points = manifold.tidy(points, 3 * CLOSEST_BINS, problem.paired)
    clear = manifold.gaps(points, lines.points).min(axis=1, initial=1) > CLOSEST_BINS
    return lines.places.plus(points[clear])


def without(problem: Problem, lines: Lines, line: int) -> Places:
    """Less one line, and its mirror image."""
    return lines.places.only(~_with_mirror(problem, lines, line))


def _with_mirror(problem: Problem, lines: Lines, line: int) -> Mask:
    chosen = np.arange(lines.order) == line
    return chosen | chosen[mirrors(lines.points)] if problem.paired else chosen


def _shape_of(problem: Problem, lines: Lines, line: int, kind: int) -> Mask:
    """One shape of a line and of its mirror image, among all shapes, (K, n)."""
    kinds = np.arange(lines.places.free.shape[1])
    return np.outer(_with_mirror(problem, lines, line), kinds == kind)


def _plainer(problem: Problem, lines: Lines) -> Iterator[Places]:
    """Without the shape that earns least."""
    (points, shapes, free), size = lines.places, lines.points.size
    if free.any():
        earned = shapes[free] ** 2 / np.abs(covariance_of(lines).diagonal()[size:]) / 2
        line, kind = np.argwhere(free)[earned.argmin()]
        kept = free & ~_shape_of(problem, lines, line, kind)
        if earned.min() < 3 * PART_PRICE:
            yield Places(points, shapes * kept, kept)


def _shaped(problem: Problem, lines: Lines) -> Iterator[Places]:
    """With the shape set free that promises most."""
    (points, shapes, free), size = lines.places, lines.points.size
    offered = free.any(axis=1, keepdims=True) | (np.arange(free.shape[1]) < 2)
    if (offered == free).all() or len(lines.owners) + 2 >= 2 * lines.free_dimensions:
        return
    loose = Lines(lines.split, Places(points, shapes, offered))
    gradient, information = loose.gradient[size:], np.abs(loose.information.diagonal()[size:])
    gains = np.where(free[offered], 0, gradient**2 / (2 * information + 1e-9))
    if gains.max() > PART_PRICE / 2:
        line, kind = np.argwhere(offered)[gains.argmax()]
        yield Places(points, shapes, free | _shape_of(problem, lines, line, kind))


def _merged(problem: Problem, lines: Lines, line: int) -> Places:
    """With the cluster around a line as one shaped line."""
    heir = int(np.where(lines.gaps[line] < _NEIGHBOURS, lines.strengths, -1).argmax())
    heirs = _with_mirror(problem, lines, heir)
    kept = heirs | (lines.gaps[heirs].min(axis=0) >= _NEIGHBOURS)
    freed = np.outer(heirs, np.arange(lines.places.free.shape[1]) < 2)
    return lines.places._replace(free=lines.places.free | freed).only(kept)


def _expected(problem: Problem, lines: Lines) -> Real | float:
    """The log odds that the priors give each point of the grid."""
    if not problem.priors:
        return 0.0
    manifold = lines.split.sample.manifold
    blurred = problem.priors.widened(manifold.bin_width / 6)
    offsets = distance(wrap(manifold.grid)[:, None], blurred.mean) / blurred.std
    bumps = np.exp(-np.minimum(offsets**2 / 2, 100)) * (np.sqrt(2 * np.pi) / blurred.std)
    return np.log(bumps.mean(axis=1) + (1 if problem.n_flat else 1e-9))
