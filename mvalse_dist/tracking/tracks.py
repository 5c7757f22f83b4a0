"""What `track` returns, with the ways to show and to keep it."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.extras import import_extra
from mvalse_dist.model.arrays import Real
from mvalse_dist.result.table import Table, as_html, as_text, counted, measured
from mvalse_dist.tracking import saving

_SHOWN = 40
_PLACES = "angle", "hertz", "radians", "azimuth", "elevation"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tracks:
    """Lines through time. Tracks are numbered from 1, in the order in which they begin.

    Printing gives a row for each track, and `to_frame()` one for each track in each window.
    """

    columns: dict[str, Real]
    """Those of `to_frame`, ordered by track and then by time."""
    starts: range
    """The first snapshot or sample of each window."""
    window: int
    counted: str
    """What `starts` and `window` count: "snapshot" or "sample"."""
    rate: float | None
    """How many of those come in a `time_unit`, if that is known."""
    time_unit: str
    unit: str
    """In which the table and the plot give places, which are `scale` times their column."""
    scale: float
    skipped: dict[int, str]
    """The start of each window that is silent or damaged, with what is wrong."""
    findings: tuple[str, ...]
    """What the fits of the windows said most often."""
    notes: tuple[str, ...]
    """How the input was understood."""
    waterfall: Real
    """The highest level in dB, in each `waterfall_stride` windows and between `waterfall_edges`."""
    waterfall_edges: Real
    waterfall_stride: int

    def __post_init__(self) -> None:
        for values in *self.columns.values(), self.waterfall, self.waterfall_edges:
            values.flags.writeable = False

    def __len__(self) -> int:
        return int(self.columns["track"].max(initial=0))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tracks) and saving.encode(self) == saving.encode(other)

    def __repr__(self) -> str:
        return self.table(most=_SHOWN)

    def _repr_html_(self) -> str:
        return as_html(self._tabulated(_SHOWN))

    def table(self, *, most: int | None = None) -> str:
        """A row for each track, or for the `most` that hold most energy."""
        return as_text(self._tabulated(most))

    def to_arrow(self) -> Any:
        """A pyarrow table, with a row for each track in each window in which it is seen."""
        return saving.to_arrow(self)

    def to_frame(self) -> Any:
        """`to_arrow` as a pandas table."""
        return self.to_arrow().to_pandas()

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write those rows as one Parquet file, from which `load` restores everything."""
        saving.save(self, path, overwrite)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Tracks":
        """Read what `save`, or `mvalse-dist track --save`, wrote."""
        return cls(**saving.load(path))

    def plot(self, ax: Any = None, *, column: str | None = None) -> Any:
        """Draw the tracks over the waterfall, or another `column` alone; return the axes."""
        place = self._places()[0]
        if (column := column or place) not in self.columns:
            raise InputError(f"column must be one of {', '.join(self.columns)}; got {column!r}")
        if ax is None:
            pyplot = import_extra("matplotlib.pyplot", "plot", "a plot")
            ax = pyplot.subplots(figsize=(8, 5), layout="constrained")[1]
        scale, starts = self.scale if column == place else 1, self.starts
        numbers = np.arange(len(self.waterfall) + 1) * self.waterfall_stride
        times = starts[0] + np.minimum(numbers, len(starts)) * starts.step
        times = (times + (self.window - starts.step) / 2) / (self.rate or 1)
        if column == place != "elevation" and np.isfinite(self.waterfall).any():
            levels = self.waterfall.astype(float)
            style = {"cmap": "Greys", "vmin": np.nanquantile(levels, 0.2), "rasterized": True}
            mesh = ax.pcolormesh(self.waterfall_edges * scale, times, levels, alpha=0.6, **style)
            ax.figure.colorbar(mesh, ax=ax, label="level (dB)")
        tracks, values, when = (self.columns[name] for name in ("track", column, "time"))
        ax.scatter(values * scale, when, s=9, c=(tracks - 1) % 8, cmap="Set1", vmin=0, vmax=8)
        for row in np.searchsorted(tracks, self._strongest(_SHOWN)):
            ax.annotate(f"  {tracks[row]}", (values[row] * scale, when[row]), va="top")
        label = self._heading(column) if column in self._places() else column
        ax.set(xlabel=label, ylabel=f"time ({self.time_unit})", ylim=times[[-1, 0]])
        return ax

    def _places(self) -> list[str]:
        names = [name for name in _PLACES if name in self.columns]
        return names if "azimuth" in names else names[:1]

    def _heading(self, place: str) -> str:
        return f"{'frequency' if place in ('hertz', 'radians') else place} ({self.unit})"

    def _strongest(self, most: int | None) -> Real:
        energies = np.bincount(self.columns["track"], self.columns["power"])[1:]
        return np.sort(np.argsort(-energies, kind="stable")[:most]) + 1

    def _tabulated(self, most: int | None) -> Table:
        data, shown, rate = self.columns, self._strongest(most), self.rate or 1
        firsts, stops = (np.searchsorted(data["track"], shown, side) for side in ("left", "right"))
        runs = list(map(slice, firsts, stops))
        ends = {"from": data["start"][firsts], "to": data["start"][stops - 1] + self.window}
        cells = {"track": list(map(str, shown))}
        for name, steps in ends.items():
            cells[f"{name} ({self.time_unit})"] = [f"{n / rate:,.10g}" for n in steps]
        cells["windows"] = [f"{count:,}" for count in stops - firsts]
        for place in self._places():
            if (stds := data[f"{place}_std"] * self.scale).any():
                both = np.r_[firsts, stops - 1]
                margins = np.full(len(both), 10 * np.median(stds[both]))
                words, _ = measured(data[place][both] * self.scale, margins)
                pairs = zip(words, words[len(runs) :], strict=False)
                cells[self._heading(place)] = [f"{first} to {last}" for first, last in pairs]
        strength = "amplitude" if "hertz" in data else "power"
        cells[strength] = [f"{np.median(data[strength][run]):.4g}" for run in runs]
        cells["SNR (dB)"] = [f"{np.median(data['snr'][run]):z.1f}" for run in runs]
        title = f"{counted(len(self), 'track')} in {counted(len(self.starts), 'window')}"
        title += f" of {counted(self.window, self.counted)}"
        rest = len(self) - len(shown)
        more = [f"And {rest:,} weaker or briefer, which table() and the saved file have."]
        return Table(title, cells, [*more * (rest > 0), *self.findings])
