"""From the covariances of an array to its sources, by the refinement that `fit` uses."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mvalse_dist.location.aliases import resolved
from mvalse_dist.location.sky import Sky
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.options import NO_PRIOR, Options
from mvalse_dist.refinement import channels, modelling
from mvalse_dist.refinement.band import modelling as band
from mvalse_dist.refinement.band.noise import Field
from mvalse_dist.refinement.band.powers import source_powers
from mvalse_dist.refinement.coherence import reconsidered
from mvalse_dist.refinement.conclusion import conclude
from mvalse_dist.refinement.findings import noise_findings
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.noise.diffuse import Diffuse
from mvalse_dist.refinement.problem import Problem
from mvalse_dist.refinement.sample import Sample, row_energies
from mvalse_dist.refinement.selection import with_room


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
    factor = sums.factor if options.gains is None else sums.factor / options.gains[:, None]
    power = row_energies(factor).mean(axis=-1)
    factor = factor / np.sqrt(power)[..., None, None]
    sample = Sample(factor, sums.worth, sky.manifold, sums.precision * factor.shape[-2], False)
    most = options.most_lines
    problem = Problem(sample, NO_PRIOR, most, most, options.false_alarm, paired=False)
    model = _model(with_room(problem), sky, sums, options, power)
    inverted = []
    if factor.ndim > 2 and not _is_perfect(model) and (inverted := channels.inverted(sample)):
        signs = np.where(np.isin(np.arange(sample.n_sensors), inverted), -1, 1)
        problem = problem.on(replace(sample, factor=factor * signs[:, None]))
        model = _model(with_room(problem), sky, sums, options, power)

    found = model.explanation
    start = None if options.order is None else found.lines.points
    conclusion = conclude(problem, found, start, options.tol, options.max_iter)
    tested = Lines(found.lines.sample, conclusion.lines.points)
    best, aliases = resolved(sky, tested, options.false_alarm)
    if best is not tested:
        found = replace(found, lines=best)
        conclusion = conclude(problem, found, None, options.tol, options.max_iter)

    lines, noise = conclusion.lines, found.noise
    room = found.whitened.factor.ndim > 2 and not noise.credible
    plain = _is_perfect(model) and not (inverted or noise.unequal)
    if room:  # what bends the eigenvectors there is not the array
        model = replace(model, explanation=replace(found, error=0.0))
    return Solution(
        points=lines.points,
        covariance=conclusion.covariance,
        aliases=aliases,
        powers=source_powers(lines) * power[..., None],
        noise=conclusion.noise * power,
        faults=dict.fromkeys(inverted, channels.INVERTED) | model.faults,
        findings=tuple(_findings(model, lines, inverted, room)),
        converged=conclusion.converged,
        ideal=plain and conclusion.absorbed,
        absorbed=conclusion.absorbed or room,
    )


def _model(
    problem: Problem, sky: Sky, sums: Sums, options: Options, power: Real
) -> modelling.Model:
    noise, gains = options.noise, options.gains
    unequal = None if noise == "auto" else noise == "unequal"
    diffuse = None if noise == "auto" else noise == "coloured"
    # The correlation of a diffuse field depends on the speed.
    field = Field(unequal, diffuse if sky.slowest is None else False, sums.widths)
    if sums.factor.ndim > 2:
        return band.model(problem, field, options.order)
    scales = np.sqrt(power) * (1 if gains is None else gains)
    assumed = modelling.Assumptions(
        noise=noise,
        mean=None if sums.mean is None else sums.mean / scales,
        variances=None if gains is None else np.abs(gains) ** -2.0,
        colours=[Diffuse.of],
    )
    model = modelling.model(problem, assumed)
    found = model.explanation
    model = replace(model, explanation=reconsidered(problem, found))
    if not found.noise.mismatch:
        return model
    # No noise matches, as under the glow of a whole sky. That is a room with one bin.
    sample = problem.sample
    manifold = replace(sky.manifold, wavenumbers=sky.manifold.wavenumbers[None])
    sample = replace(sample, factor=sample.factor[None], manifold=manifold)
    rival = band.model(problem.on(sample), field, options.order)
    more = rival.explanation.lines.order > model.explanation.lines.order
    return rival if more or not found.noise.credible else model


def _is_perfect(model: modelling.Model) -> bool:
    found = model.explanation
    return model.untouched and not (found.error or found.noise.mismatch or found.noise.colour)


def _findings(
    model: modelling.Model, lines: Lines, inverted: list[int], room: bool
) -> Iterator[str]:
    for channel in inverted:
        yield f"Channel {channel} {channels.INVERTED} (counting from 0), and was turned round."
    yield from noise_findings(model)
    if lines.order + 1 >= lines.sample.n_sensors:
        yield "The array may be full: it cannot show more sources than these."
    elif room:
        yield (
            "The background is uneven, as in a room or under a bright sky. Only sources that stand "
            "out of it are counted, and their echoes are not."
        )
