"""Priors are a set: which of them belongs to which line."""

import numpy as np
from numpy.typing import ArrayLike

from mvalse_dist.model.arrays import Mask, Real
from mvalse_dist.model.steering import distance
from mvalse_dist.model.von_mises import VonMises, log_normaliser

# A prior says that a line is expected there. That it is absent while an unforeseen line stands
# right beside it is unlikely, so a line keeps its prior until they are about five σ apart.
_UNFORESEEN_LOG_ODDS = -9.0


def expectation(kappa: Real) -> Real:
    """The log odds, before the data, that a line has a prior of this concentration."""
    return np.where(kappa > 0, 0.0, _UNFORESEEN_LOG_ODDS)


def overlap(mean: ArrayLike, kappa: ArrayLike, other_mean: Real, other_kappa: Real) -> Real:
    """ln ∫ VM(θ; μ, κ)·VM(θ; μ′, κ′) dθ: how well two distributions agree. All broadcast."""
    total = np.add(kappa, other_kappa)
    tension = 4 * np.multiply(kappa, other_kappa) * np.sin((mean - other_mean) / 2) ** 2
    joint = np.sqrt(np.maximum(total**2 - tension, 0))
    # κ + κ′ − κ_joint, in a form that keeps its digits at any κ.
    loss = tension / np.maximum(total + joint, 1e-300)
    return log_normaliser(kappa) + log_normaliser(other_kappa) - log_normaliser(joint) - loss


def assign(lines: VonMises, priors: VonMises, n_flat: int) -> VonMises:
    """The prior of each line, none used twice; up to `n_flat` lines may take the flat one."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    flat = np.zeros(min(n_flat, len(lines)))
    means, kappas = np.append(priors.mean, flat), np.append(priors.kappa, flat)
    agreement = overlap(lines.mean[:, None], lines.kappa[:, None], means, kappas)
    agreement += expectation(kappas)
    # The logarithm keeps one hopeless pair from drowning the differences between the others.
    _, chosen = linear_sum_assignment(np.log1p(agreement.max(initial=0) - agreement))
    return VonMises(means[chosen], kappas[chosen])


def unclaimed(priors: VonMises, lines: VonMises) -> Mask:
    """The priors that none of the lines stands on."""
    agreement = overlap(lines.mean[:, None], lines.kappa[:, None], priors.mean, priors.kappa)
    return agreement.max(axis=0, initial=-np.inf) < log_normaliser(0) + _UNFORESEEN_LOG_ODDS


def with_mirrors(priors: VonMises) -> VonMises:
    """The priors, and −μ for each μ that lacks it: in real data a tone is a ± pair of lines."""
    lonely = distance(-priors.mean[:, None], priors.mean).min(axis=1, initial=np.pi) > priors.std
    return VonMises(
        np.append(priors.mean, -priors.mean[lonely]), np.append(priors.kappa, priors.kappa[lonely])
    )
