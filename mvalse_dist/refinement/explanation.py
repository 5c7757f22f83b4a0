"""The lines of a sample in a given noise: on a perfect array if that will do, else with errors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mvalse_dist.model.arrays import Real
from mvalse_dist.model.line import Line
from mvalse_dist.model.steering import wrap
from mvalse_dist.refinement.broad.merging import (
    MOST_ROWS,
    correlated_length,
    may_be_broad,
    merged,
)
from mvalse_dist.refinement.broad.mixture import Mixture, Part, Scene
from mvalse_dist.refinement.broad.moves import pruned, replaced
from mvalse_dist.refinement.broad.runs import LINK_BINS
from mvalse_dist.refinement.broad.shapes import PURE, SPREADS
from mvalse_dist.refinement.broad.spread import all_spread
from mvalse_dist.refinement.detection import candidates
from mvalse_dist.refinement.guards import degenerate, separations
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.noise.model import Noise
from mvalse_dist.refinement.problem import Problem
from mvalse_dist.refinement.sample import Sample, adjoint, row_energies
from mvalse_dist.refinement.search import search
from mvalse_dist.refinement.selection import supported
from mvalse_dist.refinement.steering_error import LARGEST_ERROR, steering_error, with_steering_error
from mvalse_dist.refinement.whiteness import has_colour, has_echoes, is_uneven

_ERROR_ROUNDS = 3
_NEARER = 0.6  # of the share of its power that a random vector has outside a subspace
_WIDEST_BINS = 4
_COMB_TEETH = 4  # so many neighbours in a run can mimic any smooth spectrum


@dataclass(frozen=True)
class Explanation:
    """A sample as lines, in a noise, on an array with a steering error σ."""

    lines: Lines  # in the sample that the test sees: whitened, and lowered by the steering error
    noise: Noise
    whitened: Sample
    error: float = 0.0
    mixture: Mixture | None = None  # takes the place of the lines, where some are broad
    saving: float = 0.0  # how much less its length is than theirs

    @cached_property
    def leaves_noise(self) -> bool:
        """Whether what the lines leave is the noise that was learned."""
        return not (has_colour(self.lines) or is_uneven(self.lines))

    def length(self, count: float) -> float:
        """−ln of the evidence in `count` snapshots, to compare noises by on a perfect array."""
        sample = replace(self.lines.sample, n_snapshots=count)
        lines = Lines(sample, self.lines.points)
        length = correlated_length(lines) - (self.saving if self.mixture else _overcharge(lines))
        # Each line could have been anywhere.
        order = len(self.mixture.parts) if self.mixture else self.lines.order / (1 + sample.real)
        length += order * np.log(sample.n_sensors / 2)
        volume = 0.0 if sample.response is None else np.linalg.slogdet(sample.response)[1]
        return length - count * (1 if sample.real else 2) * float(volume) + self.noise.cost

    @cached_property
    def convincing(self) -> bool:
        """Whether there is no reason to try another noise."""
        lines = self.lines
        if (
            not self.leaves_noise
            or self.error >= LARGEST_ERROR
            or lines.order < (self.noise.rank or 0)
        ):
            return False
        linked = np.eye(lines.order) + (separations(lines) < LINK_BINS)
        return not (
            (np.linalg.matrix_power(linked, _COMB_TEETH - 1) > 0).sum(axis=1) >= _COMB_TEETH
        ).any()


def _overcharge(lines: Lines) -> float:
    """How much too high `correlated_length` prices the weakest lines, those beyond the rank.

    It takes their weights to be as large as the eigenvalues, but they are only as high as each.
    """
    count, excess = lines.sample.n_snapshots, lines.eigenvalues / lines.noise - 1
    weakest = np.sort(lines.heights)[: lines.order - len(excess), None]
    charged = np.log1p(count * excess**2 / (1 + excess))
    due = np.log1p(count * np.minimum(excess, weakest) * excess / (1 + excess))
    return float((charged - due).sum() / (1 + lines.sample.real))


def as_spread(problem: Problem, imperfect: bool) -> Explanation | None:
    """The sample as spread sources, if it has such peaks; in white noise, unless `imperfect`."""
    scene = scene_of(problem, problem.sample)
    found = all_spread(scene, problem.false_alarm, imperfect) if scene else None
    if not (found and (mixture := if_lines(found[0]))):
        return None
    noise, error = found[1].found(mixture) if found[1] else (Noise(), 0.0)
    return of_mixture(problem, mixture, noise, noise.whiten(problem.sample), error)


def of_mixture(
    problem: Problem, mixture: Mixture, noise: Noise, sample: Sample, error: float = 0.0
) -> Explanation:
    """`sample` is the problem's, whitened by that noise."""
    lines = Lines(sample, problem.tidy(np.array([part.frequency for part in mixture.parts])))
    saving = correlated_length(lines) - mixture.length
    return Explanation(lines, noise, sample, error, mixture, saving)


