"""Learning a noise, by Fisher scoring on what lies outside the signal's subspace.

In many snapshots that subspace is the one of the highest eigenvalues, so the array need not be
trusted. In few, it is that of the lines which have been found.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.options import Options
from mvalse_dist.refinement.noise.evenness import PART_PRICE, Evenness, evenness, noise_price
from mvalse_dist.refinement.noise.families import Family, Known, colours
from mvalse_dist.refinement.noise.model import Noise
from mvalse_dist.refinement.sample import Sample, adjoint, row_energies

_MOST_STEPS = 20


@dataclass(frozen=True)
class Menu:
    """The noises that the caller allows."""

    asked: str = "auto"  # as `fit` has it
    sensors: bool = True  # whether the rows are channels, each of which may have its own noise
    variances: Real | None = None  # of each sensor, that are as likely as equal ones
    coloured: bool = True

    @classmethod
    def of(cls, options: Options) -> "Menu":
        """Noise that came in after the caller's gains has been divided by them."""
        variances = None if options.gains is None else np.abs(options.gains) ** -2.0
        return cls(options.noise, not options.temporal, variances)

    def plain(self, sample: Sample) -> Iterator[Noise]:
        """Those that have nothing to learn."""
        yield Noise()
        if self.variances is not None and self.asked == "auto":
            known = Known(np.diag(self.variances[sample.rows]))
            yield Noise(known, np.zeros(0))

    def kinds(self, sample: Sample) -> Iterator[list[tuple[Family | None, bool]]]:
        """A family, and whether the sensors differ, in groups: the cheapest to try come first."""
        unequal = self.asked == "unequal" or (self.asked == "auto" and self.sensors)
        unequal &= sample.n_snapshots * sample.n_bins > 2 or self.asked == "unequal"
        if unequal:
            yield [(None, True)]
        if self.asked in ("auto", "coloured") and self.coloured:
            for group in colours(sample):
                for differ in (False, True)[: 1 + unequal]:
                    yield [(family, differ) for family in group]


class _Outside(NamedTuple):
    """What a whitened sample holds outside its signal."""

    cost: float
    worth: float
    projector: Complex  # (…, M, M)
    deviation: Complex  # of its covariance there from a multiple of I, relative to that


def learn(
    sample: Sample, kind: tuple[Family | None, bool], rival: Noise, signal: Complex | None = None
) -> Noise | None:
    """The likeliest noise of a kind, beside the columns of `signal` if they are given.

    In few snapshots, it is given up once it cannot catch up with the `rival`.
    """
    outside: Callable[[Noise], _Outside] = partial(_under_the_highest, sample)
    rest = sample
    if signal is not None:
        outside, basis = partial(_beside, sample, signal), np.linalg.qr(signal)[0]
        left = sample.factor - basis @ (adjoint(basis) @ sample.factor)
        rest = replace(sample, factor=left / np.sqrt(row_energies(left).mean() + 1e-300))
    noise = rival if kind == rival.kind else _start(rest, *kind)
    seen, target = outside(noise), np.inf
    if not sample.shows_its_noise:
        target = outside(rival).cost + PART_PRICE * (noise is rival)
    for _ in range(_MOST_STEPS):
        colour, sizes, gain = _step(noise, seen, sample.n_bins)
        if gain * seen.worth < max(0.1, (seen.cost - target) / 4):
            break
        for share in 1, 0.3, 0.05:
            moved = replace(
                noise,
                parameters=None if noise.parameters is None else noise.parameters + share * colour,
                sizes=None if noise.sizes is None else noise.sizes + share * sizes,
            )
            if (after := outside(moved)).cost < seen.cost:
                break
        else:
            break
        noise, seen, before = moved, after, seen
        if before.cost - seen.cost < 0.1 + 1e-3 * sample.n_sensors**2 * sample.shows_its_noise:
            break
    return noise if seen.cost < target else None


def blind_noises(sample: Sample, menu: Menu, best: Evenness) -> Iterator[Evenness]:
    """Noises that are learned without lines, until one leaves the low eigenvalues even."""
    for number, group in enumerate(menu.kinds(sample)):
        exact = best.worth == sample.n_snapshots and 2 * best.rank.mean() < sample.n_sensors
        if number > 2 * menu.sensors and not sample.shows_its_noise and best.noise.family is None:
            return
        if exact and number and not best.noise.white and sample.shows_its_noise:
            return
        for kind in group:
            if kind[0] and kind[0].detailed and best.noise.family is None:
                continue  # it is slow to learn, and no coarse colour has paid
            if noise := learn(sample, kind, best.noise):
                yield (found := evenness(sample, noise))
                best = min(best, found, key=lambda each: each.blind_cost)


def own_powers(sample: Sample) -> Real:
    """What the others cannot predict of each sensor, (…, M); in few snapshots, all of its power."""
    if not sample.shows_its_noise:
        return row_energies(sample.factor) + sample.rounding
    return 1 / np.linalg.inv(_loaded(sample)).diagonal(axis1=-2, axis2=-1).real


