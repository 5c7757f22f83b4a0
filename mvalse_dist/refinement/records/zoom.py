"""A few bins of a long record, as a small array with the same lines.

Once the middle of the bins is shifted to 0, their lines are slow waves, which polynomials of a low
degree hold exactly. Gauss's quadrature for the record's positions turns the coefficients of those
into the samples of a few virtual sensors, gaps and uneven times and all.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from mvalse_dist.model.arrays import Complex, Mask, Real
from mvalse_dist.model.geometry import Geometry
from mvalse_dist.model.line import Line
from mvalse_dist.refinement.broad.mixture import Scene
from mvalse_dist.refinement.records.spectra import Spectra
from mvalse_dist.refinement.sample import Sample, adjoint

REACH_BINS = 10
# A search keeps the lines that are clear of its ends, and is trusted a little less far.
OWNED_BINS, SEARCHED_BINS = REACH_BINS - 2, REACH_BINS - 3
_NODES = 48  # hold a line at that reach to 1e-6
_NEAR_BINS = 24  # from further off, noise leaks in only through the ends of the record
_OWN_SHARE = 0.8  # of its noise that a dimension must have from within the reach
_FEWEST_DIMENSIONS = 12


class _Bins(Line):
    @property
    def order_of_rows(self) -> None:  # type: ignore[override]
        return None


@dataclass(frozen=True)
class Zoom:
    """The virtual array of a record. Its frequencies are offsets, times `scale`."""

    spectra: Spectra

    @cached_property
    def scale(self) -> float:
        """The record's positions to one of the virtual array."""
        return float(np.ptp(self.spectra.geometry.positions)) / _NODES

    @cached_property
    def near(self) -> Real:
        """The offsets, in points of the grid, at which `scene` takes the noise one by one."""
        reach = round(_NEAR_BINS * self.spectra.points_a_bin)
        return np.arange(-reach, reach + 1)

    @cached_property
    def own(self) -> Mask:
        """Those of `near` that the search reaches."""
        return np.abs(self.near) <= (REACH_BINS + 0.5) * self.spectra.points_a_bin

    def scene(
        self, shifted: Complex, whole: Sample, near: Real, far: Real, count: float, spare: int
    ) -> tuple[Scene, Complex]:
        """The whitened sample of the bins around 0 of `shifted`, (M, r), and its r columns.

        `near` is the spectrum of their noise at `self.near`, and `far` that on the whole grid.
        """
        basis, nodes, roots = self._quadrature
        waves, edges, bands = self._leaks
        own = self.own
        inside = (waves[:, own] * near[own]) @ adjoint(waves[:, own])
        noise = inside + (waves[:, ~own] * near[~own]) @ adjoint(waves[:, ~own])
        for side, matrices in (far, bands), (np.roll(far[::-1], 1), bands.conj()):
            means = np.add.reduceat(side[: edges[-1]], edges[:-1]) / np.diff(edges)
            noise += np.tensordot(means, matrices, 1)
        real = np.isrealobj(shifted)
        if real:
            inside, noise = inside.real, noise.real
        noise += np.eye(len(noise)) * (1e-13 * noise.trace().real)
        # Only the dimensions that the rest of the spectrum hardly leaks into are kept.
        whitener = np.linalg.inv(np.linalg.cholesky(noise))
        shares, vectors = np.linalg.eigh(whitener @ inside @ adjoint(whitener))
        kept = max(int((shares > _OWN_SHARE * shares[-1]).sum()), _FEWEST_DIMENSIONS)
        whitener = adjoint(vectors[:, -kept:]) @ whitener

        shifted = np.ascontiguousarray(shifted)
        virtual = basis @ shifted if real else (basis @ shifted.view(float)).view(complex)
        factor = (whitener @ virtual).astype(complex)
        if factor.shape[1] > kept:
            factor = adjoint(np.linalg.qr(adjoint(factor)).R)
        rounding = whole.rounding / near[own].min() + 1e-12 * float(np.linalg.norm(factor)) ** 2
        sample = Sample(factor, count, self._manifold, rounding, real, whitener * roots, spare)
        return Scene(sample, nodes, -_NODES / 2, _NODES), whitener @ virtual

    @cached_property
    def _manifold(self) -> Line:
        return _Bins(Geometry(self._quadrature[1]), 2 * np.pi * REACH_BINS / _NODES)

    @cached_property
    def _quadrature(self) -> tuple[Real, Real, Real]:
        """An orthonormal basis, a row for each node; the nodes; and the roots of their weights."""
        positions = self.spectra.geometry.positions
        along = (positions - positions.min()) / self.scale - _NODES / 2
        polynomials = np.empty((_NODES, len(along)))
        polynomials[0] = len(along) ** -0.5
        for degree in range(1, _NODES):  # Lanczos
            new = along * polynomials[degree - 1]
            for earlier in polynomials[max(degree - 2, 0) : degree], polynomials[:degree]:
                new -= (earlier @ new) @ earlier
            polynomials[degree] = new / np.linalg.norm(new)
        nodes, rotation = np.linalg.eigh((polynomials * along) @ polynomials.T)
        basis = rotation.T @ polynomials
        return basis, nodes, basis.sum(axis=1)

    @cached_property
    def _leaks(self) -> tuple[Complex, Real, Complex]:
        """How noise reaches the nodes: from each near point, and from each octave beyond."""
        size, reach = self.spectra.size, int(self.near[-1])
        waves = self.spectra.transform(self._quadrature[0].T).conj() / size**0.5
        edges = [reach + 1]
        while edges[-1] <= size // 2:
            edges.append(min(2 * edges[-1], size // 2 + 1))
        near = np.hstack([waves[:, reach:0:-1].conj(), waves[:, : reach + 1]])
        waves[:, -1] /= 2**0.5  # π is on both sides
        octaves = [waves[:, low:high] for low, high in pairwise(edges)]
        return near, np.array(edges), np.array([octave @ adjoint(octave) for octave in octaves])
