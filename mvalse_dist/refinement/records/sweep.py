"""The lines of a record on any floor.

The floor is learned from what the lines so far leave. The bins around each peak that stands over
it are searched, and their lines taken out. Both are repeated until no line is new.
"""

from dataclasses import replace

import numpy as np

from mvalse_dist.model.arrays import Complex, Mask, Real
from mvalse_dist.model.line import Line
from mvalse_dist.model.steering import distance
from mvalse_dist.refinement.broad.merging import FEW_SNAPSHOTS
from mvalse_dist.refinement.broad.mixture import Part, Scene
from mvalse_dist.refinement.broad.runs import LINK_BINS
from mvalse_dist.refinement.broad.shapes import PURE
from mvalse_dist.refinement.catalogue import Entry
from mvalse_dist.refinement.records.bins import Bins, Found
from mvalse_dist.refinement.records.floor import Floor, learn_floor
from mvalse_dist.refinement.records.peaks import Peaks
from mvalse_dist.refinement.records.prominence import Prominence
from mvalse_dist.refinement.records.spectra import Spectra
from mvalse_dist.refinement.records.stretches import Levels
from mvalse_dist.refinement.records.trend import SLOW_BINS, Trend, without_trend
from mvalse_dist.refinement.records.unfitted import Unfitted
from mvalse_dist.refinement.records.zoom import OWNED_BINS, REACH_BINS, SEARCHED_BINS, Zoom
from mvalse_dist.refinement.sample import Sample, adjoint

