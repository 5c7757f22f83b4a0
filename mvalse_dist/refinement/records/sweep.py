"""The lines of a record on any floor.

The floor is learned from what the lines so far leave. Around each peak that stands over it, a few
bins are whitened and searched as an array is. Both are repeated until neither changes.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from mvalse_dist.model.arrays import Complex, Mask, Real
from mvalse_dist.model.line import Line
from mvalse_dist.model.steering import distance, wrap
from mvalse_dist.model.von_mises import VonMises
from mvalse_dist.refinement.broad.merging import LINK_BINS, may_be_broad, merged
from mvalse_dist.refinement.broad.mixture import Mixture, Part, Scene
from mvalse_dist.refinement.broad.shapes import PURE
from mvalse_dist.refinement.catalogue import Entry, entries_of
from mvalse_dist.refinement.intervals import model_covariance
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.problem import Problem
from mvalse_dist.refinement.records.floor import Floor, learn_floor
from mvalse_dist.refinement.records.peaks import Peaks
from mvalse_dist.refinement.records.spectra import Spectra
from mvalse_dist.refinement.records.trend import SLOW_BINS, STANDS_OUT, Trend, without_trend
from mvalse_dist.refinement.records.visibility import visible
from mvalse_dist.refinement.records.zoom import REACH_BINS, Zoom
from mvalse_dist.refinement.sample import adjoint
from mvalse_dist.refinement.search import search

_MOST_ROUNDS = 6
_OWNED_BINS, _SEARCHED_BINS = REACH_BINS - 2, REACH_BINS - 3
_WIDEST_BINS = REACH_BINS
_LOOSE_LINK_BINS = 2.5  # in few snapshots a comb has gaps, where its line happens to be faint
_BROADEST = 0.2  # of its frequency; a broader hump is a part of the floor
_CHANGED = 0.25  # in the log of the noise, which makes a fit out of date


@dataclass(frozen=True)
class Found:
    """A line, and its signal, which has been taken out of the record."""

    entry: Entry
    part: Part  # about the middle of the record
    weights: Complex  # of the columns of the part, (q, r)


@dataclass
class Sweep:
    """A search in progress."""

    problem: Problem
    manifold: Line
    mean: Complex | None = None  # of the snapshots, if there are enough to show a steady offset
    white: bool = False  # whether the floor is known to be flat
    found: list[Found] = field(default_factory=list)
    humps: list[Entry] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.geometry = self.manifold.geometry
        sample, positions = self.problem.sample, self.geometry.positions
        self.spectra = Spectra(self.geometry)
        self._zoom = Zoom(self.spectra)
        self._bin = 2 * np.pi / self.geometry.aperture
        span = float(np.ptp(positions))
        self._record = Scene(sample, positions - positions.min() - span / 2, -span / 2, span)
        self._searched: dict[int, Real] = {}  # the noise in which each middle point was searched
        self._doubted: set[int] = set()  # the middle points that may have a broad line
        self._wide = np.zeros(self.spectra.size, bool)
        self.residual, self.trend = sample.factor.copy(), Trend()
        if sample.real:
            self.residual, self.trend = without_trend(
                positions, sample.factor.real.copy(), self.mean
            )
        self.peaks = self._look()
        self.first = self.peaks

    @property
    def floor(self) -> Floor:
        """As it is known so far."""
        return self.peaks.floor

    def run(self) -> list[Entry]:
        """Every line that stands out of the floor."""
        leakages = self.spectra.leakage(self.spectra.taper), self.spectra.leakage()
        for _ in range(_MOST_ROUNDS):
            peaks = self.peaks.candidates(leakages, self.problem.sample.real).tolist()
            # Pure lines take a broad one out of the record as well as its own shape does.
            if not sum(self._search(peak, False) for peak in peaks if self._is_due(peak)):
                break
            self.peaks = self._look()
        for middle, noise in list(self._searched.items()):
            if middle in self._doubted or self._has_changed(middle, noise, _CHANGED / 2):
                del self._searched[middle]
        step = 2 * np.pi / self.spectra.size
        lines = sorted(self.found, key=lambda found: -found.entry.height)
        for peak in [
            round(found.entry.frequency / step) % self.spectra.size for found in lines
        ] + peaks:
            if self._is_due(peak):
                self._search(peak, True)
        if any(found.entry.width for found in self.found):
            self.peaks = self._look()
        entries = [e for e in self._entries() if abs(e.frequency) <= self.manifold.reach]
        return (
            entries
            if self.is_white(entries)
            else visible(entries, replace(self.first, floor=self.floor))
        )

    def filled(self, entries: list[Entry], order: int) -> list[Entry]:
        """These, and the highest peaks that they leave, untested, up to `order` lines."""
        ratios, frequencies = self.peaks.tapered / self.floor.level, self.spectra.frequencies
        real, entries = self.problem.sample.real, list(entries)
        ends = [0, self.spectra.size // 2] if real else []  # where a line is its own mirror image
        free = (np.abs(frequencies) <= self.manifold.reach) & (
            (frequencies > self._bin / 2) | (not real)
        )
        while True:
            places = np.array([entry.frequency for entry in entries])
            own = int((np.abs(np.sin(places)) < 1e-12).sum())
            missing = order - (2 * len(places) - own if real else len(places))
            if missing <= 0 and (own or not real or order % 2 == 0):
                return entries
            allowed = np.isin(np.arange(len(free)), ends) if real and missing <= 1 else free
            gaps = distance(frequencies[:, None], places).min(axis=1, initial=np.pi)
            point = int((ratios * allowed * np.minimum(gaps / self._bin, 1) ** 4).argmax())
            power = self.peaks.tapered[point] / self.geometry.n_sensors
            entries.append(Entry(float(frequencies[point]), self._bin**2, power, 0.0))

    def is_white(self, entries: list[Entry]) -> bool:
        """Whether the record has proved to be pure lines in white noise."""
        return (
            self.floor.flat and not self.trend.slopes and not any(entry.width for entry in entries)
        )

    def _look(self) -> Peaks:
        sample, spectra = self.problem.sample, self.spectra
        tapered, plain = (
            spectra.of(self.residual, taper) + sample.rounding for taper in (spectra.taper, None)
        )
        whole = self.first.tapered if self.found else None
        floor = learn_floor(spectra, tapered, sample.n_snapshots, self._hidden(), self.white, whole)
        return Peaks(spectra, tapered, plain, floor, sample.n_snapshots)

    def _hidden(self) -> Mask:
        """Where the fit of the lines has taken the noise out with them."""
        size, per_bin = self.spectra.size, self.spectra.points_a_bin
        hidden = np.zeros(size, bool)
        entries = [found.entry for found in self.found]
        places = [(e.frequency, 1 + abs(e.width) / self._bin * (not e.envelope)) for e in entries]
        for frequency, bins in places + [(0.0, 1.0 + self.trend.slopes)] * bool(self.trend.terms):
            reach = round(bins * per_bin)
            hidden[
                (round(frequency * size / (2 * np.pi)) + np.arange(-reach, reach + 1)) % size
            ] = True
        return hidden | np.roll(hidden[::-1], 1) if self.problem.sample.real else hidden

    def _is_due(self, point: int) -> bool:
        """Whether a point has yet to be searched, in the noise that it now seems to have."""
        frequency, searched = self.spectra.frequencies[point], list(self._searched)
        if self._wide[point] or abs(frequency) > self.manifold.reach + self._bin:
            return False
        gaps = distance(self.spectra.frequencies[searched], frequency) / self._bin
        covering = np.compress(gaps <= _SEARCHED_BINS, searched).tolist()
        return all(
            self._has_changed(middle, self._searched[middle], _CHANGED) for middle in covering
        )

    def _has_changed(self, middle: int, noise: Real, tolerance: float) -> bool:
        own = np.abs(self._zoom.near) <= REACH_BINS * self.spectra.points_a_bin
        return bool(np.abs(np.log(self._noise_near(middle) / noise))[own].mean() > tolerance)

    def _noise_near(self, point: int) -> Real:
        """The floor within the reach; beyond it, the peaks that are still there count as noise."""
        offsets = self._zoom.near
        level, seen = (
            values.take(point + offsets, mode="wrap")
            for values in (self.floor.level, self.peaks.tapered)
        )
        beyond = np.abs(offsets) > REACH_BINS * self.spectra.points_a_bin
        return np.where(beyond & (seen > level * (1 + 5 / self.peaks.count**0.5)), seen, level)

    def _search(self, peak: int, shapes: bool) -> bool:
        """Fit the bins around a point anew, with broad lines too if `shapes`; say if any is new."""
        sample, size = self.problem.sample, self.spectra.size
        if hump := self.peaks.hump(peak, _WIDEST_BINS):
            self._wide[hump[1]] = True
            if hump[0].width < _BROADEST * abs(wrap(hump[0].frequency)) or not sample.real:
                self.humps.append(replace(hump[0], frequency=float(wrap(hump[0].frequency))))
            return False
        # The bins of real data that reach their own mirror image are searched as real data.
        own_mirror = min((0, size // 2)[: 1 + self.geometry.whole], key=lambda end: abs(peak - end))
        real = sample.real and abs(peak - own_mirror) <= _SEARCHED_BINS * self.spectra.points_a_bin
        point = own_mirror if real else peak
        centre, scale = point * 2 * np.pi / size, self._zoom.scale
        old = [
            f for f in self.found if distance(f.entry.frequency, centre) <= _OWNED_BINS * self._bin
        ]
        self.found = [f for f in self.found if all(f is not other for other in old)]
        self._add(old, 1)

        positions = self.geometry.positions
        turn = np.cos(centre * positions) if real else np.exp(-1j * centre * positions)
        near = self._searched[point] = self._noise_near(point)
        count = float(self.peaks.worth[point])
        spare = int(np.clip(1 / (count * self.floor.variance[point]), 4, 1000))
        far = np.roll(np.maximum(self.peaks.tapered, self.peaks.plain), -point)
        scene, virtual = self._zoom.scene(
            self.residual * turn[:, None], sample, near, far, count, spare
        )

        share = 2 * _SEARCHED_BINS / self.geometry.aperture * (2 if sample.real and not real else 1)
        most = scene.sample.n_sensors * 2 // 3
        local = Problem(
            scene.sample, VonMises([], []), most, most, self.problem.false_alarm * share, real
        )
        start = wrap(np.array([f.entry.frequency for f in old]) - centre) * scale
        lines = search(local, start)
        seed = float(wrap(self.spectra.frequencies[peak] - centre)) * scale
        link = _LOOSE_LINK_BINS if count < 4 and not self.floor.flat else LINK_BINS
        mixture = None
        if _has_excess(lines) or may_be_broad(lines, self.problem.false_alarm, link):
            self._doubted.add(point)
            if shapes:
                places = self.geometry.aperture / 4
                mixture = merged(scene, lines, self.problem.false_alarm, seed, places, link)
        new = (
            self._broad(mixture, virtual, centre) if mixture else self._pure(lines, virtual, centre)
        )
        new = [
            f
            for f in new
            if distance(f.entry.frequency, centre) <= _OWNED_BINS * self._bin
            and f.entry.width <= 2 * _WIDEST_BINS * self._bin
        ]
        self._add(new, -1)
        self.found += new
        return len(new) > len(old)

    def _pure(self, lines: Lines, virtual: Complex, centre: float) -> list[Found]:
        scale = self._zoom.scale
        weights = lines.weight_gain() @ adjoint(lines.steering) @ virtual
        variances = np.abs(model_covariance(lines).diagonal()) / scale**2
        powers, found = lines.weight_covariance.diagonal().real, []
        for index, point in enumerate(lines.points.tolist()):
            if lines.sample.real and point < 0:
                continue
            entry = Entry(
                centre + point / scale, variances[index], powers[index], lines.heights[index]
            )
            share = 0.5 if lines.sample.real and not point else 1.0  # its mirror is itself
            found.append(
                self._placed(entry, Part(PURE, 1.0, point), weights[[index]] * share, centre)
            )
        return found

    def _broad(self, mixture: Mixture, virtual: Complex, centre: float) -> list[Found]:
        scene, whitened = mixture.scene, adjoint(mixture.whitener) @ (mixture.whitener @ virtual)
        return [
            self._placed(
                entry, part, adjoint(scene.sample.seen(part.columns(scene)[0])) @ whitened, centre
            )
            for entry, part in zip(
                entries_of(mixture, centre, self._zoom.scale), mixture.parts, strict=True
            )
        ]

    def _placed(self, entry: Entry, part: Part, weights: Complex, centre: float) -> Found:
        """A line of the virtual array, as one of the record."""
        middle = self.geometry.positions.min() + self._record.span / 2
        frequency = float(wrap(entry.frequency))
        entry = replace(
            entry,
            frequency=abs(frequency) if self.problem.sample.real else frequency,
            envelope=entry.envelope.conjugate()
            if self.problem.sample.real and frequency < 0
            else entry.envelope,
        )
        part = replace(part, frequency=centre + part.frequency / self._zoom.scale)
        return Found(entry, part, weights * np.exp(1j * centre * middle))

    def _add(self, lines: list[Found], sign: int) -> None:
        if lines:
            columns = np.hstack([found.part.columns(self._record)[0] for found in lines])
            weights = sign * np.vstack([found.weights for found in lines])
            if self.problem.sample.real:
                self.residual += np.hstack([columns.real, columns.imag]) @ np.vstack(
                    [2 * weights.real, -2 * weights.imag]
                )
            else:
                self.residual += columns @ weights

    def _entries(self) -> list[Entry]:
        """All but what the floor or a trend may have left near 0."""
        entries = [found.entry for found in self.found] + self.humps
        slow = [
            entry
            for entry in entries
            if abs(entry.frequency) < SLOW_BINS * self._bin + entry.width / 2
        ]
        others = [entry for entry in entries if entry not in slow]
        if self.trend.offset:
            noise = self.floor.level[0] / self.geometry.n_sensors
            variance = noise / (
                2 * self.problem.sample.n_snapshots * self.trend.offset * self.geometry.spread
            )
            return [Entry(0.0, variance, self.trend.offset, self.trend.offset / noise), *others]
        if self.floor.flat and not self.trend.terms:
            return entries
        top = max(slow, key=lambda entry: entry.height, default=None)
        clear = top and top.height > STANDS_OUT and (not top.width or top.envelope.real > np.pi)
        return [top, *others] if top and clear and not self.trend.slopes else others


def _has_excess(lines: Lines) -> bool:
    """Whether the energy left in the bins is three standard deviations over their floor's."""
    size = lines.free_dimensions - lines.sample.spare
    excess = float(np.linalg.norm(lines.residual)) ** 2 / size - 1
    return excess * (lines.sample.n_snapshots * size) ** 0.5 > 3
