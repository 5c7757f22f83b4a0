"""Where a spectrum stands over its floor: the places that deserve a closer look."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Integer, Real
from mvalse_dist.model.steering import wrap
from mvalse_dist.refinement.catalogue import Entry
from mvalse_dist.refinement.records.floor import Floor
from mvalse_dist.refinement.records.spectra import Spectra

_BROAD_BINS = 5  # over which a faint broad line is summed; they are worth three independent values
LEAK_MARGIN = 4
_MOST_PEAKS = 1024  # in one round


@dataclass(frozen=True)
class Peaks:
    """The spectra of what the lines so far leave of a record."""

    spectra: Spectra
    tapered: Real
    plain: Real
    floor: Floor
    count: float

    @cached_property
    def worth(self) -> Real:
        """The snapshots at which a smooth floor would be as rough as this one is, (G,)."""
        return 1 / (1 / self.count + self.floor.roughness)

    @cached_property
    def summed(self) -> Real:
        """The tapered spectrum over the floor, in the mean over a few bins, (G,)."""
        points = 2 * round(_BROAD_BINS * self.spectra.points_a_bin / 2) + 1
        ratios = self.tapered / self.floor.level
        return scipy.ndimage.convolve1d(ratios, np.full(points, 1 / points), mode="wrap")

    def candidates(self, real: bool) -> Integer:
        """Points of the grid, the highest first; noise alone gives a few.

        A peak that may be the leakage of a higher one must wait until that has been taken out.
        """
        size, level, leakages = self.spectra.size, self.floor.level, self.spectra.leakages
        # Without a window, the floor itself leaks, and so do the ends of the record.
        leaked = np.fft.irfft(
            np.fft.rfft(level) * np.fft.rfft(leakages[1] / leakages[1].sum()), size
        )
        bins = self.plain[:: (step := max(int(self.spectra.points_a_bin), 1))]
        medians = scipy.ndimage.median_filter(bins, 8 * _BROAD_BINS + 1, mode="wrap")
        leaked = np.maximum(leaked, medians.repeat(step)[:size] / 2)
        sure = 1 / (1 / self.worth + self.floor.variance)
        rare = -scipy.special.ndtri(0.5 / self.spectra.geometry.aperture)
        found = []
        for spectrum, ratios, shape, leakage in (
            (self.tapered, self.tapered / level, sure, leakages[0]),
            (self.plain, self.plain / np.maximum(level, leaked), sure, leakages[1]),
            (self.tapered, self.summed, 1 / (1 / sure - 2 / (3 * self.count)), leakages[0]),
        ):
            # Wilson and Hilferty's cube root makes a gamma variable normal.
            scores = (np.cbrt(ratios) - 1 + 1 / (9 * shape)) * np.sqrt(9 * shape)
            tops = (ratios > np.roll(ratios, 1)) & (ratios >= np.roll(ratios, -1))
            points = np.flatnonzero(tops & (scores > rare))
            points = points[np.argsort(-spectrum[points])[:_MOST_PEAKS]]
            heights = spectrum[points]
            leaks = np.tril(leakage[points[:, None] - points], -1) @ heights
            found.append(points[heights > LEAK_MARGIN * leaks])
        points = np.concatenate(found)
        points = np.unique(np.minimum(points, size - points) if real else points)
        return points[np.argsort(-self.tapered[points])]

    def hump(
        self, point: int, least_bins: float, false_alarm: float
    ) -> tuple[Entry, Integer] | None:
        """The peak at `point` as one line, and its points, if it is so wide, and no chance."""
        size, per_bin = self.spectra.size, self.spectra.points_a_bin
        offsets = np.arange(-(reach := min(round(200 * per_bin), size // 4)), reach + 1)
        summed = self.summed.take(point + offsets, mode="wrap")
        run = _run(summed > 2, reach)
        if len(run) < least_bins * per_bin:
            return None
        points = (point + offsets[run]) % size
        values = 1 / (2 * per_bin / (len(run) * self.count) + self.floor.variance[point])
        mean = (self.tapered[points] / self.floor.level[points]).mean()
        if scipy.special.gammaincc(values, values * mean) * size > false_alarm:
            return None
        excess = np.maximum(self.tapered[points] - self.floor.level[points], 0)
        # As wide as a flat peak of this energy and unevenness; a few tones fill much less.
        if excess.sum() ** 2 / (excess**2).sum() * (1 + 1 / self.count) < least_bins * per_bin:
            return None
        # A window shows only the middle of a sweep, so it is left off where little leaks.
        beside = self.plain[(point + offsets[run[[0, -1]]] + len(run) * np.array([-1, 1])) % size]
        if beside.max() < np.median(self.plain[points]) / 10:
            excess = np.maximum(self.plain[points] - beside.mean(), 0)
        step = 2 * np.pi / size
        centre = np.average(offsets[run], weights=excess)
        spread = np.average((offsets[run] - centre) ** 2, weights=excess) * step**2
        cells = excess.sum() ** 2 / (excess**2).sum() / (2 * per_bin)
        height = float((excess / self.floor.level[points]).sum() / per_bin)
        entry = Entry(
            float(wrap((point + centre) * step)),
            spread / (cells * self.count),
            excess.sum() / size,
            height,
            3 * spread**0.5,
        )
        return entry, points


def _run(flags: Real, middle: int) -> Integer:
    """The indices of the run of true values around `middle`."""
    labels, _ = scipy.ndimage.label(flags)
    return np.flatnonzero(flags & (labels == labels[middle]))
