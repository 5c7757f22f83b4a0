"""Several decays in several snapshots, fitted at once and with no comb first.

Each one's skirt hides the comb of the others, and together they pass for colour or for gains.
"""

from dataclasses import replace

import numpy as np

from mvalse_dist.refinement.broad.mixture import Mixture, Part, Scene
from mvalse_dist.refinement.broad.moves import first_guess
from mvalse_dist.refinement.broad.shapes import DAMPED, PURE
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.sample import adjoint, row_energies
from mvalse_dist.refinement.whiteness import has_colour, is_uneven

_FADES = 1.5  # from the first third of the rows to the last: a third of a neper
_MOST_PARTS = 12
_ROWS_A_PART = 5  # more would match any floor
_SURE = 1e-6  # the chance of a residual that is refused as not white


def fades(scene: Scene) -> bool:
    """Whether the rows start much louder than they end."""
    energies = row_energies(scene.sample.factor)[scene.positions.argsort()]
    first, _, last = np.array_split(energies, 3)
    return len(last) > 1 and bool(first.mean() > _FADES * last.mean())


def all_damped(scene: Scene, false_alarm: float) -> Mixture | None:
    """Damped and pure lines that leave white noise, if there are such."""
    sample, price = scene.sample, -np.log(false_alarm)
    best = Mixture(scene, [], float(row_energies(sample.factor).mean()))
    most = min(sample.n_sensors // _ROWS_A_PART // (1 + sample.real), _MOST_PARTS)
    while len(best.parts) < most and (more := _with_next(best, price + np.log(sample.n_sensors))):
        best = more
    for index in reversed(range(len(best.parts))):
        best = _simplest(best, index, price)
    is_damped = any(part.breadth > 0 for part in best.parts)
    return best if is_damped and _leaves_white(best) else None


def _with_next(best: Mixture, price: float) -> Mixture | None:
    """With a decay where the mixture leaves most, if that is worth the price."""
    sample, back = best.scene.sample, adjoint(best.whitener)
    grid, heights = sample.manifold.grid, sample.power(back @ best.whitened) / sample.power(back)
    top = (heights * ((np.sin(grid) >= 0) | (not sample.real))).argmax()
    new, _ = first_guess(best, DAMPED, [], float(grid[top]))
    # A step can lower the noise tenfold, so a loud record takes many.
    trial = Mixture(best.scene, [*best.parts, new], best.noise).fitted().fitted()
    return trial if trial.length < best.length - price else None


def _simplest(best: Mixture, index: int, price: float) -> Mixture:
    """Without one part, or with it pure, unless it earns its price."""
    part, before, after = best.parts[index], best.parts[:index], best.parts[index + 1 :]
    for simpler in [], [Part(PURE, part.power, part.frequency)]:
        trial = Mixture(best.scene, [*before, *simpler, *after], best.noise)
        if (trial := trial.fitted(best.length + price)).length < best.length + price:
            return trial
    return best


def _leaves_white(mixture: Mixture) -> bool:
    """Whatever the correlation of the weights, which the mixture does not model."""
    scene, sample = mixture.scene, mixture.scene.sample
    columns = np.hstack([part.columns(scene)[0] for part in mixture.parts])
    basis, _ = np.linalg.qr(np.hstack((columns, columns.conj())) if sample.real else columns)
    residual = sample.factor - basis @ (adjoint(basis) @ sample.factor)
    level = row_energies(residual).sum() / (sample.n_sensors - basis.shape[1])
    nothing, filled = sample.manifold.grid[:0], np.hstack((residual, basis * level**0.5))
    lines = Lines(replace(sample, factor=filled), nothing)
    return not (has_colour(lines, _SURE) or is_uneven(lines, _SURE))
