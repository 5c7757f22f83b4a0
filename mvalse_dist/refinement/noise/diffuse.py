"""The diffuse field of any layout, at one frequency."""

from dataclasses import dataclass

import numpy as np

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.waves import Waves
from mvalse_dist.refinement.noise.families import Family
from mvalse_dist.refinement.sample import Sample


@dataclass(frozen=True)
class Diffuse(Family):
    """A white floor under a field from all directions. φ is the log of their ratio."""

    field: Real
    name = "diffuse"

    @classmethod
    def of(cls, sample: Sample) -> "Diffuse":
        assert isinstance(sample.manifold, Waves)
        return cls(sample.manifold.diffuse_field())

    def start(self, covariance: Complex) -> Real:
        return np.zeros(1)

    def __call__(self, parameters: Real) -> tuple[Complex, Complex]:
        field = np.exp(parameters[0]) * self.field
        return field + np.eye(len(field)), field[None]
