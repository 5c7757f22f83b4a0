"""The lines of a record on any floor.

The floor is learned from what the lines so far leave. The bins around each peak that stands over
it are searched, and their lines taken out. Both are repeated until no line is new.
"""

import numpy as np

from mvalse_dist.model.arrays import Complex, Mask, Real
from mvalse_dist.model.line import Line
from mvalse_dist.model.steering import distance
from mvalse_dist.refinement.broad.merging import FEW_SNAPSHOTS
from mvalse_dist.refinement.broad.mixture import Scene
from mvalse_dist.refinement.broad.runs import LINK_BINS
from mvalse_dist.refinement.catalogue import Entry
from mvalse_dist.refinement.records.bins import Bins, Found
from mvalse_dist.refinement.records.floor import Floor, learn_floor
from mvalse_dist.refinement.records.peaks import Peaks
from mvalse_dist.refinement.records.spectra import Spectra
from mvalse_dist.refinement.records.trend import Trend, without_trend
from mvalse_dist.refinement.records.zoom import REACH_BINS, Zoom
from mvalse_dist.refinement.sample import Sample

_MOST_ROUNDS = 6
# A search keeps the lines that are clear of its ends, and is trusted a little less far.
_OWNED_BINS, _SEARCHED_BINS = REACH_BINS - 2, REACH_BINS - 3
LOOSE_LINK_BINS = 2.5  # in few snapshots a comb has gaps, where its line happens to be faint
_CHANGED = 0.25  # in the log of the noise, which makes a fit out of date


