"""The noise of a band: Q_b = a_b·D + c_b·Γ_b + Λ_b in bin b.

D holds a variance for each sensor, and is shared by the bins. Γ is the diffuse field, as which
reverberation arrives. Λ is what the sources smear, since a bin holds more than one frequency.
"""

from dataclasses import dataclass, replace

import numpy as np

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.waves import Waves
from mvalse_dist.refinement import channels
from mvalse_dist.refinement.band.levels import Fit, Levels, incoherent_level, unevenness
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.noise.model import Noise
from mvalse_dist.refinement.sample import Sample, adjoint, row_energies
from mvalse_dist.refinement.whiteness import LEVEL

_NOISY = 5  # times the usual; a sensor at the rim is less predictable, but not by so much
_WIDE_SKY = 300  # an area of some hundred beams
_NEAR_PAIRS = 0.1  # a source that is yet to be found loses this share of its height to the glow


@dataclass(frozen=True)
class Field:
    """Which noises may be there."""

    unequal: bool | None  # None leaves it to the data
    diffuse: bool | None
    widths: Real | float  # of each bin, as a share of its frequency


class Learner:
    """Learns the noise that some lines leave, each time from where the last time ended."""

    def __init__(self, sample: Sample, field: Field) -> None:
        assert isinstance(sample.manifold, Waves)
        self.sample, self.manifold, self.field = sample, sample.manifold, field
        self._diffuse_field = self.manifold.diffuse_field()
        ones = np.ones(sample.n_bins)  # each bin has unit power
        variances = np.ones(sample.n_sensors)
        # One very noisy channel leaves every stage so uneven that no test would tell.
        own = np.exp(np.log(channels.own_powers(sample)).mean(axis=0))
        if field.unequal is not False and (noisy := own > _NOISY * np.median(own)).any():
            variances[noisy] = own[noisy] / np.median(own)
            self.field = replace(field, unequal=True)
        self._last = Levels(ones, 0 * ones, variances / variances.mean())

    def __call__(self, near: Lines) -> Noise:
        """The noise beside lines at these points, with only those parts that it needs."""
        sample, field = self.sample, self.field
        smear = self.manifold.dispersion(near.points) * np.reshape(field.widths, (-1, 1, 1))
        known = smear @ near.weight_covariance @ adjoint(smear)
        # The powers of lines that nearly coincide can cancel, and leave their rounding.
        size = np.abs(near.weight_covariance).sum(axis=(1, 2)) * row_energies(smear).sum(axis=1)
        known += 1e-12 * size[:, None, None] * np.eye(sample.n_sensors)
        fit = Fit(sample, near.points, self._diffuse_field, known)
        levels, lines = self._best(fit, self._last)
        self._last = levels

        # Reverberation is coherent in part, and in few dimensions a diffuse field can match the
        # rest of it. So in a room, all the residual counts.
        mismatch = 2 * unevenness(lines, whole=levels.reverberant) ** 0.5  # eigenvalues spread so
        root = np.linalg.inv(lines.sample.seen(np.eye(sample.n_sensors)))
        shape, level = root @ adjoint(root), incoherent_level(lines)
        colour = "diffuse" if levels.diffuse.any() else None
        if mismatch and field.diffuse is not False and self.manifold.extent[1] > _WIDE_SKY:
            shape, colour = self._with_glow(shape, root, lines, level), "diffuse"
        scale = levels.white + levels.diffuse + sample.rounding  # the smear is no noise
        return Noise(
            shape=shape / scale[:, None, None],
            unequal=levels.unequal,
            colour=colour,
            level=level * scale,
            rank=lines.order,
            mismatch=mismatch,
        )

    def _best(self, fit: Fit, start: Levels) -> tuple[Levels, Lines]:
        field = self.field
        diffuse = field.diffuse is not False
        # Unequal sensors are tried where they were needed before, or where all else fails.
        unequal = bool(field.unequal) or start.unequal
        levels, lines, chances = fit.run(start, unequal, diffuse)
        untried = field.unequal is None and not unequal
        if untried and not (lines.order and levels.reverberant) and unevenness(lines):
            unequal = True
            levels, lines, chances = fit.run(levels, unequal, diffuse)
        tried = unequal, diffuse
        diffuse = bool(field.diffuse or (diffuse and chances[1] < LEVEL))
        enough = lines.free_dimensions > 2 or not diffuse  # of dimensions, to learn both
        unequal = bool(field.unequal or (unequal and chances[0] < LEVEL and enough))
        if (unequal, diffuse) != tried:
            variances = levels.variances if unequal else np.ones_like(levels.variances)
            start = Levels(levels.white, levels.diffuse * diffuse, variances)
            levels, lines, _ = fit.run(start, unequal, diffuse)
        return levels, lines

    def _with_glow(self, shape: Complex, root: Complex, lines: Lines, level: Real) -> Complex:
        """Q, with whatever else is spread over many beams: only near sensors have it in common."""
        positions = self.manifold.positions
        distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
        reach = np.quantile(distances[distances > 0], _NEAR_PAIRS)
        left, spanned = root @ lines.residual, root @ lines.basis
        seen = left @ adjoint(left) / level[:, None, None] + spanned @ adjoint(spanned)
        taper = np.exp(-((distances / reach) ** 2))
        return seen * taper + 1e-6 * shape
