"""The one table of a result, as numbers: a row for each line, or for each tone of real data."""

from dataclasses import dataclass

import numpy as np

from mvalse_dist.model import precision, units
from mvalse_dist.model.arrays import Real
from mvalse_dist.model.harmonics import families
from mvalse_dist.model.steering import distance, wrap
from mvalse_dist.model.von_mises import MAX_KAPPA
from mvalse_dist.result.record import Record
from mvalse_dist.result.view import View, array_spacing, decibels, frequency_unit, mean_powers, view

Columns = dict[str, Real]
_MEASURED = "radians", "hertz", "angle", "amplitude", "phase", "decay", "damping"
NAMES = "line", *(name + end for name in _MEASURED for end in ("", "_std")), "width", "power", "snr"
"""The columns that a table may have, but for those of harmonics."""

_NEIGHBOURS, _NEAR = 4, 4  # lines, and bins or widths, beyond which others add little doubt
_SIGMAS = 1.96  # in `rate_error`


@dataclass(frozen=True)
class Family:
    """A fundamental and its harmonics."""

    fundamental: float
    """In Hz where the rate is known, else in radians."""
    orders: tuple[int, ...]
    """Of the members, ascending from 1."""
    rows: tuple[int, ...]
    """The members' rows in `to_frame()`, counted from 0."""
    thd: float
    """The total harmonic distortion: the harmonics' rms over the fundamental's, not per cent."""


def columns(
    result: Record, spacing: float | None = None, sign: int = 1, sample_rate: float | None = None
) -> Columns:
    """Those that apply; docs/results.md explains them. What means nothing for a row is NaN."""
    lines, rate = view(result, 0.95), _rate(result, sample_rate)
    index, centres, stds = lines.index, lines.centres, result.std[lines.index]
    table = {"line": np.arange(1, len(index) + 1), "radians": centres, "radians_std": stds}
    hertz = units.hertz_per_radian(rate) if rate else 1.0
    if rate:
        loose = np.abs(centres) * result.rate_error / _SIGMAS * (sample_rate is None)
        table |= {"hertz": centres * hertz, "hertz_std": (stds + loose) * hertz}
    if spacing := array_spacing(result, spacing, sample_rate):
        low, high = units.angle_interval(lines.low, lines.high, spacing, sign)
        table["angle"] = units.angles(centres, spacing, sign)
        table["angle_std"] = (high - low) / (2 * _SIGMAS)

    powers, blurs = result.powers[index], result.blurs[index]
    sizes = np.sqrt(np.maximum(powers, 1e-300))
    spreads = np.sqrt(_variances(result, lines))
    table |= {"amplitude": sizes * lines.sides, "amplitude_std": spreads[0] * lines.sides}
    if result.phases.size:
        mirrored = np.where(centres == result.frequencies[index], 1, -1)
        table["phase"] = np.where(blurs > 0, np.nan, wrap(result.phases[index] * mirrored))
        turns = np.minimum(spreads[1] / sizes, np.pi) * (lines.sides > result.real)
        table["phase_std"] = np.where(blurs > 0, np.nan, turns)
    if result.wanders.size or result.widths.any():
        table["width"] = result.widths[index] * hertz
    if "width" in table and (result.wanders.size or result.envelopes.any() or not spacing):
        own = result.decays[index]
        decays = own + blurs / 2  # a resonance that noise drives forgets as fast as it rings down
        random = result.width_std[index] / 2 if result.width_std.size else np.nan
        doubt = np.hypot(
            spreads[3] / sizes * ((own != 0) | (blurs == 0)), np.where(blurs, random, 0)
        )
        natural = np.where(centres == 0, np.nan, np.hypot(centres, decays))
        table |= {"decay": decays * (rate or 1), "decay_std": doubt * (rate or 1)}
        table["damping"] = decays / natural
        table["damping_std"] = np.hypot(doubt * centres, decays * stds) * abs(centres) / natural**3
    table["power"] = powers * lines.sides  # a tone is both its lines
    table["snr"] = decibels(table["power"] / result.noise_floor(centres))
    if not spacing and (found := harmonics(result)):
        table["harmonic"], table["harmonic_of"] = np.full((2, len(index)), np.nan)
        for family in found:
            table["harmonic"][list(family.rows)] = family.orders
            table["harmonic_of"][list(family.rows)] = family.rows[0] + 1
    return table


def harmonics(result: Record) -> list[Family]:
    """The families of two or more lines, the fullest first."""
    lines, rate = view(result, 0.95), _rate(result, None)
    powers = np.maximum(mean_powers(result, lines), 1e-300)
    # A line that wanders or sweeps has no one frequency, and a given one has only so many digits.
    stds = result.std[lines.index] + 1e-4 / np.ptp(result.positions)
    stds = np.hypot(stds, (result.widths - 2 * np.abs(result.decays))[lines.index] / 8)
    found = families(
        lines.centres, stds, powers**0.5, result.real, not (result.positions % 1).any()
    )
    return [
        Family(
            float(lines.centres[members[1]] * (units.hertz_per_radian(rate) if rate else 1)),
            tuple(members),
            rows := tuple(members.values()),
            float(np.sqrt(powers[list(rows[1:])].sum() / powers[rows[0]])),
        )
        for members in found
    ]


def _rate(result: Record, given: float | None) -> float | None:
    return None if frequency_unit(result, given)[0] == "rad" else given or result.sample_rate


def _variances(result: Record, lines: View) -> Real:
    """As `precision.variances` has them, in the noise around each line, (5, K)."""
    first, length = result.extent
    times, weights = result.positions[result.working] - first, result.trust[result.working]
    bins = result.widths * length / (2 * np.pi)
    cells = int(min(256 + 64 * bins.max(initial=0), 4096))
    times, weights = precision.thinned(times, weights, cells)
    waves = result.waves(first + times) * np.exp(1j * result.phases if result.phases.size else 0)
    envelopes = result.envelopes if result.envelopes.size else np.zeros(result.order)
    free = np.c_[
        np.ones((result.order, 2)), result.kappa < MAX_KAPPA, envelopes.real, envelopes.imag
    ]
    floors = result.noise_floor(result.frequencies) / result.n_snapshots
    found, stds, blurs = np.zeros((5, len(lines.index))), result.std, result.blurs
    for row, k in enumerate(lines.index):
        gaps = distance(result.frequencies[k], result.frequencies) * length / (2 * np.pi)
        near = np.argsort(np.where(np.arange(result.order) == k, -1, gaps))[: 1 + _NEIGHBOURS]
        near = near[gaps[near] < _NEAR * (1 + bins[near] + bins[k])]
        fitted = free[near] != 0
        # Over several snapshots, what a neighbour's errors do to this line averages out.
        fitted[1:, precision.FREQUENCY :] &= result.n_snapshots == 1
        own = floors[k] * precision.variances(times, weights, waves[:, near], fitted)
        if blurs[k]:  # it has the noise of all its bins
            own *= 1 + bins[k]
        else:  # whatever has evidently widened its frequency's interval widens the others too
            own *= max(stds[k] ** 2 * result.powers[k] / own[precision.FREQUENCY] / 2, 1)
        found[:, row] = own
    return found * np.where(result.real & (lines.sides == 1), 2, 1)  # a real weight has all noise
