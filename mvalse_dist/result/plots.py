"""Pictures of results. They need matplotlib, the `plot` extra."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mvalse_dist.model import units
from mvalse_dist.model.arrays import Real
from mvalse_dist.model.geometry import Geometry
from mvalse_dist.model.steering import wrap
from mvalse_dist.result.record import Record
from mvalse_dist.result.view import View, decibels, frequency_unit, view

_POINTS = 2048


def plot_lines(
    result: Record,
    ax: Any,
    spacing: float | None,
    sign: int,
    sample_rate: float | None,
    level: float,
) -> Any:
    """Stems and intervals over the beamformer's spectrum, where a lone line has its power."""
    ax = _axes(ax)
    frequencies, spectrum = _spectrum(result)
    if spacing is not None:
        visible = np.abs(frequencies) <= 2 * np.pi * spacing
        frequencies, spectrum = frequencies[visible], spectrum[visible]
    label, places = _along_axis(result, frequencies, spacing, sign, sample_rate)
    ax.plot(places, decibels(spectrum), color="0.6", linewidth=1, label="spectrum of the data")

    floor = float(decibels(result.noise_variance / result.n_sensors))
    ax.axhline(floor, color="0.3", linestyle=":", linewidth=1, label="noise")
    lines = view(result, level)
    centres, errors = _with_errors(result, lines, spacing, sign, sample_rate)
    heights = decibels(result.powers[lines.index])
    top = max(float(decibels(spectrum.max())), heights.max(initial=-np.inf))
    lowest = min(floor, float(decibels(np.quantile(spectrum, 0.1))), heights.min(initial=np.inf))
    bottom = max(lowest, top - 120) - 6
    ax.vlines(centres, bottom, heights, color="C0", linewidth=1)
    name = f"{'tones' if result.real else 'lines'}, with {level * 100:g}% intervals"
    ax.errorbar(centres, heights, xerr=errors, fmt="o", color="C0", ms=4, capsize=4, label=name)
    ax.set(xlabel=label, ylabel="power (dB)", xlim=(places.min(), places.max()))
    ax.set_ylim(bottom, top + 0.18 * (top - bottom))
    ax.legend(loc="upper center", ncols=3, frameon=False, fontsize="small")
    return ax


def plot_tracks(
    results: Iterable[Record],
    ax: Any = None,
    *,
    spacing: float | None = None,
    sign: int = 1,
    sample_rate: float | None = None,
    level: float = 0.95,
) -> Any:
    """Draw the lines of a sequential run, with their intervals, by group; return the axes.

    The units are chosen as in `Result.plot`.
    """
    ax = _axes(ax)
    label, points = "frequency", [np.zeros((5, 0))]
    for group, result in enumerate(results):
        lines = view(result, level)
        label, _ = _along_axis(result, np.zeros(0), spacing, sign, sample_rate)
        centres, errors = _with_errors(result, lines, spacing, sign, sample_rate)
        powers = decibels(result.powers[lines.index])
        points.append(np.vstack([np.full(len(centres), group), centres, errors, powers]))
    groups, centres, below, above, powers = np.hstack(points)
    ax.errorbar(groups, centres, yerr=[below, above], fmt="none", color="0.6", linewidth=1)
    dots = ax.scatter(groups, centres, c=powers, s=12, zorder=3)
    ax.figure.colorbar(dots, ax=ax, label="power (dB)")
    ax.set(xlabel="group", ylabel=label)
    ax.xaxis.get_major_locator().set_params(integer=True)
    return ax


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError(
            'plots need matplotlib, the "plot" extra: pip install matplotlib'
        ) from None
    return pyplot.subplots(figsize=(8, 4), layout="constrained")[1]


def _spectrum(result: Record) -> tuple[Real, Real]:
    size = max(len(Geometry(result.positions).grid), _POINTS)
    frequencies = wrap(np.arange(size) * (2 * np.pi / size))
    power = np.fft.hfft(result.autocorrelation, size) / result.n_sensors**2
    shown = frequencies.argsort()[size // 2 if result.real else 0 :]
    return frequencies[shown], power[shown]


def _along_axis(
    result: Record, frequencies: Real, spacing: float | None, sign: int, sample_rate: float | None
) -> tuple[str, Real]:
    if spacing is not None:
        return "angle from broadside (°)", units.angles(frequencies, spacing, sign)
    unit, scale = frequency_unit(result, sample_rate)
    return f"frequency ({unit})", frequencies * scale


def _with_errors(
    result: Record, lines: View, spacing: float | None, sign: int, sample_rate: float | None
) -> tuple[Real, Real]:
    """Where the lines are on the axis, and how far their intervals reach below and above."""
    _, centres = _along_axis(result, lines.centres, spacing, sign, sample_rate)
    if spacing is None:
        ends = np.array([lines.low, lines.high]) * frequency_unit(result, sample_rate)[1]
    else:
        ends = np.array(units.angle_interval(lines.low, lines.high, spacing, sign))
    return centres, np.abs(ends - centres)
