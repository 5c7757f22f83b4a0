"""The noise beside given lines, where the snapshots are too few to learn it without them.

An autoregression is fitted to what the lines leave. The noise that they took with them is filled
in from the last fit, which makes the two a round of expectation-maximisation.
"""

from dataclasses import dataclass

import numpy as np

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.geometry import Geometry
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.noise.autoregression import burg, correlation, whitening_filters
from mvalse_dist.refinement.noise.families import SENSORS_AN_ORDER
from mvalse_dist.refinement.noise.learning import drawn_together
from mvalse_dist.refinement.noise.model import Noise
from mvalse_dist.refinement.noise.peaks import narrow_peaks
from mvalse_dist.refinement.sample import Sample, row_energies

# Prices are in nats. With that of a coefficient, this one doubts white noise once in about 200.
NOT_WHITE = np.log(10)
# For each neper of a narrow peak in the floor. Without it, two poles would pass for any tone.
_PEAK = 2.5
_FAINT = 6  # times the level of the noise, which an ordinary hump reaches
_SLOW_BINS = 3  # where a floor that rises towards 0 leaves its lines, which may be the highest
_HIGHEST_ORDER = 24
_MOST_ROUNDS = 8
_SETTLED = 0.3  # nats


@dataclass(frozen=True)
class Beside:
    """Lines in the sample that a noise whitens."""

    noise: Noise
    lines: Lines
    cost: float  # −ln p(Y | θ, Q), with the price of Q


def in_noise(sample: Sample, points: Real, noise: Noise) -> Beside:
    """The lines at these points, in a noise that stays as it is."""
    lines = Lines(noise.whiten(sample), points)
    whitener = lines.sample.response
    volume = 0.0 if whitener is None else -2 * float(np.log(whitener.diagonal().real).sum())
    return Beside(noise, lines, _freedom(sample) * (lines.cost + volume) + noise.cost)


def fit_beside(sample: Sample, points: Real, start: Noise, least: int, unequal: bool) -> Beside:
    """The likeliest noise of order `least` or more, whose sensors may be `unequal`."""
    fits = [in_noise(sample, points, start)]
    for _ in range(_MOST_ROUNDS):
        last = fits[-1]
        # A peak that the start has under a line would be filled in again and again.
        filled = len(fits) > 1 or not start.colour
        noise = likeliest(sample, _expected_noise(last.lines, filled), least, unequal)
        fits.append(last if noise.white and last.noise.white else in_noise(sample, points, noise))
        if filled and last.cost - fits[-1].cost < _SETTLED:
            break
    return min(fits[1:], key=lambda fit: fit.cost)


def may_be_colour(lines: Lines) -> bool:
    """A quick look: whether a hump could stand in for the lowest few lines, or hide a decay."""
    sample, geometry = lines.sample, lines.sample.manifold.order_of_rows
    assert geometry is not None
    count, size, sides = _freedom(sample), sample.n_sensors, 1 + sample.real
    is_slow = (lines.points > 0) & (lines.points < _SLOW_BINS * geometry.bin_width) & sample.real
    first, *_, last = np.array_split(row_energies(lines.residual)[geometry.positions.argsort()], 3)
    dies_away = first.mean() > _FAINT * last.mean() + sample.rounding
    if dies_away or (is_slow | (lines.heights < _FAINT)).any():
        return True
    ranks, price = np.argsort(-lines.heights), np.log(count * size)
    basis = np.linalg.qr(lines.steering[:, ranks]).Q
    left, logs = lines.residual, np.log(np.maximum(lines.heights[ranks], 1))
    for kept in reversed(range(lines.order)):
        left = left + np.outer(basis[:, kept], basis[:, kept].conj() @ sample.factor)
        reflections = burg(left, geometry.positions, sides, sample.rounding)
        level = row_energies(left).sum() / (size - kept) * np.prod(1 - np.abs(reflections) ** 2)
        lost = count * (size * np.log(level / lines.level + 1e-100) - logs[kept:].sum())
        # This overrates the price of a line, and underrates that of the hump.
        if lost + NOT_WHITE + price / sides < (1 + price) * (lines.order - kept) * 1.5 / sides:
            return True
    return False


def _freedom(sample: Sample) -> float:
    """L; real snapshots have half the freedom."""
    return sample.n_snapshots / (2 if sample.real else 1)


def _expected_noise(lines: Lines, filled: bool) -> Complex:
    """X such that X·Xᴴ is the expected covariance of the noise at the sensors, (M, n)."""
    columns = np.hstack((lines.residual, lines.basis * np.sqrt(lines.level * filled)))
    whitener = lines.sample.response
    return columns if whitener is None else np.linalg.solve(whitener, columns)


def likeliest(sample: Sample, columns: Complex, least: int, unequal: bool) -> Noise:
    """The noise whose covariance is about X·Xᴴ, for these `columns`, of order `least` or more."""
    geometry, count, size = sample.manifold.order_of_rows, _freedom(sample), sample.n_sensors
    assert geometry is not None
    energies = row_energies(columns) + sample.rounding
    logs = np.zeros(size)
    reflections, gain, price = _best_order(sample, columns, geometry, least)
    if unequal:
        found = drawn_together(energies, count)
        evening = size * np.log(energies.sum() / (energies @ np.exp(-found))) - found.sum()
        own_price = NOT_WHITE + size / 4 + float(np.log1p(count * found**2).sum()) / 2
        # Where the sensors alone do not earn half their price, colour will not make up the rest.
        if count * evening > own_price / 2:
            fit = _best_order(sample, columns / np.exp(found / 2)[:, None], geometry, least)
            if count * evening + fit[1] - fit[2] - own_price > gain - price:
                logs, reflections, price = found, fit[0], fit[2] + own_price
    coloured = bool(len(reflections))
    if not (coloured or logs.any()):
        return Noise()
    shape = correlation(reflections, geometry.positions) * np.exp(np.add.outer(logs, logs) / 2)
    shape += np.diag(1e-13 * size * np.exp(logs))  # keeps the steepest floor positive definite
    return Noise(
        shape / np.exp(logs).mean(),
        unequal=bool(logs.any()),
        colour="coloured" if coloured else None,
        flexible=coloured,
        cost=price,
    )


def _best_order(
    sample: Sample, columns: Complex, geometry: Geometry, least: int
) -> tuple[Complex, float, float]:
    """The reflection coefficients that are worth their price; what they gain, and that price."""
    count, size = _freedom(sample), sample.n_sensors
    most = min(size // SENSORS_AN_ORDER, _HIGHEST_ORDER)
    reflections = burg(columns, geometry.positions, most, sample.rounding)
    reflections = reflections.real if sample.real else reflections
    left, orders = 1 - np.abs(reflections) ** 2, np.arange(1, len(reflections) + 1)
    gains = np.append(0, np.cumsum(-count * (size - orders) * np.log(left)))
    # Laplace's price of a coefficient that could have been anywhere in the unit disc.
    prices = np.log(count * size / left * (4 / np.pi if sample.real else 1)) / (1 + sample.real)
    prices = np.append(0, NOT_WHITE + np.cumsum(prices))
    if least or (gains > prices).any():
        responses = np.fft.fft(whitening_filters(reflections), len(geometry.grid))
        floors = -2 * np.log(np.abs(responses) + 1e-100)
        prices += _PEAK * narrow_peaks(floors, geometry, sample.real)
    least = min(least, len(reflections))
    order = least + int((gains - prices)[least:].argmax())
    return reflections[:order], float(gains[order]), float(prices[order])
