"""Several decays, fitted at once and with no comb first.

Each one's skirt hides the comb of the others, and together they pass for colour or for gains.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mvalse_dist.model.arrays import Complex
from mvalse_dist.refinement.broad.mixture import Mixture, Part, Scene
from mvalse_dist.refinement.broad.moves import first_guess
from mvalse_dist.refinement.broad.shapes import DAMPED, PURE
from mvalse_dist.refinement.choice import Choice
from mvalse_dist.refinement.conclusion import BEYOND_DOUBT
from mvalse_dist.refinement.explanation import Explanation, if_lines, of_mixture, scene_of
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.noise.beside_lines import likeliest
from mvalse_dist.refinement.noise.model import Noise
from mvalse_dist.refinement.problem import Problem
from mvalse_dist.refinement.sample import adjoint, row_energies
from mvalse_dist.refinement.whiteness import has_colour, is_uneven

# From the first third of the rows to the last: a third of a neper, and one. Pure lines beat too,
# so where they fit, only a steep fall is worth the time.
_FADES, _FADES_STEEPLY = 1.5, 4.0
_MOST_PARTS = 12
_LOOK_AHEAD = 2
_COLOUR_ROUNDS = 3  # the noise under the lines is filled in from the round before
_ROWS_A_PART = 5  # more would match any floor


def as_decays(choice: Choice) -> Explanation | None:
    """The sample as damped and pure lines, if its rows fade and those leave only noise."""
    problem, asked = choice.problem, choice.assumed.noise
    scene = scene_of(problem, problem.sample)
    if not scene or asked == "unequal" or (fall := _fall(scene)) < _FADES:
        return None
    if fall < _FADES_STEEPLY and choice.is_ideal:
        return None
    price, count = -np.log(problem.false_alarm), problem.sample.n_snapshots

    def length(fit: tuple[Mixture, Noise]) -> float:
        return of_mixture(problem, *fit, fit[0].scene.sample).length(count)

    best = Mixture(scene, [], float(row_energies(scene.sample.factor).mean()))
    fits: list[tuple[Mixture, Noise]] = []
    for stage in _grown(best, price):
        fits.append(min((stage, Noise()), _in_colour(stage, asked != "white"), key=length))
        # The later lines only stand for colour.
        if min(fits, key=length) not in fits[-_LOOK_AHEAD:]:
            break
    best, noise = min(fits, key=length, default=(best, Noise()))
    if noise.colour:
        best = [best, *_grown(best, price)][-1]
    for index in reversed(range(len(best.parts))):
        best = _simplest(best, index, price)
    if not (
        any(part.breadth > 0 for part in best.parts) and if_lines(best) and _leaves_noise(best)
    ):
        return None
    return of_mixture(problem, best, noise, best.scene.sample)


def is_likelier(decays: Explanation, found: Explanation, problem: Problem) -> bool:
    """Whether the decays beat another account; one of pure lines, by the price of a false width."""
    if found.noise.trend:  # which a decay at 0 would only imitate
        return False
    count = problem.sample.n_snapshots
    margin = 0 if found.mixture else -np.log(problem.false_alarm)
    return bool(found.error) or decays.length(count) < found.length(count) - margin


def _fall(scene: Scene) -> float:
    """How many times louder the rows start than they end."""
    energies = row_energies(scene.sample.factor)[scene.positions.argsort()] + scene.sample.rounding
    first, _, last = np.array_split(energies, 3)
    return float(first.mean() / last.mean()) if len(last) > 1 else 1.0


def _grown(best: Mixture, price: float) -> Iterator[Mixture]:
    """With one decay after another where the mixture leaves most, while each is worth its price."""
    scene, sample = best.scene, best.scene.sample
    grid, price = sample.manifold.grid, price + np.log(sample.n_sensors)
    while len(best.parts) < min(sample.n_sensors // _ROWS_A_PART, _MOST_PARTS):
        back = adjoint(best.whitener)
        heights = sample.power(back @ best.whitened) / sample.power(back)
        top = (heights * ((np.sin(grid) >= 0) | (not sample.real))).argmax()
        new, _ = first_guess(best, DAMPED, [], float(grid[top]))
        # A step can lower the noise only tenfold, so a loud record takes many.
        trial = Mixture(scene, [*best.parts, new], best.noise).fitted().fitted()
        if trial.length > best.length - price:
            return
        yield (best := trial)


def _in_colour(best: Mixture, allowed: bool) -> tuple[Mixture, Noise]:
    """The same lines in the colour of what they leave, if that has one."""
    sample, noise = best.scene.sample, Noise()
    for _ in range(_COLOUR_ROUNDS * allowed):
        left = replace(best.scene.sample, factor=_expected_noise(best)).unwhitened()
        if not (learned := likeliest(left, left.factor, least=0, unequal=False)).colour:
            break
        noise, scene = learned, replace(best.scene, sample=learned.whiten(sample))
        best = Mixture(scene, best.parts, best.noise).fitted()
    return best, noise


def _simplest(best: Mixture, index: int, price: float) -> Mixture:
    """Without one part, or with it pure, unless it earns its price."""
    part, before, after = best.parts[index], best.parts[:index], best.parts[index + 1 :]
    for simpler in [], [Part(PURE, part.power, part.frequency)]:
        trial = Mixture(best.scene, [*before, *simpler, *after], best.noise)
        if (trial := trial.fitted(best.length + price)).length < best.length + price:
            return trial
    return best


def _expected_noise(mixture: Mixture) -> Complex:
    """The residual, and white noise where the lines are, whatever their weights' correlation."""
    scene, sample = mixture.scene, mixture.scene.sample
    columns = sample.seen(np.hstack([part.columns(scene)[0] for part in mixture.parts]))
    basis, _ = np.linalg.qr(np.hstack((columns, columns.conj())) if sample.real else columns)
    residual = sample.factor - basis @ (adjoint(basis) @ sample.factor)
    level = row_energies(residual).sum() / max(sample.n_sensors - basis.shape[1], 1)
    return np.hstack((residual, basis * level**0.5))


def _leaves_noise(mixture: Mixture) -> bool:
    scene = mixture.scene
    sample = replace(scene.sample, factor=_expected_noise(mixture))
    # Noise that dies away too would be followed by one decay after another.
    chance = 3 * np.sqrt(6 / (scene.count * sample.n_sensors))
    if np.log(_fall(replace(scene, sample=sample))) > np.log(_FADES) + chance:
        return False
    lines = Lines(sample, sample.manifold.grid[:0])
    return not (has_colour(lines, BEYOND_DOUBT) or is_uneven(lines, BEYOND_DOUBT))
