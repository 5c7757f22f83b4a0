"""From the covariances of an array to its sources, by the refinement that `fit` uses."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from mvalse_dist.location.aliases import resolved
from mvalse_dist.location.echoes import echoes
from mvalse_dist.location.sky import Sky
from mvalse_dist.model.arrays import Complex, Mask, Real
from mvalse_dist.options import Options
from mvalse_dist.refinement.arrays import solution as arrays
from mvalse_dist.refinement.arrays.findings import findings, is_far_off, is_ideal
from mvalse_dist.refinement.arrays.intervals import covariance
from mvalse_dist.refinement.arrays.likelihood import Lines
from mvalse_dist.refinement.arrays.problem import Problem
from mvalse_dist.refinement.arrays.weights import noise_level, source_powers
from mvalse_dist.refinement.noise.learning import Menu
from mvalse_dist.refinement.sample import Sample, row_energies

_COVER = 20  # a twentieth of the floor is about what all bins together can tell from chance


@dataclass(frozen=True)
class Sums:
    """What was read of the data. Over a band, arrays have a leading axis for the bins."""

    factor: Complex  # F with F Fᴴ = S, (…, M, r)
    worth: float  # in independent snapshots
    precision: float  # a share of the power under which S holds only rounding error
    mean: Complex | None = None  # of the snapshots, at one frequency
    widths: Real | float = 0.0  # of each bin, as a share of its frequency


@dataclass(frozen=True)
class Solution:
    """K sources, as points of the sky's manifold."""

    points: Real
    covariance: Real  # of their coordinates
    aliases: list[Real]  # of each
    powers: Real  # (…, K)
    noise: Real  # (…)
    faults: dict[int, str]
    findings: tuple[str, ...]
    converged: bool
    ideal: bool
    absorbed: bool  # whether the sources leave only what the model has learned


def solve(sky: Sky, sums: Sums, options: Options) -> Solution:
    """Learn the noise and the array, decide the number of sources, and fit them jointly."""
    gains = 1 if options.gains is None else options.gains
    factor = sums.factor / np.reshape(gains, (-1, 1))
    power = row_energies(factor).mean(axis=-1)
    factor = factor / np.sqrt(power)[..., None, None]
    if (floor := _smear(sky, factor, sums.widths)).any():
        lacking = np.sqrt(floor)[:, None, None] * np.eye(factor.shape[-2])
        factor = np.concatenate((factor, lacking), axis=-1)
    sample = Sample(factor, sums.worth, sky.manifold, sums.precision * factor.shape[-2], False)
    problem = Problem.of(options, False, None)
    # The correlation of a diffuse field depends on the speed.
    menu = replace(Menu.of(options), coloured=sky.slowest is None)
    mean = None if sums.mean is None else sums.mean / (gains * np.sqrt(power))
    found = arrays.solve(problem, sample, menu, mean, options.tol, options.max_iter)
    lines, counted = _sources(sky, problem, found)
    lines, aliases = resolved(sky, problem, lines)
    found, level = replace(found, lines=lines), noise_level(lines)
    coordinates = np.flatnonzero(counted.repeat(lines.dimensions))
    noise = level * lines.split.noise_shares.mean(axis=-1)
    return Solution(
        points=lines.points[counted],
        covariance=covariance(problem, lines)[np.ix_(coordinates, coordinates)],
        aliases=list(compress(aliases, counted)),
        powers=source_powers(lines, level)[..., counted] * power[..., None],
        noise=np.maximum(noise - floor, 1e-3 * floor) * power,
        faults=found.faults,
        findings=tuple(_findings(sky, found)),
        converged=found.converged,
        ideal=is_ideal(found),
        absorbed=not is_far_off(found.own),
    )


def _sources(sky: Sky, problem: Problem, found: arrays.Solution) -> tuple[Lines, Mask]:
    """The lines, and which of them are counted. Echoes stay in the fit, which they sharpen."""
    own = found.own
    if own.split.sample.n_bins > 1 and own.order > 1:
        strengths = own.strengths * ~echoes(own, noise_level(own), sky.manifold)
        counted = (strengths > 0) & (np.argsort(np.argsort(-strengths)) < problem.most_lines)
        if not counted.all() and counted.sum() >= problem.most_lines * problem.exact:
            return own, counted
    return found.lines, np.ones(found.lines.order, bool)


def _smear(sky: Sky, factor: Complex, widths: Real | float) -> Real:
    """A floor to add that covers what a source smears, as a bin holds more than one frequency."""
    manifold = sky.manifold
    if not np.any(widths):
        return np.zeros(factor.shape[:-2])
    loudest = manifold.grid[[manifold.power(factor).sum(axis=0).argmax()]]
    turns = manifold.wavenumbers * widths * np.std(manifold.positions @ manifold.vectors(loudest).T)
    values = np.linalg.svd(factor, compute_uv=False) ** 2
    return np.maximum(_COVER * turns**2 * values[..., 0] - values[..., -1], 0)


def _findings(sky: Sky, found: arrays.Solution) -> Iterator[str]:
    yield from findings(found)
    lines = found.lines
    nearness = sky.manifold.nearness(lines.places.shapes)
    if (near := nearness[nearness > 0]).size:
        distances = " and ".join(f"{float(f'{1 / each:.2g}'):g}" for each in np.sort(near)[::-1])
        yield (
            f"A source is near: its front is curved as from about {distances} away, in the unit "
            "of the positions. Its direction is that from their middle."
        )
    if lines.order + 1 >= lines.split.sample.n_sensors:
        yield "The array may be full: it cannot show more sources than these."
    elif lines.split.uneven:
        yield (
            "The background is uneven, as in a room or under a bright sky. Only sources that stand "
            "out of it are counted, and their echoes are not."
        )
