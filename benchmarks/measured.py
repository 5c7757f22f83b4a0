"""Measured records, beside Welch's spectrum over a running median.

    python -m benchmarks.measured FOLDER [--plot PICTURE]

FOLDER holds `records/*.npz`, each with `data`, `sample_rate`, `segment`, `true_hertz` and perhaps
`positions`, `times` and `tolerance`; and `measured/tide.npy` and `mains.npy`.
docs/accuracy.md says where they are from.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import mvalse_dist
from benchmarks.floors import welch_scores
from benchmarks.tables import Row, print_table
from mvalse_dist.limits import MAX_SENSORS
from mvalse_dist.model.arrays import Complex, Real

_FALSE_ALARM = 0.01
_TIDES = 0.0805114, 0.0417807, 0.0387307, 0.0833333  # M2, K1, O1 and S2, in cycles an hour
# Where the truth is known less well than to half a bin, in the record's own hertz.
_DOUBT = {"brain": 3.0, "sunspots": 0.005}


@dataclass(frozen=True)
class Record:
    name: str
    data: Complex  # M × L
    sample_rate: float
    truth: Real
    positions: Real | None = None
    tolerance: Real | float = 0.0

    def fit(self) -> mvalse_dist.Result:
        source = mvalse_dist.read(self.data, sample_rate=self.sample_rate, transpose=False)
        return mvalse_dist.fit(source, positions=self.positions)

    def score(self, frequencies: Real) -> tuple[int, int]:
        """The known lines that these find, each its own, and the number of the others."""
        hertz = frequencies * self.sample_rate / (2 * np.pi)
        hertz = np.unique(np.abs(hertz)) if np.isrealobj(self.data) else hertz
        span = len(self.data) if self.positions is None else np.ptp(self.positions)
        reach = np.maximum(self.sample_rate / span / 2, self.tolerance)
        gaps = np.abs(hertz[:, None] - self.truth) / reach
        found = {int(column.argmin()) for column in gaps.T if column.min(initial=np.inf) <= 1}
        return len(found), len(hertz) - len(found)


def records(folder: Path) -> Iterator[Record]:
    for path in sorted((folder / "records").glob("*.npz")):
        saved = np.load(path)
        series, positions = saved["data"], saved.get("positions")
        if "sample_rate" in saved:
            rate = float(saved["sample_rate"])
        else:
            rate = 1 / float(np.median(np.diff(np.unique(saved["times"]))))
            positions = (saved["times"] - saved["times"].min()) * rate
        length = int(saved["segment"]) or len(series) // -(-len(series) // MAX_SENSORS)
        data = series[: len(series) // length * length].reshape(-1, length).T
        tolerance = saved.get("tolerance", _DOUBT.get(path.stem, 0))
        yield Record(path.stem, data, rate, saved["true_hertz"], positions, tolerance)
    yield Record("tide", np.load(folder / "measured" / "tide.npy"), 1, np.array(_TIDES))
    yield Record("mains", np.load(folder / "measured" / "mains.npy"), 400, 50.037 * np.arange(1, 4))


def table(folder: Path, picture: str | None) -> Iterator[Row]:
    yield (
        "Record",
        "M × L",
        "Known",
        "Ours: found",
        "others",
        "time (s)",
        "Welch: found",
        "others",
        "time (s)",
    )
    results = []
    for record in records(folder):
        cells, seconds = [], []
        for _ in range(2):
            start = time.perf_counter()
            result = record.fit()
            middle = time.perf_counter()
            places, chances = welch_scores(record.data, record.positions)
            seconds.append((middle - start, time.perf_counter() - middle))
        found = result.frequencies, places[chances < _FALSE_ALARM]
        for frequencies, least in zip(found, np.min(seconds, axis=0), strict=True):
            cells += [*map(str, record.score(frequencies)), f"{least:.3f}"]
        yield record.name, "{:,} × {:,}".format(*record.data.shape), str(len(record.truth)), *cells
        results.append((record.name, result))
    if picture:
        from matplotlib import pyplot

        figure, axes = pyplot.subplots(
            (len(results) + 1) // 2, 2, figsize=(16, 13), layout="constrained"
        )
        for ax, (name, result) in zip(axes.flat, results, strict=False):
            result.plot(ax).set_title(name)
        figure.savefig(picture, dpi=80)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--plot", metavar="PICTURE")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", mvalse_dist.MvalseWarning)
    print_table(table(arguments.folder, arguments.plot))
