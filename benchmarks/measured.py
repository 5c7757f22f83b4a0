"""Measured records and arrays. docs/accuracy.md says where they are published.

Their folder holds:
- `records/*.npz`, each with `data`, `segment`, `true_hertz`, either `sample_rate` or `times`, and
  perhaps `positions` and `tolerance`;
- `measured/tide.npy`, `mains.npy` and `radar.npy`;
- `arrays/*.npz`, each with `positions`, `true_azimuth`, and either `data`, `sample_rate` and
  `band`, or `covariance`, `n_snapshots` and `carrier`; with `speed`, if that is known.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import mvalse_dist
from benchmarks import spectra
from benchmarks.tables import Row, seconds
from mvalse_dist.limits import MAX_SENSORS
from mvalse_dist.model.arrays import Complex, Real

_PERIODOGRAM, _WELCH = 13, 6  # dB over the running median, for one segment and for several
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


def _rivals(record: Record) -> Iterator[Real | None]:
    """The peaks of the spectrum at the fit's own resolution; prewhitening, if it is one series."""
    series, whole = record.data.T.ravel(), record.data.shape[1] == 1
    positions = np.arange(len(series)) if record.positions is None else record.positions
    positions, series = np.sort(positions), series[positions.argsort()]
    length = int(np.ptp(positions)) + 1 if whole else len(record.data)
    frequencies, levels = spectra.spectral_peaks(series, positions, length)
    kept = levels > (_PERIODOGRAM if whole else _WELCH)
    yield frequencies[kept & ((frequencies >= 0) | np.iscomplexobj(series))]
    yield spectra.prewhiten(series, positions) if whole else None


def of_records(folder: Path) -> Iterator[Row]:
    yield "Record", "Known", "`fit`", "Spectrum", "Prewhitening", "CPU of `fit`"
    for record in records(folder):
        start = time.process_time()
        ours = record.fit().frequencies
        cost = seconds(time.process_time() - start)
        found = ours, *_rivals(record)
        cells = ("–" if f is None else "{} (+{})".format(*record.score(f)) for f in found)
        yield record.name, str(len(record.truth)), *cells, cost


def of_arrays(folder: Path) -> Iterator[Row]:
    def row(name: str, truth: Real, found: Real) -> Row:
        """The strongest, as many as are known."""
        lists = (", ".join(f"{a:z.1f}" for a in np.sort(x[: len(truth)])) for x in (truth, found))
        return name, *lists, str(max(len(found) - len(truth), 0))

    yield "Array", "Known (°)", "Strongest found (°)", "Others"
    for path in sorted((folder / "arrays").glob("*.npz")):
        case = dict(np.load(path))
        if "covariance" in case:
            data = mvalse_dist.Covariance(case["covariance"], int(case["n_snapshots"]))
            given = {"wavelength": case["speed"] / case["carrier"]}
        else:
            data = case["data"]
            given = {key: case[key] for key in ("band", "speed", "sample_rate") if key in case}
        found = mvalse_dist.locate(data, case["positions"], **given)
        yield row(path.stem.replace("_", ", "), np.ravel(case["true_azimuth"]), found.azimuth)
    for elements in 86, 10:
        result = mvalse_dist.fit(np.load(folder / "measured" / "radar.npy")[:elements])
        angles = result.angles()[np.argsort(-result.powers)]
        yield row(f"radar, {elements} elements", np.array([0.0, 7.0]), angles)
