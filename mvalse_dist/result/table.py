"""A result as a table, for a terminal or a notebook."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model import units
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.result.columns import Columns, columns, harmonics
from mvalse_dist.result.record import Record
from mvalse_dist.result.view import MANY, array_spacing, frequency_unit, margins, ranking, view

_GIVEN = 1e-11  # of the largest value: so small a margin is that of a frequency that was not fitted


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
    """The columns that suit the data, in its units and with intervals at this level."""
    lines, numbers = view(result, level), columns(result, spacing, sign, sample_rate)
    unit, scale = frequency_unit(result, sample_rate)
    margin, half_widths = f"± ({level * 100:g}%)", margins(result, lines, sample_rate)
    cells = {"line": [str(number) for number in numbers["line"]]}
    cells[f"frequency ({unit})"], cells[margin] = measured(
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
    if result.band.size:
        start, stop = result.band * scale
        remarks[0] += f" The search was from {start:.4g} to {stop:.4g} {unit}."
    if unit.startswith("cycles/"):
        with np.errstate(divide="ignore"):
            periods = 1 / np.abs(lines.centres * scale)
        cells[f"period ({unit.partition('/')[2]}s)"] = [f"{period:.5g}" for period in periods]
    told, spacing = array_spacing(result, spacing, 1.0), array_spacing(result, spacing, sample_rate)
    if unit == "rad" and result.real:
        cycle = 2 * math.pi
        cells["cycles/sample"], _ = measured(lines.centres / cycle, half_widths / cycle)
    elif spacing is None and result.carrier is not None:
        remarks[0] += " For angles, give the spacing in wavelengths at this frequency."
    if spacing is not None and result.order:
        title += " (angles assume a spacing of 0.5 wavelengths)" * (told is None)
        low, high = units.angle_interval(lines.low, lines.high, spacing, sign)
        cells["angle (°)"], cells["± (°)"] = measured(numbers["angle"], (high - low) / 2)
        remarks[0] += (
            f" Angles are for a spacing of {spacing:g} and sign {sign:+d}, in front or behind."
        )
        # Past ±π an interval comes back in at the other end, if that is a real angle.
        wraps = 2 * math.pi - np.maximum(lines.high, -lines.low) < 2 * math.pi * min(spacing, 0.5)
        remarks += [
            f"Line {number + 1} is at endfire: its interval reaches the other end too."
            for number in np.flatnonzero(wraps)
        ]
    if spacing is not None and not result.real:
        cells["power"] = [f"{power:.4g}" for power in numbers["power"]]
    else:
        cells |= _with_margin(numbers, "amplitude", "", 1, level)
        if np.isfinite(numbers.get("phase", np.nan)).any():
            cells |= _with_margin(numbers, "phase", "°", 180 / math.pi, level, "± phase")
        if result.n_snapshots > 1 and result.order:
            remarks[0] += " Amplitudes are the RMS over all channels, segments or other snapshots."
    cells["SNR (dB)"] = [f"{ratio:.1f}" for ratio in numbers["snr"]]
    if result.widths.any():
        cells[f"width ({unit})"] = [f"{w:.3g}" for w in result.widths[lines.index] * scale]
    if np.any(numbers.get("decay", 0)) and spacing is None:
        numbers["damping"] = np.where(numbers["decay"] == 0, np.nan, numbers["damping"])
        cells |= _with_margin(numbers, "damping", "%", 100, level)
    if (
        told is None
        and (growing := numbers["line"][numbers.get("decay", 0 * lines.sides) < 0]).size
    ):
        remarks.append(f"Growing, not decaying: line {', '.join(map(str, growing))}.")
    if "harmonic" in numbers:
        pairs = zip(numbers["harmonic"], numbers["harmonic_of"], strict=True)
        cells["harmonic"] = [f"{n:.0f}×#{first:.0f}" if n > 0 else "-" for n, first in pairs]
        remarks += [
            f"Line {each.rows[0] + 1} has {counted(len(each.rows) - 1, 'harmonic')}, with a total "
            f"distortion of {100 * each.thd:.3g}%."
            for each in harmonics(result)
        ]
    if len(lines.index) > MANY:
        title, ranks = f"{title}, the most prominent first", ranking(result, lines)
        cells = {name: [each[k] for k in ranks] for name, each in cells.items()}
    return Table(title, cells, remarks + _cautions(result))


def _with_margin(
    numbers: Columns, name: str, unit: str, scale: float, level: float, margin: str = ""
) -> dict[str, list[str]]:
    """Each row to its own precision, since these may span many decades."""
    values, margins = (
        numbers[name] * scale,
        numbers[f"{name}_std"] * scale * scipy.special.ndtri((1 + level) / 2),
    )
    rows = [_rounded(*each) for each in zip(values.tolist(), margins.tolist(), strict=True)]
    unit = f" ({unit})" * bool(unit)
    return {name + unit: [row[0] for row in rows], margin or f"±{unit}": [row[1] for row in rows]}


def _rounded(value: float, margin: float) -> tuple[str, str]:
    if not math.isfinite(value + margin) or not margin:
        return "-" if math.isnan(value) else f"{round(value, 9) if not margin else value:z.4g}", "-"
    size = math.floor(math.log10(max(abs(value), margin)))
    last = max(min(math.floor(math.log10(margin)) - 1, size - 2), size - 7)
    if -5 < size < 7:
        return f"{value:z.{max(-last, 0)}f}", f"{margin:.{max(-last, 0)}f}"
    return f"{value:.{size - last}e}", f"{margin:.1e}"


def by_channel(shapes: Complex, names: Sequence[str]) -> list[Table]:
    """The amplitudes and the phases in `Result.shapes`."""
    numbers = {"line": [str(number + 1) for number in range(shapes.shape[1])]}
    names = [f"{name} " if name == "line" else name for name in names]
    parts = ("Amplitudes", np.abs(shapes), ".4g"), ("Phases (°)", np.angle(shapes, True), "z.1f")
    return [
        Table(
            f"{what} on each channel",
            numbers | {n: [f"{v:{form}}" for v in row] for n, row in zip(names, part, strict=True)},
            [],
        )
        for what, part, form in parts[::-1]
    ]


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
    largest = max((abs(value) for value in values if not math.isnan(value)), default=0.0)
    smallest = min(
        (margin for margin in spreads if margin > _GIVEN * largest), default=largest / 1e5 or 1.0
    )
    places = min(max(1 - math.floor(math.log10(smallest)), 0), 12)
    real = [not math.isnan(value) for value in values]
    return (
        [f"{value:z.{places}f}" if ok else "none" for value, ok in zip(values, real, strict=True)],
        [f"{margin:.{places}f}" if ok else "" for margin, ok in zip(spreads, real, strict=True)],
    )