class Sweep:
    """The search of one record. `mean` is of its snapshots; `white` takes the floor as flat."""

    def __init__(
        self, sample: Sample, manifold: Line, false_alarm: float, mean: Complex | None, white: bool
    ) -> None:
        self.sample, self.manifold, self.false_alarm, self.white = (
            sample,
            manifold,
            false_alarm,
            white,
        )
        self.spectra = Spectra(manifold.geometry)
        self._zoom = Zoom(self.spectra)
        positions = manifold.geometry.positions
        span = float(np.ptp(positions))
        self._record = Scene(sample, positions - positions.min() - span / 2, -span / 2, span)
        self._found: list[Found] = []
        self._humps: list[Entry] = []  # too wide for a few bins, and so left in the record
        self._wide = np.zeros(self.spectra.size, bool)
        self._searched: dict[int, Real] = {}  # the noise in which each middle point was searched
        self._doubted: set[int] = set()  # the middle points that may have a broad line
        self.residual, self.trend = sample.factor.copy(), Trend()
        if sample.real:
            self.residual, self.trend = without_trend(positions, sample.factor.real, mean)
        self.first = self.peaks = self._look()

    @property
    def floor(self) -> Floor:
        """As it is known so far."""
        return self.peaks.floor

    def run(self) -> list[Entry]:
        """Every line that stands out of the floor."""
        spectra = self.spectra
        leakages = spectra.leakage(spectra.taper), spectra.leakage()
        for _ in range(_MOST_ROUNDS):
            peaks = self.peaks.candidates(leakages, self.sample.real).tolist()
            # Pure lines take a broad one out of the record as well as its own shape does.
            if not sum(self._search(peak, shapes=False) for peak in peaks if self._is_due(peak)):
                break
            self.peaks = self._look()
        for middle in list(self._searched):
            if middle in self._doubted or self._has_changed(middle, _CHANGED / 2):
                del self._searched[middle]
        lines = sorted(self._found, key=lambda found: -found.entry.height)
        for peak in [spectra.point_of(found.entry.frequency) for found in lines] + peaks:
            if self._is_due(peak):
                self._search(peak, shapes=True)
        if any(found.entry.width for found in self._found):
            self.peaks = self._look()
        entries = [found.entry for found in self._found] + self._humps
        return [entry for entry in entries if abs(entry.frequency) <= self.manifold.reach]

    def _look(self) -> Peaks:
        sample, spectra = self.sample, self.spectra
        tapered = spectra.of(self.residual, spectra.taper) + sample.rounding
        plain = spectra.of(self.residual) + sample.rounding
        whole = self.first.tapered if self._found else None
        floor = learn_floor(spectra, tapered, sample.n_snapshots, self._hidden(), self.white, whole)
        return Peaks(spectra, tapered, plain, floor, sample.n_snapshots)

    def _hidden(self) -> Mask:
        """Where the fit of the lines has taken the noise out with them."""
        spectra, hidden = self.spectra, np.zeros(self.spectra.size, bool)
        entries = [found.entry for found in self._found]
        places = [
            (e.frequency, 1 + e.width / spectra.bin_width * (not e.envelope)) for e in entries
        ]
        for frequency, bins in places + [(0.0, 1.0 + self.trend.slopes)] * bool(self.trend.terms):
            reach = round(bins * spectra.points_a_bin)
            hidden[(spectra.point_of(frequency) + np.arange(-reach, reach + 1)) % len(hidden)] = (
                True
            )
        return hidden | np.roll(hidden[::-1], 1) if self.sample.real else hidden

    def _is_due(self, point: int) -> bool:
        """Whether a point has yet to be searched, in the noise that it now seems to have."""
        spectra, searched = self.spectra, list(self._searched)
        frequency = spectra.frequencies[point]
        if self._wide[point] or abs(frequency) > self.manifold.reach + spectra.bin_width:
            return False
        gaps = distance(spectra.frequencies[searched], frequency) / spectra.bin_width
        covering = np.compress(gaps <= _SEARCHED_BINS, searched).tolist()
        return all(self._has_changed(middle, _CHANGED) for middle in covering)

    def _has_changed(self, middle: int, tolerance: float) -> bool:
        changes = np.log((self._noise_near(middle) + self._leak) / self._searched[middle])
        return bool(np.abs(changes[self._zoom.own]).mean() > tolerance)

    @property
    def _leak(self) -> float:
        """About what gaps or uneven times spread of the whole record over every bin."""
        geometry = self.spectra.geometry
        missing = 1 - geometry.n_sensors / geometry.aperture if geometry.whole else 1
        return missing and missing * float(self.peaks.plain.mean())

    def _noise_near(self, point: int) -> Real:
        """The floor within the reach; beyond it, the peaks that are still there count as noise."""
        points = (point + self._zoom.near) % self.spectra.size
        level, seen = self.floor.level[points], self.peaks.tapered[points]
        is_peak = seen > level * (1 + 5 / self.peaks.count**0.5)
        return np.where(is_peak & ~self._zoom.own, seen, level)

    def _search(self, peak: int, shapes: bool) -> bool:
        """Fit the bins around a point anew, with broad lines too if `shapes`; say if any is new."""
        spectra = self.spectra
        if hump := self.peaks.hump(peak, REACH_BINS, self.false_alarm):
            self._wide[hump[1]] = True
            self._humps.append(hump[0])
            return False
        # The bins of real data that reach their own mirror image are searched as real data.
        ends = (0, spectra.size // 2)[: 1 + spectra.geometry.whole]
        end = min(ends, key=lambda end: abs(peak - end))
        real = self.sample.real and abs(peak - end) <= _SEARCHED_BINS * spectra.points_a_bin
        middle = end if real else peak
        centre = middle * 2 * np.pi / spectra.size

        def is_own(found: Found) -> bool:
            return bool(distance(found.entry.frequency, centre) <= _OWNED_BINS * spectra.bin_width)

        old = list(filter(is_own, self._found))
        signal = self._signal(old)
        # Elsewhere the mirror images stay out, since through gaps they would leak in.
        bins = self._bins(self.residual + (2 * signal.real if real else signal), middle, real, old)
        if bins.doubtful:
            self._doubted.add(middle)
        new = bins.shaped(spectra.frequencies[peak]) if shapes and bins.doubtful else bins.pure()
        widest = 2 * REACH_BINS * spectra.bin_width
        new = [found for found in new if is_own(found) and found.entry.width <= widest]
        if old or new:
            change = signal - self._signal(new)
            self.residual = self.residual + (2 * change.real if self.sample.real else change)
        self._found = [found for found in self._found if found not in old] + new
        return len(new) > len(old)

    def _bins(self, record: Complex, middle: int, real: bool, old: list[Found]) -> Bins:
        spectra, peaks = self.spectra, self.peaks
        centre, positions = middle * 2 * np.pi / spectra.size, spectra.geometry.positions
        turn = np.cos(centre * positions) if real else np.exp(-1j * centre * positions)
        near = self._noise_near(middle)
        self._searched[middle] = near + self._leak
        far = np.roll(np.maximum(peaks.tapered, peaks.plain), -middle)
        count = float(peaks.worth[middle])
        # The floor is known as well as so many dimensions of noise would show it.
        spare = int(np.clip(1 / (count * self.floor.variance[middle]), 4, 1000))
        scene, columns = self._zoom.scene(
            record * turn[:, None], self.sample, near, far, count, spare
        )
        sides = 2 if self.sample.real and not real else 1
        return Bins(
            scene=scene,
            columns=columns * np.exp(1j * centre * (positions.min() + self._record.span / 2)),
            centre=centre,
            scale=self._zoom.scale,
            start=np.array([found.entry.frequency for found in old]),
            false_alarm=self.false_alarm,
            share=sides * 2 * _SEARCHED_BINS / spectra.geometry.aperture,
            link=LOOSE_LINK_BINS if count < FEW_SNAPSHOTS and not self.floor.flat else LINK_BINS,
        )

    def _signal(self, lines: list[Found]) -> Complex:
        """Of these lines in the record, without their mirror images."""
        if not lines:
            return np.zeros((1, 1))
        columns = np.hstack([found.part.columns(self._record)[0] for found in lines])
        return columns @ np.vstack([found.weights for found in lines])