def with_broad_lines(
    problem: Problem, noise: Noise, points: Real, peaks: Real
) -> Explanation | None:
    """Pure lines at `points`, and broad ones near those `peaks` that need one, if any does."""
    sample = noise.whiten(problem.sample)
    if not (scene := scene_of(problem, sample)):
        return None
    lines, price = Lines(sample, points), -np.log(problem.false_alarm)
    powers = lines.weight_covariance.diagonal().real + 1e-6 * float(lines.noise)
    parts = [Part(PURE, *pair) for pair in zip(powers.tolist(), points.tolist(), strict=True)]
    parts = [part for part in parts if np.sin(part.frequency) > -1e-9 or not sample.real]
    best = Mixture(scene, parts, float(lines.noise)).fitted()
    for peak in peaks.tolist():
        best = replaced(best, [], best.length - price, near=peak) or best
    if len(best.parts) == len(parts) or not if_lines(best := pruned(best, price), np.inf):
        return None
    return of_mixture(problem, best, noise, sample)


def if_lines(mixture: Mixture | None, bins: float = _WIDEST_BINS) -> Mixture | None:
    """None if it has more parts than the array can show, or one that could be no line.

    Power that is spread over so many `bins`, or a good part of all, is noise.
    """
    if mixture is None:
        return None
    sample, parts = mixture.scene.sample, mixture.parts
    assert isinstance(sample.manifold, Line)
    widest = min(bins * 2 * np.pi, mixture.scene.span * np.pi / 2)
    is_floor = any(part.width > widest and part.shape in SPREADS for part in parts)
    is_beyond = any(abs(wrap(part.frequency)) > sample.manifold.reach for part in parts)
    is_full = len(parts) * (1 + sample.real) >= sample.n_sensors + sample.spare
    return None if is_floor or is_beyond or is_full else mixture


def scene_of(problem: Problem, sample: Sample) -> Scene | None:
    """None where lines can have no width."""
    manifold = sample.manifold
    if (
        not isinstance(manifold, Line)
        or sample.n_bins > 1
        or sample.n_sensors > MOST_ROWS
        or not problem.n_flat
    ):
        return None
    positions = manifold.geometry.positions
    return Scene(sample, positions, float(positions.min()), float(np.ptp(positions)))


def broadened(found: Explanation, problem: Problem) -> Explanation:
    """The same with `mixture`, if some of its lines are one broad line."""
    lines = found.lines
    scene = scene_of(problem, lines.sample)
    # On an imperfect array, even a plain pair may be what is left of a comb.
    link = LINK_BINS if found.error else 0
    if not (
        scene and (may_be_broad(lines, problem.false_alarm) or (separations(lines) < link).any())
    ):
        return found
    scene = scene.around(lines)
    near = Lines(scene.sample, lines.points)
    if not (
        mixture := if_lines(merged(scene, near, problem.false_alarm, imperfect=bool(found.error)))
    ):
        return found
    found = replace(found, mixture=mixture, saving=correlated_length(near) - mixture.length)
    return _with_error_left(found, mixture) if found.error else found


