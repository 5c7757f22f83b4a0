"""Spread sources on an array, fitted at once and with no comb first."""

from dataclasses import replace

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.refinement.broad.mixture import Mixture, Part, Scene
from mvalse_dist.refinement.broad.moves import with_best_spreads
from mvalse_dist.refinement.broad.shapes import FLAT, NORMAL, PURE
from mvalse_dist.refinement.detection import CLEAR
from mvalse_dist.refinement.sample import adjoint

_MOST_SOURCES, _HIDDEN_SOURCES = 16, 2


def all_spread(scene: Scene, false_alarm: float) -> Mixture | None:
    """A spread source at each peak of Capon's spectrum, where their combs would fill the array."""
    sample, price = scene.sample, -np.log(false_alarm)
    manifold, (values, vectors) = (
        sample.manifold,
        np.linalg.eigh(sample.factor @ adjoint(sample.factor)),
    )
    values = np.maximum(values, sample.rounding)
    capon = -np.log(sample.power(vectors / np.sqrt(values)))
    per_bin = len(capon) * manifold.bin_width / np.ptp(manifold.grid)
    smooth = scipy.ndimage.gaussian_filter1d(capon, per_bin / 4, mode="wrap")
    tops = smooth == scipy.ndimage.maximum_filter1d(smooth, int(2.5 * per_bin), mode="wrap")
    tops &= smooth > smooth.min() + CLEAR**0.5 * 2 / scene.count**0.5
    tops &= (np.sin(manifold.grid) >= 0) | (not sample.real)
    if not 0 < tops.sum() <= _MOST_SOURCES:
        return None
    powers = np.exp(capon[tops]) - np.exp(capon.min()) * 0.99
    places = zip(powers.tolist(), manifold.grid[tops].tolist(), strict=True)
    best = Mixture(
        scene, [Part(NORMAL, *place, 0.0) for place in places], float(values[0])
    ).fitted()
    flat = Mixture(scene, [replace(part, shape=FLAT) for part in best.parts], best.noise).fitted()
    best = min(best, flat, key=lambda mixture: mixture.length)
    for _ in range(_HIDDEN_SOURCES):  # a faint one beside a strong one makes no peak
        if best.mismatch < 0.01:
            break
        inverse = adjoint(best.whitener) @ best.whitened
        seen, room = sample.power(inverse), sample.power(adjoint(best.whitener))
        top = int((seen / room).argmax())
        power = max(seen[top] / room[top] - 1, 0.01) / room[top]
        new = Part(best.parts[0].shape, power, float(manifold.grid[top]), -0.5)
        best = Mixture(scene, [*best.parts, new], best.noise).fitted()
    if best.mismatch > 0.3:
        return None
    best = with_best_spreads(best)
    for index in reversed(range(len(best.parts))):  # each in turn must be a line, and be broad
        part, before, after = best.parts[index], best.parts[:index], best.parts[index + 1 :]
        for simpler in [], [Part(PURE, part.power, part.frequency)]:
            limit = best.length + (0 if simpler else price)
            trial = Mixture(scene, [*before, *simpler, *after], best.noise).fitted(limit)
            if trial.length < limit:
                best = trial
                break
    return best if any(part.width for part in best.parts) else None