def _loaded(sample: Sample) -> Complex:
    """S, with a floor that makes it safe to invert."""
    return sample.covariance + (1e-13 if sample.shows_its_noise else 0.3) * np.eye(sample.n_sensors)


def _start(sample: Sample, family: Family | None, unequal: bool) -> Noise:
    covariance, sizes = _loaded(sample), None
    if unequal:
        sizes = sample.pooled(np.log(own_powers(sample))) / 2 * sample.shows_its_noise
        sizes -= sizes.mean()
        covariance = covariance * np.exp(-sizes[:, None] - sizes)
    return Noise(family, None if family is None else family.start(covariance), sizes)


def _under_the_highest(sample: Sample, noise: Noise) -> _Outside:
    found = evenness(sample, noise)
    standing = found.standing[..., : found.vectors.shape[-1]]
    if noise.sizes is not None:  # what stands out on one sensor alone is that sensor's noise
        standing = standing & (np.abs(found.vectors).max(axis=-2) < 0.9)
    lower = found.vectors * ~standing[..., None, :]
    heights = (found.values / found.level[..., None])[..., None, : lower.shape[-1]]
    higher = found.vectors - lower
    projector = np.eye(sample.n_sensors) - higher @ adjoint(higher)
    if sample.shows_its_noise:  # in logarithms, one that should have stood out pulls little
        deviation = (lower * np.log(heights)) @ adjoint(lower)
    else:
        deviation = (lower * heights) @ adjoint(lower) - projector
    return _Outside(found.blind_cost, found.worth, projector, deviation)


def _beside(sample: Sample, signal: Complex, noise: Noise) -> _Outside:
    basis, triangle = np.linalg.qr(noise.whiten(signal))
    projector = np.eye(sample.n_sensors) - basis @ adjoint(basis)
    residual, free = projector @ noise.whiten(sample.factor), sample.n_sensors - basis.shape[-1]
    level = row_energies(residual).sum(axis=-1) / free + sample.rounding + 1e-30
    volume = np.log(np.abs(triangle.diagonal(axis1=-2, axis2=-1)) ** 2 + 1e-300).sum()
    cost = sample.n_snapshots * (free * np.log(level).sum() + volume)
    cost += noise_price(sample, noise)
    deviation = residual @ adjoint(residual) / level[..., None, None] - projector
    return _Outside(float(cost), sample.n_snapshots, projector, deviation)


def _step(noise: Noise, seen: _Outside, n_bins: int) -> tuple[Real, Real, float]:
    """For the family's parameters and for the sizes; and the gain that it promises a snapshot."""
    (matrix, slopes), whitener = noise.matrices, noise.whitener
    assert whitener is not None
    scale = np.linalg.trace(whitener @ matrix @ adjoint(whitener)).real / matrix.shape[-1]
    whitener = whitener / np.sqrt(scale)[..., None, None]
    inverse = adjoint(whitener) @ seen.projector @ whitener
    pull = adjoint(whitener) @ seen.deviation @ whitener
    slopes = np.concatenate((slopes, matrix[..., None, :, :]), axis=-3)  # the level is free too
    turned = inverse[..., None, :, :] @ slopes
    flat = (*turned.shape[:-2], -1)
    own = (turned.reshape(flat) @ turned.mT.reshape(flat).mT).real
    own += np.eye(own.shape[-1]) * (1 / seen.worth + 1e-9 * own)
    gradient = np.einsum("...aij,...ji->...a", slopes, pull).real
    step = np.linalg.solve(own, gradient[..., None])[..., 0]
    gain, sizes = float((step * gradient).sum()), np.zeros(0)
    if noise.sizes is not None:  # the bins share them, so each bin's own parameters are eliminated
        back = matrix @ inverse
        shared = 2 * (inverse * (back @ matrix).mT + back * back.mT).real
        cross = 2 * np.einsum("...ami,...im->...am", matrix[..., None, :, :] @ turned, inverse).real
        follow = np.linalg.solve(own, cross)
        shared = (shared - cross.mT @ follow).reshape(n_bins, *shared.shape[-2:]).sum(axis=0)
        slope = 2 * np.vecdot(matrix.conj(), pull.mT).real - (step[..., None, :] @ cross)[..., 0, :]
        ridge = 4 / seen.worth
        slope = slope.reshape(n_bins, -1).sum(axis=0) - ridge * noise.sizes
        sizes = np.linalg.solve(shared + (ridge + 1e-9) * np.eye(len(slope)), slope)
        gain += float(sizes @ slope)
        sizes = np.clip(sizes - sizes.mean(), -0.7, 0.7)
        step = step - follow @ sizes
    step = step[..., :-1]
    return step / np.abs(step).max(axis=-1, keepdims=True, initial=1), sizes, gain / 2
