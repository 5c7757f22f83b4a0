"""Where a track will be: a bank of Kalman filters, each for a steady rate of change.

Nothing says how much a line wanders, or how far its estimates stray beyond their posteriors. So
each track runs a filter for every pair of those, and weighs them by how well they have predicted.
Places are in resolutions, and times in windows. A state is (…, 5, Q, D), for Q filters and D axes:
the place, the rate, their variances and their covariance.
"""

import numpy as np

from mvalse_dist.model.arrays import Real

# The variance that the rate gains in a window, and that which an estimate has beyond its own.
_WANDER, _STRAY = (
    grid.reshape(-1, 1)
    for grid in np.meshgrid([1e-12, 1e-9, 1e-6, 1e-4, 1e-2, 1], [1e-12, 0.02**2, 0.15**2])
)
# The stiffest stand still. A line that goes over a resolution in a window is smeared, and so rare.
_FIRST_RATE = np.where(_WANDER.min() < _WANDER, np.maximum(0.3**2, 10 * _WANDER), 1e-6)
PRIOR = np.where(_WANDER < 1, 1, 0.1).ravel()
PRIOR /= PRIOR.sum()
_CHANGE = 0.01  # the chance, in a window, that a line takes up another manner


def begun(places: Real, variances: Real) -> Real:
    """The states of tracks that have one line each, (K, D)."""
    state = np.zeros((len(places), 5, len(PRIOR), places.shape[1]))
    state[:, 0], state[:, 2] = places[:, None], variances[:, None] + _STRAY
    state[:, 3] = _FIRST_RATE
    return state


def predicted(state: Real, time: float) -> Real:
    """The states (T, 5, Q, D) so much later."""
    place, rate, of_place, of_rate, shared = state.swapaxes(0, 1)
    gained = _WANDER * time
    parts = (
        place + time * rate,
        rate,
        of_place + time * (2 * shared + time * (of_rate + gained / 3)),
        of_rate + gained,
        shared + time * (of_rate + gained / 2),
    )
    return np.stack(parts, axis=1)


def log_densities(state: Real, errors: Real, variances: Real) -> Real:
    """Of lines that lie `errors` (…, Q, D) from each filter's place, under that filter, (…, Q)."""
    total = state[..., 2, :, :] + _STRAY + variances
    return -(errors**2 / total + np.log(2 * np.pi * total)).sum(axis=-1) / 2


def updated(state: Real, weights: Real, errors: Real, variances: Real) -> tuple[Real, Real]:
    """The states and the filters' weights (T, Q), once each track has seen its line."""
    place, rate, of_place, of_rate, shared = state.swapaxes(0, 1)
    own = _STRAY + variances
    total = of_place + own
    parts = (
        place + of_place / total * errors,
        rate + shared / total * errors,
        of_place * own / total,
        np.maximum(of_rate - shared**2 / total, 0),
        shared * own / total,
    )
    scores = log_densities(state, errors, variances)
    weights = weights * np.exp(scores - scores.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    return np.stack(parts, axis=1), (1 - _CHANGE) * weights + _CHANGE * PRIOR
