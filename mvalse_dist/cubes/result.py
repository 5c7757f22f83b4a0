"""What `fit_nd` returns, with the ways to show and to keep it."""

from dataclasses import dataclass, fields
from os import PathLike
from typing import Any

import numpy as np

from mvalse_dist.cubes.layout import Scale, check_layout, scales
from mvalse_dist.extras import import_extra
from mvalse_dist.location.record import sigmas
from mvalse_dist.model.arrays import Mask, Real
from mvalse_dist.result.documents import read_document, write_document
from mvalse_dist.result.table import Table, as_html, as_text, counted, measured
from mvalse_dist.result.view import decibels

FORMAT, VERSION = "mvalse_dist.cube", 1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ResultND:
    """K lines along D axes. Columns follow `axes`; rows ascend in the first of them."""

    frequencies: Real  # radians in [−π, π), (K, D)
    std: Real
    widths: Real  # at half power; 0 for a pure line
    powers: Real  # in one sample, (K,)
    floors: Real  # the variance of white noise that is as high as the floor under each line
    noise_variance: float  # the mean of the floor
    findings: tuple[str, ...]
    axes: tuple[int, ...]
    shape: tuple[int, ...]  # the samples along each
    n_snapshots: int
    real: bool  # if so, each line has a mirror image, which tables leave out
    layout: tuple[str, ...]
    numbers: dict[str, float]  # those that give the units
    drawn: tuple[int, ...]  # the one or two columns that `plot` shows
    image: Real  # the data's spectrum along those, from −π, in dB

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    @property
    def order(self) -> int:
        """K."""
        return len(self.powers)

    def table(self, *, level: float = 0.95) -> str:
        """The lines as text, with intervals at this level."""
        return as_text(self._table(level))

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return as_html(self._table(0.95))

    def to_arrow(self) -> Any:
        """A pyarrow table: each axis's quantity with `…_std` and `…_width`, `power` and `snr`."""
        import pyarrow as pa  # slow to import

        return pa.table(self.columns())

    def to_frame(self) -> Any:
        """`to_arrow` as a pandas table."""
        return self.to_arrow().to_pandas()

    def plot(self, ax: Any = None) -> Any:
        """Mark the lines on the range-Doppler map, or on the like; return matplotlib's axes."""
        if ax is None:
            ax = import_extra("matplotlib.pyplot", "plot", "plot").subplots(layout="constrained")[1]
        image, ticks, marks, columns = self.image, [], [], self.columns()
        for k, scale in enumerate(self._scales()[d] for d in self.drawn):
            radians = np.linspace(-np.pi, np.pi, self.image.shape[k], endpoint=False)
            seen = np.flatnonzero(np.abs(radians * scale.factor) * (scale.unit == "°") <= 1)
            places = scale.of(radians[seen])
            image = image.take(seen[places.argsort()], k)
            ticks.append(np.sort(places))
            marks.append(columns[scale.name])
            (ax.set_xlabel, ax.set_ylabel)[k](_heading(scale))
        if len(ticks) == 1:
            ax.plot(*ticks, image, color="0.6", linewidth=1)
            ax.set_ylabel("power (dB)")
            marks.append(decibels(columns["power"]))
        else:
            mesh = ax.pcolormesh(*ticks, image.T, vmin=np.quantile(image, 0.05), rasterized=True)
            ax.figure.colorbar(mesh, ax=ax, label="power (dB)")
        ax.scatter(*marks, facecolors="none", edgecolors="red")
        return ax

    def to_dict(self) -> dict[str, Any]:
        """Every field, and `order`, in the types that JSON has."""
        plain = {name: np.asarray(value).tolist() for name, value in vars(self).items()}
        return {"format": FORMAT, "version": VERSION, "order": self.order} | plain

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write versioned JSON that `load` reads back exactly."""
        write_document(self.to_dict(), path, overwrite)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "ResultND":
        """Read what `save`, or `mvalse-dist fit --axes … --json`, wrote."""
        return cls(**read_document(path, FORMAT, VERSION, "a saved result of fit_nd", _parse))

    def _scales(self) -> list[Scale]:
        return scales(self.axes, self.layout, self.numbers, self.shape)

    def _listed(self) -> Mask:
        d = self.layout.index("samples") if "samples" in self.layout else 0
        return (self.frequencies[:, d] >= -3 * self.std[:, d]) | (not self.real)

    def columns(self, reach: float = 1) -> dict[str, Real]:
        """Those of `to_arrow`, with so many standard deviations for `…_std`."""
        columns, rows = {}, self._listed()
        for d, scale in enumerate(self._scales()):
            radians = self.frequencies[rows, d]
            columns[scale.name] = scale.of(radians)
            columns[f"{scale.name}_std"] = scale.margin(radians, reach * self.std[rows, d])
            columns[f"{scale.name}_width"] = 2 * scale.margin(radians, self.widths[rows, d] / 2)
        return columns | {
            "power": self.powers[rows],
            "snr": decibels(self.powers / self.floors)[rows],
        }

    def _table(self, level: float) -> Table:
        columns = self.columns(sigmas(level))
        cells = {"line": [str(k + 1) for k in range(len(columns["power"]))]}
        for d, scale in enumerate(self._scales()):
            margin = f"± ({scale.unit or self.axes[d]})" if d else f"± ({level * 100:g}%)"
            both = measured(columns[scale.name], columns[f"{scale.name}_std"])
            cells[_heading(scale)], cells[margin + " " * (margin in cells)] = both
            if (widths := columns[f"{scale.name}_width"]).any():
                cells[f"{scale.name} width"] = [f"{width:.2g}" for width in widths]
        cells["power"] = [f"{power:.4g}" for power in columns["power"]]
        cells["SNR (dB)"] = [f"{ratio:.1f}" for ratio in columns["snr"]]
        title = f"{counted(len(cells['line']), 'real tone' if self.real else 'line')} in "
        title += f"{counted(self.n_snapshots, 'snapshot')} of {' × '.join(map(str, self.shape))}"
        return Table(title, cells, [f"Noise variance {self.noise_variance:.4g}.", *self.findings])


def _heading(scale: Scale) -> str:
    return f"{scale.name} ({scale.unit})" if scale.unit else scale.name


def _parse(saved: dict[str, Any]) -> dict[str, Any]:
    found = {field.name: saved[field.name] for field in fields(ResultND)}
    found |= {name: tuple(found[name]) for name in ("findings", "axes", "shape", "drawn")}
    table = len(found["powers"]), len(found["axes"])
    found["layout"] = check_layout(found["layout"], dict(found["numbers"]), table[1])
    shapes: dict[str, Any] = dict.fromkeys(("frequencies", "std", "widths"), table)
    shapes["noise_variance"] = ()
    shapes |= {"powers": table[:1], "floors": table[:1], "image": np.shape(found["image"])}
    for name, shape in shapes.items():
        found[name] = np.array(found[name], float).reshape(shape)[()]
        if not np.isfinite(found[name]).all():
            raise ValueError(f"{name} must be finite")
    return found
