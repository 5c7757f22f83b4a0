"""Spread sources on an array, fitted at once and with no comb first."""

from dataclasses import replace

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.refinement.broad.mixture import Mixture, Part, Scene
from mvalse_dist.refinement.broad.moves import with_best_spreads
from mvalse_dist.refinement.broad.runs import BIN
from mvalse_dist.refinement.broad.setting import Setting, fitted_together
from mvalse_dist.refinement.broad.shapes import FLAT, NORMAL, PURE
from mvalse_dist.refinement.detection import CLEAR
from mvalse_dist.refinement.sample import adjoint

_MOST_SOURCES, _HIDDEN_SOURCES = 16, 2
_NARROWEST, _WIDEST = BIN / 50, 1.5 * BIN

_Fit = tuple[Mixture, Setting | None]


def all_spread(scene: Scene, false_alarm: float, imperfect: bool) -> _Fit | None:
    """A spread source at each peak of Capon's spectrum, where their combs would fill the array.

    The setting of an `imperfect` array is learned with them.
    """
    setting, price = Setting.rough(scene) if imperfect else None, -np.log(false_alarm)
    if not (start := _at_peaks(setting.scene if setting else scene)):
        return None
    best, setting = _fitted(start, setting)
    best, setting = _without_stand_ins(best, setting)
    flat = _fitted(_with(best, [replace(part, shape=FLAT) for part in best.parts]), setting)
    best, setting = min((best, setting), flat, key=_length)
    # A faint one beside a strong one makes no peak.
    for _ in range(_HIDDEN_SOURCES + len(start.parts) - len(best.parts)):
        new, gain = _hidden(best)
        if best.mismatch < 0.01 and gain < price:
            break
        best, setting = _fitted(_with(best, [*best.parts, new]), setting)
    if _length(fewer := _without_stand_ins(best, setting)) < _length((best, setting)) + CLEAR:
        best, setting = fewer
    if best.mismatch > 0.3:
        return None
    best, setting = _simplest(with_best_spreads(best), setting, price)
    return (best, setting) if any(part.width for part in best.parts) else None


def _at_peaks(scene: Scene) -> Mixture | None:
    sample, manifold = scene.sample, scene.sample.manifold
    values, vectors = np.linalg.eigh(sample.factor @ adjoint(sample.factor))
    values = np.maximum(values, sample.rounding)
    inverse = sample.power(vectors / np.sqrt(values))
    capon = np.log(sample.energies / inverse)
    per_bin = len(capon) * manifold.bin_width / np.ptp(manifold.grid)
    smooth = scipy.ndimage.gaussian_filter1d(capon, per_bin / 4, mode="wrap")
    tops = smooth == scipy.ndimage.maximum_filter1d(smooth, int(2.5 * per_bin), mode="wrap")
    tops &= smooth > smooth.min() + CLEAR**0.5 * 2 / scene.count**0.5
    tops &= (np.sin(manifold.grid) >= 0) | (not sample.real)
    if not 0 < tops.sum() <= _MOST_SOURCES:
        return None
    powers = ((1 - 0.99 * np.exp(capon.min() - capon)) / inverse)[tops]
    places = zip(powers.tolist(), manifold.grid[tops].tolist(), strict=True)
    return Mixture(scene, [Part(NORMAL, *place, 0.0) for place in places], float(values[0]))


def _without_stand_ins(best: Mixture, setting: Setting | None) -> _Fit:
    """Until a setting is known, wide parts may stand for its errors and its colour."""
    kept = [part for part in best.parts if part.width < _WIDEST]
    if not (setting and 0 < len(kept) < len(best.parts)):
        return best, setting
    return fitted_together(_with(best, kept), setting)


def _hidden(best: Mixture) -> tuple[Part, float]:
    """A source where the mixture leaves most, and about what it gains, in nats."""
    sample, back = best.scene.sample, adjoint(best.whitener)
    seen, room = sample.power(back @ best.whitened), sample.power(back)
    top = int((seen / room).argmax())
    excess = max(seen[top] / room[top] - 1, 1e-6)
    new = Part(best.parts[0].shape, excess / room[top], float(sample.manifold.grid[top]), -0.5)
    return new, best.scene.count * (excess - np.log1p(excess)) - np.log(sample.n_sensors)


def _simplest(best: Mixture, setting: Setting | None, price: float) -> _Fit:
    """Each part in turn must be a line, and be broad."""
    # What the setting cannot explain acts as fewer snapshots.
    dispersion = 1 + best.scene.count * best.mismatch**2 * bool(setting)
    for index in reversed(range(len(best.parts))):
        part, before, after = best.parts[index], best.parts[:index], best.parts[index + 1 :]
        for simpler in [], [Part(PURE, part.power, part.frequency)]:
            margin = 0 if simpler else price * dispersion
            limit = best.length + margin
            trial = _with(best, [*before, *simpler, *after]).fitted(limit)
            rival: _Fit = trial, setting
            # A faint part may stand for an error of the setting, which must have its chance.
            if (
                setting
                and trial.parts
                and limit < trial.length
                and trial.mismatch < 0.1 + best.mismatch
            ):
                rival = fitted_together(trial, setting)
            if _length(rival) < _length((best, setting)) + margin:
                best, setting = rival
                break
    return best, setting


def _with(best: Mixture, parts: list[Part]) -> Mixture:
    return Mixture(best.scene, parts, best.noise)


def _fitted(start: Mixture, setting: Setting | None) -> _Fit:
    """A part that has shrunk to nothing has no slope to grow by, so it is given a second start."""

    def fit(mixture: Mixture, setting: Setting | None) -> _Fit:
        return fitted_together(mixture.fitted(), setting) if setting else (mixture.fitted(), None)

    best, setting = fit(start, setting)
    if all(part.width > _NARROWEST for part in best.parts):
        return best, setting
    revived = [p if p.width > _NARROWEST else replace(p, breadth=0.0) for p in best.parts]
    return min((best, setting), fit(_with(best, revived), setting), key=_length)


def _length(fit: _Fit) -> float:
    mixture, setting = fit
    return mixture.length + (setting.cost(mixture) - mixture.cost if setting else 0)
