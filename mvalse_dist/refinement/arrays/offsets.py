"""A fixed offset on each channel, told apart from lines whose weights are constant."""

from dataclasses import replace

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Complex
from mvalse_dist.refinement.arrays.problem import Problem
from mvalse_dist.refinement.arrays.search import best_lines
from mvalse_dist.refinement.arrays.split import Split
from mvalse_dist.refinement.noise.evenness import evenness
from mvalse_dist.refinement.noise.model import Noise
from mvalse_dist.refinement.sample import Sample, adjoint


def without_offsets(problem: Problem, sample: Sample, mean: Complex) -> Sample | None:
    """The sample less that part of its `mean` which is no line; None if that part is chance."""
    if not sample.shows_its_noise:
        return None
    size, count, half = sample.n_sensors, sample.n_snapshots, 0.5 if sample.real else 1
    scatter = sample.factor @ adjoint(sample.factor) - np.outer(mean, mean.conj())
    values, vectors = np.linalg.eigh(scatter.real if sample.real else scatter)
    values = np.maximum(values, sample.rounding)
    whitener = adjoint(vectors / np.sqrt(values))

    def is_chance(offsets: Complex) -> bool:
        energy = float(np.linalg.norm(whitener @ offsets)) ** 2  # Hotelling's statistic
        chance = scipy.special.betainc((count - size) * half, size * half, 1 / (1 + energy))
        return bool(chance > problem.false_alarm / 10)

    if is_chance(mean):
        return None
    # The mean is one snapshot, in which the offsets are the noise.
    alone = replace(sample, factor=mean[:, None].astype(complex), n_snapshots=1)
    basis = best_lines(problem, Split(alone, evenness(alone, Noise()))).lines.basis
    steady = basis @ (adjoint(basis) @ mean)
    if is_chance(mean - steady):
        return None
    factor = np.column_stack([vectors * np.sqrt(values), steady.real if sample.real else steady])
    return replace(sample, factor=factor.astype(complex))