_MOST_ROUNDS = 6
_MOST_TRIED = 4
_LOOSE_LINK_BINS = 2.5  # in few snapshots a comb has gaps, where its line happens to be faint
_DOMINANT = 0.1  # of the power of a record, in one line; and of its rows, in gaps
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
        self._searched: dict[int, Real] = {}  # the noise in which each middle point was searched
        self._doubted: set[int] = set()  # the middle points that may have a broad line
        self.residual, self.trend = sample.factor.copy(), Trend()
        if sample.real:
            self.residual, self.trend = without_trend(positions, sample.factor.real, mean)
        self.record = self.residual  # with all its lines
        self._levels = Levels(self.spectra, self.record, sample)
        self.sample = sample = replace(sample, n_snapshots=self._levels.worth)
        whole = self.spectra.of(self.record, self.spectra.taper) + sample.rounding
        self.prominence = Prominence(self.spectra, whole, sample.n_snapshots, sample.real)
        self.sure_peaks = self.prominence.lines(false_alarm)
        self._unfitted = Unfitted(self.spectra, self.sure_peaks, sample.n_snapshots < FEW_SNAPSHOTS)
        self.first = self.peaks = self._look()

    @property
    def floor(self) -> Floor:
        """As it is known so far."""
        return self.peaks.floor

    def run(self) -> list[Entry]:
        """Every line that stands out of the floor."""
        spectra = self.spectra
        self._try_the_dominant()
        for _ in range(_MOST_ROUNDS):
            peaks = self.peaks.candidates(self.sample.real).tolist()
            # Pure lines take a broad one out of the record as well as its own shape does.
            if not sum(self._search(peak, shapes=False) for peak in peaks if self._is_due(peak)):
                break
            self.peaks = self._look()
        for middle in list(self._searched):
            if middle in self._doubted or self._has_changed(middle, _CHANGED / 2):
                del self._searched[middle]
        lines = sorted(self._found, key=lambda found: -found.entry.height)
        points = [spectra.point_of(line.entry.frequency) for line in lines]
        for peak in filter(self._is_due, points):
            self._search(peak, shapes=True)
        self._seek_broad(peaks)
        if any(found.entry.decays for found in self._found):
            # Without a window, the tails of a decay have hidden its fainter neighbours.
            self.peaks = self._look()
            self._seek_broad(self.peaks.candidates(self.sample.real).tolist())
        if any(found.entry.width or found.entry.tail for found in self._found):
            self.peaks = self._look()
        entries = [found.entry for found in self._found]
        left = Levels(spectra, self.residual, self.sample)
        return [
            entry
            for entry in entries + self._unfitted.beside(entries)
            if abs(entry.frequency) <= self.manifold.reach
            and not left.explains(entry, self.false_alarm)
        ]

    def _try_the_dominant(self) -> None:
        """Through gaps, a strong line's ghosts pass for noise and hide it, so it is taken out."""
        spectra = self.spectra
        tried: list[int] = []
        while self._missing > _DOMINANT and len(tried) < _MOST_TRIED:
            frequency = spectra.top_of(self.residual, self.peaks.plain)
            frequency = abs(frequency) if self.sample.real else frequency
            part = Part(PURE, 1.0, frequency)
            wave = part.columns(self._record)[0]
            weights = adjoint(wave) @ self.residual / len(wave)
            power = float(np.linalg.norm(weights)) ** 2
            is_slow = abs(np.sin(frequency)) < SLOW_BINS * spectra.bin_width
            if is_slow or power < _DOMINANT * self.peaks.plain.mean():
                break
            self._replace([], [Found(Entry(frequency, 0.0, power, 0.0), part, weights)])
            self.peaks = self._look()
            tried.append(spectra.point_of(frequency))
        # Each must now pass the test like any other.
        for point in tried:
            self._search(point, shapes=False)
        self._replace([found for found in self._found if not found.entry.height], [])
        self.peaks = self._look() if tried else self.peaks

    def _replace(self, old: list[Found], new: list[Found], signal: Complex | None = None) -> None:
        """Put back the old lines, whose `signal` may be known, and take out the new."""
        if old or new:
            change = (self._signal(old) if signal is None else signal) - self._signal(new)
            self.residual = self.residual + (2 * change.real if self.sample.real else change)
        self._found = [found for found in self._found if found not in old] + new

    def _seek_broad(self, peaks: list[int]) -> None:
        """At peaks that have no pure line; but not in what the fit of a line's tails has left."""
        spectra = self.spectra
        for peak in filter(self._is_due, peaks):
            tailed = [found.entry.frequency for found in self._found if found.entry.tail]
            gaps = distance(tailed, spectra.frequencies[peak]) / spectra.bin_width
            if (gaps > 2 * REACH_BINS).all():
                self._search(peak, shapes=True)

    def _look(self) -> Peaks:
        sample, spectra = self.sample, self.spectra
        tapered, whole = self.prominence.spectrum, self.prominence.levelled
        if self.residual is not self.record:
            tapered = spectra.of(self.residual, spectra.taper) + sample.rounding
        plain = spectra.of(self.residual) + sample.rounding
        floor = learn_floor(spectra, tapered, sample.n_snapshots, self._hidden(), self.white, whole)
        return Peaks(spectra, tapered, plain, floor, sample.n_snapshots)

    def _hidden(self) -> Mask:
        """The plain peaks, and where the fit of the lines has taken the noise out with them."""
        spectra, hidden = self.spectra, self.prominence.covered.copy()
        places = []
        for entry in (found.entry for found in self._found):
            spread = entry.width / spectra.bin_width * (not entry.envelope)
            tails = (entry.height * entry.tail / spectra.bin_width / np.pi) ** 0.5  # over the floor
            places.append((entry.frequency, 1 + max(spread, min(tails, REACH_BINS))))
        for frequency, bins in places + [(0.0, 1.0 + self.trend.slopes)] * bool(self.trend.terms):
            hidden[spectra.around(frequency, bins)] = True
        return hidden | np.roll(hidden[::-1], 1) if self.sample.real else hidden

    def _is_due(self, point: int) -> bool:
        """Whether a point has yet to be searched, in the noise that it now seems to have."""
        spectra, searched = self.spectra, list(self._searched)
        frequency = spectra.frequencies[point]
        if self._unfitted.points[point] or abs(frequency) > self.manifold.reach + spectra.bin_width:
            return False
        gaps = distance(spectra.frequencies[searched], frequency) / spectra.bin_width
        covering = np.compress(gaps <= SEARCHED_BINS, searched).tolist()
        # Bins that may have a broad line are searched once more in the end, and are slow to search.
        return all(m not in self._doubted and self._has_changed(m, _CHANGED) for m in covering)

    def _has_changed(self, middle: int, tolerance: float) -> bool:
        changes = np.log((self._noise_near(middle) + self._leak) / self._searched[middle])
        return bool(np.abs(changes[self._zoom.own]).mean() > tolerance)

    @property
    def _leak(self) -> float:
        """About what gaps or uneven times spread of the whole record over every bin."""
        return self._missing and self._missing * float(self.peaks.plain.mean())

    @property
    def _missing(self) -> float:
        geometry = self.spectra.geometry
        return 1 - geometry.n_sensors / geometry.aperture if geometry.whole else 1

    def _noise_near(self, point: int) -> Real:
        """The floor within the reach; beyond it, the peaks that are still there count as noise."""
        points = (point + self._zoom.near) % self.spectra.size
        level, seen = self.floor.level[points] * self._levels.swell, self.peaks.tapered[points]
        is_peak = seen > level * (1 + 5 / self.peaks.count**0.5)
        return np.where(is_peak & ~self._zoom.own, seen, level)

    def _search(self, peak: int, shapes: bool) -> bool:
        """Fit the bins around a point anew, with broad lines too if `shapes`; say if any is new."""
        spectra = self.spectra
        hump = self.peaks.hump(peak, REACH_BINS, self.false_alarm)
        if hump and self._unfitted.takes(*hump, [found.entry for found in self._found]):
            return False
        # The bins of real data that reach their own mirror image are searched as real data.
        ends = (0, spectra.size // 2)[: 1 + spectra.geometry.whole]
        end = min(ends, key=lambda end: abs(peak - end))
        real = self.sample.real and abs(peak - end) <= SEARCHED_BINS * spectra.points_a_bin
        middle = end if real else peak
        centre = middle * 2 * np.pi / spectra.size

        def is_own(found: Found) -> bool:
            return bool(distance(found.entry.frequency, centre) <= OWNED_BINS * spectra.bin_width)

        old = list(filter(is_own, self._found))
        signal = self._signal(old)
        # Elsewhere the mirror images stay out, since through gaps they would leak in.
        bins = self._bins(self.residual + (2 * signal.real if real else signal), middle, real, old)
        if hump or bins.doubtful:
            self._doubted.add(middle)
        new = bins.shaped(spectra.frequencies[peak]) if shapes and bins.doubtful else bins.pure()
        widest = 2 * REACH_BINS * spectra.bin_width
        new = [found for found in new if is_own(found) and found.entry.width <= widest]
        if hump and shapes and not hump[0].among([found.entry for found in new], 0):
            self._unfitted.keep([hump[0]], hump[1])
        self._replace(old, new, signal)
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
            share=sides * 2 * SEARCHED_BINS / spectra.geometry.aperture,
            link=_LOOSE_LINK_BINS if count < FEW_SNAPSHOTS and not self.floor.flat else LINK_BINS,
        )

    def _signal(self, lines: list[Found]) -> Complex:
        """Of these lines in the record, without their mirror images."""
        if not lines:
            return np.zeros((1, 1))
        columns = np.hstack([found.part.columns(self._record)[0] for found in lines])
        return columns @ np.vstack([found.weights for found in lines])
