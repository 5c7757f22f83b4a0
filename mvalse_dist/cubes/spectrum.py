"""The spectrum of what the lines leave of a cube, and the noise that it shows."""

from collections.abc import Sequence

import numpy as np

from mvalse_dist.cubes.cube import Cube
from mvalse_dist.cubes.floor import ridged_floor
from mvalse_dist.model.arrays import Complex, Integer, Real
from mvalse_dist.refinement.records.lines import Fitted
from mvalse_dist.refinement.records.record import box
from mvalse_dist.refinement.records.spectrum import (
    ROUGH_DOUBT,
    SKIRT_DOUBT,
    Noise,
    Spectrum,
    power_of,
    shown_worth,
)

_CROWDED = 0.05  # lines to a sample, beyond which their notches would pass for a floor


class CubeSpectrum(Spectrum):
    """It needs no window: what leaks runs along the axes, and so is a ridge of the floor."""

    windowed = False

    def __init__(self, record: Cube, residual: Complex, lines: Sequence[Fitted]) -> None:
        self.record, self.energy = record, float(np.linalg.norm(residual)) ** 2
        self._lines = lines
        self._whole = record.bins(residual, False)
        # Single precision is enough to show where to look.
        self.plain = power_of(record.bins(residual.astype(np.complex64), True))
        self.plain += record.rounding
        self.tapered, self.leak, self.skirts = self.plain, np.zeros(1), np.zeros_like(self.plain)
        for each in lines:
            np.add.at(self.skirts, *each.skirt)
        # A line takes noise with it: that of its weights, and of its frequencies.
        taken = sum(len(each.weights) + len(record.axes) / 2 / record.count for each in lines)
        self._kept = max(1 - taken / residual.shape[1], 0.1)

    def at(self, points: Integer) -> Complex:
        """Without regard to delays, which the lines' responses have."""
        whole = tuple(each // 2 for each in np.unravel_index(points, self.record.sizes))
        return self._whole[:, np.ravel_multi_index(whole, tuple(self.record.periods))]

    def rough_noise(self) -> Noise:
        """For the first rounds, while the sidelobes of lines are still in the floor."""
        self.median, _, _ = self._floor(self.record.count, True)
        doubt = np.broadcast_to(ROUGH_DOUBT, self.median.shape)
        # Along short axes alone, lines fill the spectrum, and only many snapshots can show them.
        count = self.record.count if all(axis.entire for axis in self.record.axes) else 1
        return Noise(self.median, self.median, doubt, count)

    def noise(self, count: float) -> Noise:
        """The floor under the lines' skirts; `count` is what the snapshots were worth so far."""
        if len(self._lines) > _CROWDED * (size := self.record.factor.shape[1]):
            self.median = np.full_like(self.plain, self.plain.mean() / self._kept)
            doubt = np.full_like(self.plain, 1 / (self._kept * size * count))
            return Noise(self.median, self.median + self.skirts, doubt, count, True)
        self.median, doubt, flat = self._floor(count, False)
        level = self.median + self.skirts
        if len(skirted := np.flatnonzero(self.skirts)):
            doubt[skirted] += SKIRT_DOUBT * self.skirts[skirted] / level[skirted]
        if self.record.count > 1:
            some = self.plain / self.median
            count = shown_worth(some[:: 2 * (len(some) // 2**15) + 1], self.record.count)
        return Noise(self.median, level, doubt, count, flat, self._cleanest())

    def _cleanest(self) -> float:
        """Of the pure lines that are alone in their cell."""
        record, entire = self.record, np.array([axis.entire for axis in self.record.axes])
        places = np.reshape([e.shapes[:, 0] for e in self._lines], (-1, len(entire))) * ~entire
        alone = (np.abs(record.wrapped(places[:, None] - places)) < 1).all(-1).sum(-1) == 1
        cell = box(axis.grid if axis.entire else np.zeros(1) for axis in record.axes)
        left = self.plain[record.point(places[:, None] + cell)].mean(axis=1)
        energies = np.array([e.line.energy * (not e.line.random) for e in self._lines])
        return float(np.max(alone * energies / left, initial=0))

    def _floor(self, count: float, rough: bool) -> tuple[Real, Real, bool]:
        sizes = self.record.sizes
        found = ridged_floor(self.plain.reshape(sizes), self.record.axes, count, rough)
        level, doubt = (np.broadcast_to(x, sizes).flatten() for x in (found.level, found.doubt))
        return level / self._kept, doubt, found.flat
