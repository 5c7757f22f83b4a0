"""What a fit returns: its record, with the ways to show and to keep it."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mvalse_dist.errors import InputError, warn
from mvalse_dist.model.arrays import Complex
from mvalse_dist.result import saving, table
from mvalse_dist.result.columns import Family, columns, harmonics
from mvalse_dist.result.plots import plot_lines
from mvalse_dist.result.record import Record
from mvalse_dist.result.view import view


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Record):
    """The K lines that were found. Arrays of length K follow the order of `frequencies`.

    `order` is K, and a real tone is two lines. `frequencies`, `std` and `widths` are in radians a
    sample; `hertz()` and `angles()` convert them. `powers` and `noise_variance` are at one sensor.
    `findings` says in sentences what else was learned. `to_frame()` has all of it by line.
    """

    def table(
        self,
        *,
        spacing: float | None = None,
        sign: int = 1,
        sample_rate: float | None = None,
        level: float = 0.95,
    ) -> str:
        """The lines as text; with angles if `spacing` is given, or the data may be an array's."""
        return table.as_text(table.tabulate(self, spacing, sign, sample_rate, level))

    def to_frame(
        self, *, spacing: float | None = None, sign: int = 1, sample_rate: float | None = None
    ) -> Any:
        """The table for pandas, with a row for each line, or for each tone of real data."""
        return self.to_arrow(spacing=spacing, sign=sign, sample_rate=sample_rate).to_pandas()

    def to_arrow(
        self, *, spacing: float | None = None, sign: int = 1, sample_rate: float | None = None
    ) -> Any:
        """The same as a table of pyarrow, with nulls where pandas has NaN."""
        import pyarrow

        found = columns(self, spacing, sign, sample_rate)
        return pyarrow.table({k: pyarrow.array(v, mask=np.isnan(v)) for k, v in found.items()})

    def shapes(self, data: Any) -> Complex:
        """Each line's complex amplitude on each channel: channels × the rows of the table.

        Of a recording in segments, these are rms amplitudes, with the phases that the channels have
        against each other. Where the data has no channels, each snapshot counts as one.
        """
        lines = view(self, 0.95)
        shapes = self._shapes(data)[:, lines.index] * lines.sides
        return np.where(lines.centres == self.frequencies[lines.index], shapes, shapes.conj())

    def predict(self, positions: ArrayLike, data: Any = None) -> Complex:
        """The sum of the lines at any positions, in the unit of `self.positions`.

        With `data`, which a fit of several snapshots needs, there is a column for each of those.
        """
        places = np.asarray(positions)
        if places.dtype.kind not in "iuf" or not np.isfinite(places).all():
            raise InputError(
                "positions must be finite numbers, which count samples as the fit's do"
            )
        if data is not None:
            weights = self.weights(data) * self._at_first
        elif self.phases.size == self.order:
            weights = np.sqrt(self.powers) * np.exp(1j * self.phases)
        else:
            raise InputError("this result keeps no phases; give the snapshots as predict(…, data)")
        steady = self.blurs == 0
        if left := ["lines that wander"] * (not steady.all()) + ["the trend"] * bool(
            self.trend.size
        ):
            warn(f"the forecast leaves out {' and '.join(left)}")
        runs = np.array_split(places.ravel(), 1 + places.size * self.order // 2**22)
        total = np.concatenate([self.waves(run)[:, steady] @ weights[steady] for run in runs])
        total = total.reshape(places.shape + weights.shape[1:])
        return total.real if self.real else total

    def harmonics(self) -> list[Family]:
        """The families of a fundamental and its harmonics, aliased ones too; the fullest first."""
        return harmonics(self)

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return table.as_html(table.tabulate(self))

    def plot(
        self,
        ax: Any = None,
        *,
        spacing: float | None = None,
        sign: int = 1,
        sample_rate: float | None = None,
        level: float = 0.95,
    ) -> Any:
        """Draw the lines and their intervals over the data's spectrum; return matplotlib's axes.

        The axis is in degrees if `spacing` is given, else in Hz if the rate is known, else radians.
        """
        return plot_lines(self, ax, spacing, sign, sample_rate, level)

    def to_dict(self) -> dict[str, Any]:
        """Every field, and `order` and `std`, in the types that JSON has."""
        return saving.to_dict(self)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write versioned JSON that `load` reads back exactly."""
        saving.save(self, path, overwrite)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Result":
        """Read what `save`, or `mvalse-dist fit --json`, wrote."""
        return cls(**saving.load(path))
