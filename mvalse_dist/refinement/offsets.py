"""A fixed offset on each channel, told apart from lines whose weights are constant."""

from dataclasses import replace

import numpy as np

from mvalse_dist.model.arrays import Complex
from mvalse_dist.refinement.noise.learning import shows_its_noise
from mvalse_dist.refinement.problem import Problem
from mvalse_dist.refinement.sample import Sample, adjoint
from mvalse_dist.refinement.search import search
from mvalse_dist.refinement.whiteness import LEVEL, gamma_tail


def without_offsets(problem: Problem, mean: Complex) -> Sample | None:
    """The sample less that part of its `mean` which is no line; None if that part is chance."""
    sample = problem.sample
    if not shows_its_noise(sample):
        return None
    size, count = sample.n_sensors, sample.n_snapshots
    scatter = sample.factor @ adjoint(sample.factor) - np.outer(mean, mean.conj())
    values, vectors = np.linalg.eigh(scatter.real if sample.real else scatter)
    values = np.maximum(values, sample.rounding)
    whitener = adjoint(vectors / np.sqrt(values))

    def is_chance(offsets: Complex) -> bool:
        energy = (count - size) * float(np.linalg.norm(whitener @ offsets)) ** 2
        return gamma_tail(energy, size, size * (2 if sample.real else 1)) > LEVEL

    if is_chance(mean):
        return None
    # The mean is one snapshot, in which the offsets are the noise.
    alone = replace(sample, factor=mean[:, None].astype(complex), n_snapshots=1)
    offsets = search(problem.on(alone), sample.manifold.grid[:0]).residual[:, 0]
    if is_chance(offsets):
        return None
    steady = (mean - offsets).real if sample.real else mean - offsets
    factor = np.column_stack([vectors * np.sqrt(values), steady]).astype(complex)
    return replace(sample, factor=factor)
