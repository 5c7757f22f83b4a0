"""Peaks that are sharper than any floor, by the spectrum on their two sides alone.

A learned floor follows the skirt of a strong broad line, and the tops of close harmonics, and then
hides them. This test needs no floor, but a far higher peak.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Mask, Real
from mvalse_dist.model.steering import wrap
from mvalse_dist.refinement.catalogue import Entry
from mvalse_dist.refinement.records.floor import independent_values
from mvalse_dist.refinement.records.peaks import LEAK_MARGIN
from mvalse_dist.refinement.records.spectra import Spectra

# Half the width of the sharpest resonance that is still floor: so many bins, or, if that is more,
# the lesser of so many radians and such a share of its frequency.
_FLOOR_BINS, _FLOOR_RADIANS, _FLOOR_SHARE = 5, 0.03, 0.15
_LOBE_BINS = 2  # of Hann's window, on each side
_LOBE_VARIANCE = 1 / 3  # in bins²
_RIPPLE = 2  # a lower peak is a ripple of the floor, in however many snapshots
_LIKELY = 3  # such peaks in a spectrum of noise, at most
_BAND_SHARE = 1 / 16  # of all frequencies; a wider band of noise is floor
_STEP = 1.5  # from one distance of the sides to the next


@dataclass(frozen=True)
class _Top:
    point: int
    reach: int  # points, from it to its sides
    base: float  # the higher side
    chance: float  # that noise makes such a peak anywhere


@dataclass(frozen=True)
class Prominence:
    """The peaks of a windowed `spectrum` of `count` snapshots."""

    spectra: Spectra
    spectrum: Real
    count: float
    real: bool

    @cached_property
    def covered(self) -> Mask:
        """The points under the likely peaks, which would only raise a floor, (G,)."""
        covered = np.zeros(self.spectra.size, bool)
        for top in self._sharpest(_LIKELY):
            covered.put(
                top.point + np.arange(-(lobe := 3 * top.reach // 4), lobe + 1), True, "wrap"
            )
        return covered

    @cached_property
    def levelled(self) -> Real:
        """The spectrum, with those peaks cut down to their sides, (G,)."""
        levelled = self.spectrum.copy()
        for top in self._sharpest(_LIKELY):
            levelled.put(top.point + np.arange(-top.reach, top.reach + 1), top.base, "wrap")
        return np.minimum(levelled, self.spectrum)

    def lines(self, false_alarm: float) -> list[Entry]:
        """One for each sure peak, the highest first."""
        # Benjamini and Hochberg's rule: each of many such peaks needs less.
        tops = self._sharpest(_LIKELY)
        while len(sure := self._sharpest(false_alarm * len(tops))) < len(tops):
            tops = sure
        return sorted(map(self._line_of, sure), key=lambda entry: -entry.power)

    def _sharpest(self, chance: float) -> list[_Top]:
        """Each peak once, from as near as it shows, unless it is the ghost of a higher one."""
        spectra, spectrum, size = self.spectra, self.spectrum, self.spectra.size
        tops, taken = [], np.zeros(size, bool)
        for top in self._tops:
            around = top.point + np.arange(1 - top.reach, top.reach)
            if top.chance < chance and not taken.take(around, mode="wrap").any():
                taken[top.point] = True
                tops.append(top)
        taken[spectrum.argmax()] = True
        points = np.flatnonzero(taken | np.roll(taken[::-1], 1) if self.real else taken)

        def leak(top: _Top) -> float:
            offsets = (points - top.point) % size
            apart = np.minimum(offsets, size - offsets) > top.reach
            return float((spectra.leakages[0][offsets] * spectrum[points])[apart].max(initial=0))

        return [top for top in tops if spectrum[top.point] > LEAK_MARGIN * leak(top)]

    @cached_property
    def _tops(self) -> list[_Top]:
        """Each side runs from a gap to twice that gap; the narrowest gaps come first."""
        spectra, spectrum, per_bin = self.spectra, self.spectrum, self.spectra.points_a_bin
        bins = np.abs(spectra.frequencies) / spectra.bin_width
        widest = np.minimum(_FLOOR_SHARE * bins, _FLOOR_RADIANS / spectra.bin_width)
        widest = np.maximum(widest, _FLOOR_BINS)
        wanted = (np.arange(spectra.size) <= spectra.size // 2) | (not self.real)
        # Seen from further off, the whole band of a filter would be a peak.
        band = np.minimum(_BAND_SHARE * spectra.geometry.aperture, bins / 2)
        furthest = np.minimum(np.clip(band, _STEP * widest, 3.5 * widest), bins)
        gaps = _LOBE_BINS * _STEP ** np.arange(np.log(furthest.max() / _LOBE_BINS) / np.log(_STEP))
        tops = []
        # Between close harmonics there is room for only one value.
        for gap, length in (_LOBE_BINS, 0), *zip(gaps, gaps, strict=True):
            reach, core = round(gap * per_bin), round((gap - _LOBE_BINS) * per_bin / 4)
            half = round(length * per_bin / 2)
            peaks, sides = _means(spectrum, core), _means(spectrum, half)
            highest = scipy.ndimage.maximum_filter1d(peaks, 2 * reach + 1, mode="wrap")
            points = np.flatnonzero((peaks == highest) & wanted & (gap < furthest))
            away = (reach + max(half, 1)) * np.array([[-1], [1]])
            bases = sides.take(points + away, mode="wrap").max(axis=0)
            fall = np.maximum(1 + (1.5 * gap / widest[points]) ** 2, _RIPPLE)  # of such a floor
            own = self.count * independent_values(max(2 * core / per_bin, 0.8))
            rest = 2 * self.count * independent_values(max(length, 0.8))
            shares = rest / (rest + own * peaks[points] / (bases * fall))
            # Near π, both sides of a real record's peak are one and the same.
            free = 1 - self.real * (spectra.size // 2 - points < reach) / 2
            chances = (
                scipy.special.betainc(rest * free, own * free, shares) * wanted.sum() / per_bin
            )
            tops += [
                _Top(int(points[k]), reach, float(bases[k]), float(chances[k]))
                for k in np.flatnonzero(chances < _LIKELY)
            ]
        return tops

    def _line_of(self, top: _Top) -> Entry:
        """From the moments of what stands over the sides."""
        spectra, per_bin = self.spectra, self.spectra.points_a_bin
        offsets = np.arange(-top.reach, top.reach + 1)
        excess = np.maximum(self.spectrum.take(top.point + offsets, mode="wrap") - top.base, 0)
        centre = np.average(offsets, weights=excess)
        spread = float(np.average((offsets - centre) ** 2, weights=excess)) / per_bin**2
        spread = max(spread - _LOBE_VARIANCE, 0)
        height = float(excess.sum() / per_bin / top.base)
        values = self.count * independent_values(3 * spread**0.5)
        width = (8 * np.log(2) * spread) ** 0.5
        return Entry(
            float(wrap((top.point + centre) * 2 * np.pi / spectra.size)),
            (spread / values + 1 / (height * self.count)) * spectra.bin_width**2,
            float(excess.sum()) / spectra.size,
            height,
            width * spectra.bin_width * (width > 0.5),
        )


def _means(spectrum: Real, reach: int) -> Real:
    """Over ±`reach` points. A running sum would lose the low ones to rounding."""
    size = 2 * reach + 1
    means, block, done = np.zeros_like(spectrum), spectrum, 0
    for bit in range(size.bit_length()):
        if size >> bit & 1:
            means += np.roll(block, reach - done)
            done += 1 << bit
        block = block + np.roll(block, -(1 << bit))
    return means / size
