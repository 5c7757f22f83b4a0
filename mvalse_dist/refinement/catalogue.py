"""Lines that were not all fitted as pure ones in one sample, and the estimate that they make."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mvalse_dist.model.arrays import Real
from mvalse_dist.model.envelopes import modulation
from mvalse_dist.model.estimate import Estimate
from mvalse_dist.model.priors import assign
from mvalse_dist.model.steering import distance, steering, wrap
from mvalse_dist.model.von_mises import VonMises, kappa_of
from mvalse_dist.refinement.broad.merging import FEW_SNAPSHOTS
from mvalse_dist.refinement.broad.mixture import Mixture
from mvalse_dist.refinement.broad.shapes import SPREADS, WANDERING
from mvalse_dist.refinement.problem import Problem
from mvalse_dist.refinement.sample import adjoint
from mvalse_dist.refinement.selection import highest


@dataclass(frozen=True)
class Entry:
    """One line; in real data, with its mirror image."""

    frequency: float
    variance: float
    power: float  # at the start of the record
    height: float  # the energy that it has over the noise around it
    width: float = 0.0
    envelope: complex = 0j
    tail: float = 0.0  # half the width of a Lorentzian with its tails, if they are random

    @property
    def is_own_mirror(self) -> bool:
        """Whether it is at 0 or π."""
        return abs(np.sin(self.frequency)) < 1e-12

    @property
    def decays(self) -> bool:
        """Whether it is damped to a width of a bin or more."""
        return self.envelope.real > np.pi

    @property
    def top_power(self) -> float:
        """At the start of the record, or in its middle if it grows."""
        return self.power * float(np.exp(max(-self.envelope.real, 0)))

    def among(self, others: Sequence["Entry"], bin_width: float) -> list["Entry"]:
        """Those of the others that are in the same peak."""
        gaps = distance([other.frequency for other in others], self.frequency)
        return [
            other
            for other, gap in zip(others, gaps, strict=True)
            if gap < bin_width + max(self.width, other.width) / 2
        ]

    def mirrored(self) -> "Entry":
        """The line at −θ that real data has with this one."""
        return replace(self, frequency=-self.frequency, envelope=self.envelope.conjugate())


def entries_of(mixture: Mixture, centre: float = 0.0, scale: float = 1.0) -> list[Entry]:
    """The parts of a mixture whose frequencies are `scale` times their offsets from `centre`."""
    scene, entries = mixture.scene, []
    variances = mixture.covariance.diagonal()[1:-1:3] / (scene.span * scale) ** 2
    for part, variance in zip(mixture.parts, variances.tolist(), strict=True):
        envelope = part.shape.envelope(part.breadth)
        columns = scene.sample.seen(part.columns(scene)[0])
        height = np.linalg.norm(columns) ** 2 / mixture.noise
        # At half its power, a line is as narrow as its top.
        width = (part.top or part).width / (scene.span * scale)
        power = (part.top or part).power * np.exp(envelope.real)
        if scene.count < FEW_SNAPSHOTS and part.shape in SPREADS:
            variance = max(variance, (width / 10) ** 2)  # so few cannot show the edges of a shape
        entry = Entry(
            centre + (part.top or part).frequency / scale, variance, power, height, width, envelope
        )
        if part.shape is WANDERING:
            entry = replace(entry, tail=part.width / 2 / (scene.span * scale))
        # A real line that overlaps its mirror image is one line, which both of them have made.
        nearest = np.pi * round(entry.frequency / np.pi)
        if scene.sample.real and abs(entry.frequency - nearest) <= max(
            width / 2, 0.2 / (scene.span * scale)
        ):
            entry = replace(entry, frequency=nearest, power=2 * power, envelope=envelope.real + 0j)
        entries.append(entry)
    return entries


def estimate_of(
    problem: Problem, entries: Sequence[Entry], positions: Real, trust: Real, exact: bool
) -> Estimate:
    """Those that stand out most, as many as there is room for. The noise is left to the caller.

    The weights are fitted by least squares, in which each row counts as `trust` says, (M,).
    With `exact`, the room is filled if it can be.
    """
    if problem.sample.real:
        entries = [*entries, *(entry.mirrored() for entry in entries if not entry.is_own_mirror)]
    frequencies = wrap([entry.frequency for entry in entries])
    heights = np.array([entry.height for entry in entries])
    keep = highest(problem, frequencies, heights)
    if exact and keep.sum() < problem.most_lines:  # a lone line at 0 or π has kept out a pair
        keep = highest(
            problem, frequencies, np.where([e.is_own_mirror for e in entries], -1, heights)
        )
    kept = [entry for entry, wanted in zip(entries, keep, strict=True) if wanted]
    found = VonMises(frequencies[keep], [kappa_of(entry.variance) for entry in kept])
    if problem.priors:
        found = _with_priors(found, assign(found, problem.priors, max(problem.n_flat, len(found))))

    envelopes = np.array([entry.envelope for entry in kept], complex)
    vectors = steering(positions, found.mean) * modulation(positions, envelopes)
    overlaps = adjoint(vectors) @ (trust[:, None] * vectors)
    estimate = Estimate(
        frequencies=found.mean,
        kappa=found.kappa,
        powers=np.array([entry.power for entry in kept]),
        gain=np.linalg.inv(overlaps + np.diag(1e-12 * overlaps.diagonal())),
        noise_variance=np.nan,
        converged=True,
        model_fits=False,
        widths=np.array([entry.width for entry in kept]),
        envelopes=envelopes if envelopes.any() else None,
        beams=trust[:, None] * vectors,
    )
    return estimate


def highest_points(problem: Problem, entries: Sequence[Entry]) -> Real:
    """The frequencies, mirror images too, of as many as there is room for, the highest first."""
    ranked = sorted(entries, key=lambda entry: -entry.height)
    return np.array(
        [entry.frequency for entry in ranked[: problem.most_lines // (1 + problem.paired)]]
    )


def _with_priors(found: VonMises, priors: VonMises) -> VonMises:
    """The product of each line's distribution and its prior."""
    product = found.kappa + priors.kappa * np.exp(1j * (priors.mean - found.mean))
    return VonMises(found.mean + np.angle(product), np.abs(product))
