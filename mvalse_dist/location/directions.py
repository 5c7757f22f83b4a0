"""What `locate` returns, with the ways to show and to keep it."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

from mvalse_dist.errors import InputError
from mvalse_dist.location import saving, signals
from mvalse_dist.location.plots import plot_sky
from mvalse_dist.location.record import Record
from mvalse_dist.location.table import tabulate
from mvalse_dist.model.arrays import Complex
from mvalse_dist.result.table import as_html, as_text
from mvalse_dist.sources import read_recording


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Directions(Record):
    """The K sources that were found, strongest first.

    `azimuth` is in degrees counter-clockwise from +x, and `elevation` up from the xy plane; each
    has a `…_std`. `powers` are at one sensor. `findings` says what the layout cannot tell.
    """

    def table(self, *, level: float = 0.95) -> str:
        """The sources as text, with intervals at this level."""
        return as_text(tabulate(self, level))

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return as_html(tabulate(self, 0.95))

    def plot(self, ax: Any = None, *, level: float = 0.95) -> Any:
        """Draw the sources and their intervals over the beam power; return matplotlib's axes.

        An `ax` of your own must be polar, unless the array sees below the horizon too.
        """
        return plot_sky(self, ax, level)

    def signals(self, data: Any, *, channels: Sequence[int | str] | None = None) -> Complex:
        """What each source alone would give at the middle of the array: K × samples or snapshots.

        `data` and `channels` are as for `locate`. Each signal has nulls on the other sources, but
        not on their echoes.
        """
        if self.sample_rate:
            return signals.of_recording(self, read_recording(data, channels=channels))
        if not self.wavelength:
            raise InputError("signals needs directions that were found in a recording or snapshots")
        return signals.of_snapshots(self, signals.as_snapshots(data))

    def to_dict(self) -> dict[str, Any]:
        """Every field, and `order`, in the types that JSON has; what is not known is None."""
        return saving.to_dict(self)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write versioned JSON that `load` reads back exactly, at a local path or a URI."""
        saving.save(self, path, overwrite)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Directions":
        """Read what `save`, or `mvalse-dist locate --json`, wrote."""
        return cls(**saving.load(path))
