"""The evidence for a few lines in a patch of bins, for many patches at once.

The bins of a snapshot are CN(0, C) with C = diag(d) + U Uᴴ. d is the floor and the lines' skirts.
U has the lines' modes, those of their neighbours, and what leaks in from afar. Shapes have a
leading axis P for the patches, which have n bins, r columns of data and room for J lines.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mvalse_dist.model.arrays import Complex, Integer, Mask, Real
from mvalse_dist.model.shape import WANDER, is_random
from mvalse_dist.refinement.records.lines import shapes_of

Responses = Callable[[Real, Integer, Integer], tuple[Complex, Real]]


@dataclass(frozen=True)
class Patches:
    """What stays fixed while the lines are fitted."""

    responses: Responses  # of shapes, with so many modes along each axis, in these patches
    data: Complex  # (P, n, r)
    noise: Real  # (P, n)
    others: Complex  # (P, Q, n), the columns of U that are not the lines' own
    count: float  # the snapshots that the data is worth
    price: float  # of a noise that is higher in one patch than the floor has it


def is_variance(size: int) -> Mask:
    """Which of the numbers in a line's row are variances, and so are fitted by their logs."""
    return np.arange(-1, size - 1) % 5 >= WANDER


def ranks_of(shapes: Real) -> Integer:
    """The modes that these lines need along each axis. (…, D, 5) → (D,)."""
    return np.where(is_random(shapes).reshape(-1, shapes.shape[-2]).any(axis=0), 3, 1)


def columns_of(
    responses: Responses, at: Integer, lines: Real, wanted: Mask, ranks: Integer
) -> tuple[Complex, Real]:
    """The modes, (P, J, R, n), and the skirts, (P, J, n), of the wanted lines, and else 0."""
    some = lines[wanted]
    found, rest = responses(shapes_of(some), ranks, at[wanted.nonzero()[0]])
    columns = np.zeros((*wanted.shape, *found.shape[1:]), complex)
    skirts = np.zeros((*wanted.shape, found.shape[2]))
    columns[wanted], skirts[wanted] = found * np.sqrt(some[:, :1, None]), rest * some[:, :1]
    return columns, skirts


class Evidence:
    """Of the lines, (P, J, 1 + 5D), in the patches that `at` picks. One of no energy is absent.

    The noise of each is so many `times` the floor, (P,).
    """

    def __init__(self, patches: Patches, at: Integer, lines: Real, times: Real) -> None:
        self.patches, self.lines, self._at = patches, lines, at
        self._ranks = ranks_of(shapes_of(lines))
        self.columns, self.skirts = columns_of(
            patches.responses, at, lines, lines[..., 0] > 0, self._ranks
        )
        noise = patches.noise[at] * times[:, None]
        variances = noise + self.skirts.sum(axis=1)
        self._scale = variances**-0.5
        own = self.columns.reshape(len(at), -1, variances.shape[1])
        self._all = np.concatenate((own, patches.others[at]), axis=1) * self._scale[:, None]
        adjoint, eye = self._all.conj(), np.eye(self._all.shape[1])
        precision = adjoint @ self._all.mT * (1 + 1e-14 * eye) + eye
        # A line at 0 is its own mirror image, and an inverse would lose the digits of their sum.
        self._filter = np.linalg.solve(precision, adjoint)
        self.residual, weights = self._split(patches.data[at] * self._scale[..., None])
        self.weights = weights[:, : own.shape[1]].reshape(*self.columns.shape[:3], -1)
        self._left = np.vecdot(self.residual, self.residual).real
        log_det = np.linalg.slogdet(precision)[1] + np.log(variances / patches.noise[at]).sum(
            axis=1
        )
        misfit = self._left.sum(axis=1) + np.vecdot(weights, weights).real.sum(axis=1)
        self.cost = patches.count * (log_det + misfit) + patches.price * (times > 1)
        self._spare = 1 - np.einsum("pqn,pqn->pn", self._filter, self._all).real
        shares = noise / variances
        free = np.vecdot(shares, self._spare.clip(0)) + 1e-9
        better = np.maximum(times * np.vecdot(shares, self._left) / free, 1)
        pays = patches.count * free * (better - 1 - np.log(better)) > patches.price
        self.times = np.where(pays, better, 1)  # for the next step
        self.hope = (
            patches.count * free * (times / self.times - 1 - np.log(times / self.times)).clip(0, 9)
        )

    def _split(self, whitened: Complex) -> tuple[Complex, Complex]:
        """The residual and the weights, whose energies add up to xᴴC⁻¹x without cancelling."""
        weights = self._filter @ whitened
        return whitened - self._all.mT @ weights, weights

    def slopes(self, owners: Integer, kinds: Integer, used: Mask) -> tuple[Real, Real]:
        """The gradient, (P, A), and Gauss and Newton's curvature, (P, A, A), of the cost.

        Parameter a is number `kinds[a]` in the row of line `owners[a]`.
        """
        rows, (count, room, rank, size) = np.arange(len(owners))[:, None], self.columns.shape
        lines, own, skirts = (x[rows, owners] for x in (self.lines, self.columns, self.skirts))
        logs = is_variance(lines.shape[-1])
        nudges = np.where(logs[kinds], 1e-3, 1e-5)[..., None]
        moved = lines + nudges * np.where(logs, lines, 1) * np.eye(len(logs))[kinds]
        turned, widened = columns_of(
            self.patches.responses, self._at, moved, used & (kinds > 0), self._ranks
        )
        by_energy = used & (kinds == 0)
        turned[by_energy], widened[by_energy] = own[by_energy] * 1.0005, skirts[by_energy] * 1.001
        per_step = used[..., None] / nudges * self._scale[:, None]
        turned -= own
        # A turn of a mode's phase changes nothing, and must not pass for curvature.
        phase = np.vecdot(own, turned).imag / (np.vecdot(own, own).real + 1e-300)
        turned = (turned - 1j * phase[..., None] * own) * per_step[:, :, None]
        widened = (widened - skirts) * per_step * self._scale[:, None]

        weights = self.weights.reshape(count, room * rank, -1)
        pulls = self._filter[:, : room * rank] - weights @ self.residual.conj().mT
        pulls = pulls.reshape(self.columns.shape)[rows, owners]
        spare = self._spare
        gradient = 2 * np.einsum("parn,parn->pa", pulls, turned).real
        gradient += np.vecdot(widened, (spare - self._left)[:, None])

        # How each parameter moves the lines' signal, in each column of the data.
        weights = self.weights[rows, owners] * np.where(logs[kinds], 2, 2**0.5)[..., None, None]
        if weights.shape[-1] < rank:
            turned = weights.mT @ turned
            weights = np.broadcast_to(np.eye(rank := turned.shape[2]), (*owners.shape, rank, rank))
        parts = np.concatenate(self._split(turned.reshape(count, -1, size).mT), axis=1)
        weights = weights.reshape(count, parts.shape[2], -1)
        curvature = ((parts.conj().mT @ parts) * (weights.conj() @ weights.mT)).real
        curvature = curvature.reshape(count, -1, rank, owners.shape[1], rank).sum(axis=(2, 4))
        curvature += (widened * (self._left * spare.clip(0))[:, None]) @ widened.mT
        return self.patches.count * gradient, self.patches.count * curvature