def _with_error_left(found: Explanation, mixture: Mixture) -> Explanation:
    """What seemed an error of the array may have been, in part or whole, the shape of its lines."""
    sample = found.whitened
    scene, lines = replace(mixture.scene, sample=sample), Lines(sample, found.lines.points)
    near = scene.around(lines)
    level = 1.0 if near.sample.spare else float(noise_level(lines, found.noise))
    whole = Mixture(near, mixture.parts, level).fitted()
    if not whole.mismatch:
        saving = correlated_length(Lines(near.sample, lines.points)) - whole.length
        return Explanation(lines, found.noise, sample, 0.0, whole, saving)
    columns = sample.seen(np.hstack([part.columns(scene)[0] for part in mixture.parts]))
    strongest = np.linalg.svd(sample.factor, full_matrices=False)[0][:, 0]
    outside = strongest - columns @ np.linalg.lstsq(columns, strongest)[0]
    return replace(found, error=min(found.error, float(np.linalg.norm(outside))))


def explain(problem: Problem, noise: Noise, start: Real, imperfect: bool) -> Explanation:
    """Find the lines in this noise; if the array may be `imperfect`, learn its error too."""
    sample = noise.whiten(problem.sample)
    size, rank = sample.n_sensors, noise.rank
    rank = min(sample.factor.shape[-1], size - 1) if rank is None else rank
    # More lines than this could match any eigenvectors, and so any errors of the array.
    most = min(problem.most_lines, max((size + rank - 1) // 2, rank, 1 + problem.paired), size - 1)
    problem = replace(problem, sample=sample, most_lines=most)
    lines = supported(problem, start)
    if not (imperfect and has_echoes(lines)):
        return Explanation(lines, noise, sample)

    level = noise_level(lines, noise)
    # Too many lines leave too little error. That is the safe side, since the test goes by the
    # residual, whereas too large an error would hide lines that are coherent with others.
    error = steering_error(lines, sample, level)
    strongest = np.argsort(-lines.heights)[: max(rank, 1)]
    lines = Lines(sample, problem.tidy(lines.points[strongest])[:most])
    error = min(4 * error, steering_error(lines, sample, level))
    for _ in range(_ERROR_ROUNDS):
        lowered = problem.on(with_steering_error(sample, level, error))
        lines, assumed = search(lowered, lines.points), error
        error = steering_error(lines, sample, level)
        if 0.8 < error / assumed < 1.25:
            break
    if error >= LARGEST_ERROR and noise.credible and noise.rank:
        lines = _one_for_each_eigenvalue(lowered, lines, sample, noise.rank)
        error = steering_error(lines, sample, level)
    return Explanation(lines, noise, sample, error)


def _one_for_each_eigenvalue(problem: Problem, lines: Lines, sample: Sample, rank: int) -> Lines:
    """More lines, where the array is too far off for the test, but the eigenvalues show them.

    Each must lie much nearer to the signal's subspace than any vector would.
    """
    signal = np.linalg.svd(sample.factor, full_matrices=False)[0][..., :rank]
    while lines.order < min(rank, problem.most_lines):
        more = problem.refit(np.concatenate((lines.points, candidates(problem, lines, 1))))
        inside = row_energies(adjoint(more.steering) @ signal) / row_energies(more.steering.mT)
        outside = sample.pooled(1 - inside) / (1 - rank / sample.n_sensors)
        if more.order <= lines.order or outside.max() > _NEARER or degenerate(more).any():
            break
        lines = more
    return lines


def noise_level(lines: Lines, noise: Noise) -> Real | float:
    """ν, without what the errors of the array leak into the residual."""
    if noise.level is not None:
        return noise.level
    count = lines.sample.n_snapshots
    echoes = (np.abs(lines.coherent_residual) ** 2).sum(axis=(-2, -1)) / lines.free_dimensions
    return (
        np.maximum(lines.level - echoes, lines.sample.rounding)
        * count
        / max(count - lines.eigenvalues.shape[-1], 1)
    )
