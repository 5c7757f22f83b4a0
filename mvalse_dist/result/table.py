"""A result as a table, for a terminal or a notebook."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mvalse_dist.model import units
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.result.record import Record
from mvalse_dist.result.view import decibels, frequency_unit, margins, view


@dataclass(frozen=True)
class Table:
    """Formatted cells by column heading, with a title and remarks."""

    title: str
    columns: dict[str, list[str]]
    remarks: list[str]

    def rows(self) -> list[tuple[str, ...]]:
        """The headings and then the lines; nothing where there are no lines."""
        body = list(zip(*self.columns.values(), strict=True))
        return [tuple(self.columns), *body] if body else []


def tabulate(
    result: Record,
    spacing: float | None = None,
    sign: int = 1,
    sample_rate: float | None = None,
    level: float = 0.95,
) -> Table:
    """Choose the columns that suit the data."""
    lines = view(result, level)
    unit, scale = frequency_unit(result, sample_rate)
    margin, half_widths = f"± ({level * 100:g}%)", margins(result, lines, sample_rate)
    columns = {"line": [str(number + 1) for number in range(len(lines.index))]}
    columns[f"frequency ({unit})"], columns[margin] = measured(
        lines.centres * scale, half_widths * scale
    )
    title, remarks = (
        _title(result, len(lines.index)),
        [f"Noise variance {result.noise_variance:.4g}."],
    )
    if unit.startswith("cycles per"):
        remarks[0] += " The times have no unit: name it with time_unit= or --time-unit."
    if result.rate_error and sample_rate is None and unit != "rad":
        remarks[0] += (
            f" The intervals allow for {100 * result.rate_error:.2g}% of error in the rate."
        )
    if unit.startswith("cycles/"):
        with np.errstate(divide="ignore"):
            periods = 1 / np.abs(lines.centres * scale)
        columns[f"period ({unit.partition('/')[2]}s)"] = [f"{period:.5g}" for period in periods]
    spacing = result.spacing if spacing is None else spacing
    if unit == "rad" and result.real:
        cycle = 2 * math.pi
        columns["cycles/sample"], _ = measured(lines.centres / cycle, half_widths / cycle)
    elif spacing is None and result.carrier is not None:
        remarks[0] += " For angles, give the spacing in wavelengths at this frequency."
    elif unit == "rad" and spacing is None:
        spacing = 0.5
        title += " (angles assume a spacing of 0.5 wavelengths)" * bool(result.order)
    if spacing is not None and result.order:
        low, high = units.angle_interval(lines.low, lines.high, spacing, sign)
        angles = units.angles(lines.centres, spacing, sign)
        columns["angle (°)"], columns["± (°)"] = measured(angles, (high - low) / 2)
        remarks[0] += (
            f" Angles are for a spacing of {spacing:g} and sign {sign:+d}, in front or behind."
        )
        # Past ±π an interval comes back in at the other end, if that is a real angle.
        wraps = 2 * math.pi - np.maximum(lines.high, -lines.low) < 2 * math.pi * min(spacing, 0.5)
        remarks += [
            f"Line {number + 1} is at endfire: its interval reaches the other end too."
            for number in np.flatnonzero(wraps)
        ]
    powers = result.powers[lines.index]
    if lines.amplitudes is None:
        columns["power"] = [f"{power:.4g}" for power in powers]
    else:
        columns["amplitude"] = [f"{amplitude:.4g}" for amplitude in lines.amplitudes]
        powers = powers * (1 + (lines.amplitudes**2 > 2 * powers))  # a tone is both its lines
        if result.n_snapshots > 1 and result.order:
            remarks[0] += " Amplitudes are the RMS over the snapshots."
    columns["SNR (dB)"] = [
        f"{ratio:.1f}" for ratio in decibels(powers / result.noise_floor(lines.centres))
    ]
    if result.widths.any():
        columns[f"width ({unit})"] = [
            f"{width:.3g}" for width in result.widths[lines.index] * scale
        ]
    return Table(title, columns, remarks + _cautions(result))


def by_channel(result: Record, weights: Complex, names: Sequence[str]) -> Table:
    """The amplitudes of real tones in each snapshot, from their `weights`, K × L."""
    lines = view(result, 0.95)
    assert lines.amplitudes is not None
    shares = np.abs(weights[lines.index]) / np.sqrt(result.powers[lines.index, None])
    columns = {"line": [str(number + 1) for number in range(len(lines.index))]}
    for name, share in zip(names, shares.T, strict=True):
        columns[name] = [f"{amplitude:.4g}" for amplitude in lines.amplitudes * share]
    return Table("Amplitudes on each channel", columns, [])


def as_text(table: Table) -> str:
    """Right-aligned columns."""
    rows = table.rows()
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    body = ["  ".join(map(str.rjust, row, widths)) for row in rows]
    return "\n".join([table.title, *body, *table.remarks])


def as_html(table: Table) -> str:
    """An unstyled table, which notebooks style themselves."""
    markup = f"<p><b>{html.escape(table.title)}</b></p><table>"
    for number, row in enumerate(table.rows()):
        tag = "td" if number else "th"
        markup += f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in row)}</tr>"
    return f"{markup}</table><p>{'<br>'.join(map(html.escape, table.remarks))}</p>"


def _title(result: Record, shown: int) -> str:
    found = counted(shown, "real tone" if result.real else "line")
    title = f"{found} in {counted(result.n_snapshots, 'snapshot')} of {result.n_sensors:,} samples"
    return f"{title}, on {counted(result.workers, 'worker')}" if result.workers else title


def _cautions(result: Record) -> list[str]:
    cautions = list(result.findings)
    if not result.converged:
        cautions.append("The fit did not converge.")
    return cautions


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def measured(values: Real, spreads: Real) -> tuple[list[str], list[str]]:
    """Values and margins, to the decimal place that gives the smallest margin two digits."""
    smallest = min((margin for margin in spreads if margin > 0), default=1.0)
    places = min(max(1 - math.floor(math.log10(smallest)), 0), 12)
    real = [not math.isnan(value) for value in values]
    return (
        [f"{value:z.{places}f}" if ok else "none" for value, ok in zip(values, real, strict=True)],
        [f"{margin:.{places}f}" if ok else "" for margin, ok in zip(spreads, real, strict=True)],
    )
