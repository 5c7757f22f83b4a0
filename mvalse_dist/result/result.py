"""What a fit returns: its record, with the ways to show and to keep it."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

from mvalse_dist.result import saving, table
from mvalse_dist.result.plots import plot_lines
from mvalse_dist.result.record import Record


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Record):
    """The K lines that were found. Arrays of length K follow the order of `frequencies`."""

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
