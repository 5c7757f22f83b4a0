"""Directions as a table."""

import numpy as np

from mvalse_dist.location.record import Record, sigmas
from mvalse_dist.result.table import Table
from mvalse_dist.result.table import counted as counted
from mvalse_dist.result.table import measured as measured
from mvalse_dist.result.view import decibels


def tabulate(record: Record, level: float) -> Table:
    """Only the columns that were estimated."""
    columns = {"source": [str(number + 1) for number in range(record.order)]}
    reach = sigmas(level)
    for name, unit in ("azimuth", "°"), ("elevation", "°"), ("speed", "m/s"):
        margins = reach * getattr(record, f"{name}_std")
        if (margins > 0).any():
            # Headings must differ, and the first margin names the level for all.
            margin = f"± ({level * 100:g}%)" if len(columns) == 1 else f"± ({unit})"
            columns[f"{name} ({unit})"], columns[margin] = measured(getattr(record, name), margins)
    columns["power"] = [f"{power:.4g}" for power in record.powers]
    ratios = decibels(record.powers / record.noise_variance)
    columns["SNR (dB)"] = [f"{ratio:.1f}" for ratio in ratios]
    remarks = [f"Noise variance {record.noise_variance:.4g}.", *record.findings]
    if not record.converged:
        remarks.append("The fit did not converge.")
    return Table(_title(record), columns, remarks)


def _title(record: Record) -> str:
    title = (
        f"{counted(record.order, 'source')} in {counted(record.n_snapshots, 'snapshot')} of "
        f"{record.n_sensors:,} sensors"
    )
    if (bins := len(record.frequencies)) > 1:
        title += f", in {bins:,} bins"
        if np.isfinite(record.frequencies).all():
            title += f" from {record.frequencies.min():.4g} to {record.frequencies.max():.4g} Hz"
    return f"{title}, on {counted(record.workers, 'worker')}" if record.workers else title
