"""A result's rows as CSV or JSON, and signals as files."""

import csv
import io
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mvalse_dist.disk.atomic import atomic_path, check_writable
from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Complex
from mvalse_dist.result import Result
from mvalse_dist.result.columns import Columns

_ABOUT = "n_sensors", "n_snapshots", "sample_rate", "time_unit", "noise_variance", "findings"


def channel_columns(shapes: Complex, names: Sequence[str]) -> Columns:
    """A name never begins a heading, where a spreadsheet would take =A1 for a formula."""
    parts = {"amplitude": np.abs(shapes), "phase": np.angle(shapes)}
    return {f"{part}[{name}]": parts[part][k] for k, name in enumerate(names) for part in parts}


def as_csv(table: Columns, headings: bool) -> str:
    """Text is quoted, and what is not known is empty."""
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL, lineterminator="\n").writerows([table] * headings)
    csv.writer(text, lineterminator="\n").writerows(_rows(table))
    return text.getvalue()


def as_brief(result: Result, table: Columns) -> str:
    """One line of JSON."""
    lines = [dict(zip(table, row, strict=True)) for row in _rows(table)]
    return json.dumps({"lines": lines} | {name: getattr(result, name) for name in _ABOUT})


def _rows(table: Columns) -> list[list[Any]]:
    rows = zip(*(column.tolist() for column in table.values()), strict=True)
    return [[value if math.isfinite(value) else None for value in row] for row in rows]


def check_signals(path: str, flag: str, wav: bool, overwrite: bool) -> None:
    """Refuse before the fit what `write_signals` cannot do; `wav` is from `suits_wav`."""
    check_writable(path, overwrite=overwrite)
    suffix = Path(path).suffix.lower()
    if suffix not in (".wav", ".npy"):
        raise InputError(f"--{flag} writes a .wav or a .npy file, not {path}")
    if suffix == ".wav" and not wav:
        raise InputError(
            f"a WAV file needs real, evenly spaced samples at a whole number of Hz; give --{flag} "
            "a .npy file"
        )


def suits_wav(source: Any) -> bool:
    """Whether a WAV file can hold these samples and their rate."""
    rate, kind = source.sample_rate or 0, getattr(source, "dtype", np.dtype(complex)).kind
    whole = 1 <= rate < 2**30 and math.isclose(rate, round(rate))
    return whole and kind != "c" and source.positions is None


def write_signals(signals: Complex, rate: float | None, path: str, overwrite: bool) -> None:
    """Write a column for each channel. A WAV file has floats, so that nothing clips."""
    from scipy.io import wavfile

    with atomic_path(path, overwrite=overwrite) as temporary, open(temporary, "wb") as stream:
        if temporary.suffix.lower() == ".wav":
            wavfile.write(stream, round(rate or 0), signals.astype(np.float32))
        else:
            np.save(stream, signals)
