"""The spectrum of what the lines leave, and the noise that it shows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Complex, Integer, Real
from mvalse_dist.refinement.records import floor
from mvalse_dist.refinement.records.axis import RAMP, Axis
from mvalse_dist.refinement.records.lines import Fitted
from mvalse_dist.refinement.records.record import Record

_MOST_DRAWN = 2048
ROUGH_DOUBT = 0.1  # of a running median, which misses a floor's curvature
SKIRT_DOUBT = 0.03  # no shape is known to better than a sixth


@dataclass(frozen=True)
class Noise:
    """On the grid, (G,)."""

    floor: Real
    level: Real  # the floor and the lines' skirts
    doubt: Real  # the variance of the log of that
    count: float  # the snapshots that the data is worth
    flat: bool = False
    cleanest: float = 0.0  # the most by which a pure line stands over what its sensors leave


class Spectrum:
    """On the grid, (G,). White noise shows its variance."""

    windowed = True  # so the floor lacks what leaks into the bins, and a patch must add that

    def __init__(self, record: Record, residual: Complex, lines: Sequence[Fitted]) -> None:
        (axis,) = record.axes
        self.record, self.energy = record, float(np.linalg.norm(residual)) ** 2
        self.bins = record.transform(residual)
        tapered = record.transform(residual * axis.taper)
        self.plain, self.tapered = (power_of(z) + record.rounding for z in (self.bins, tapered))

        self.sums = np.concatenate(([0], np.cumsum(np.tile(self.plain, 3))))
        skirts, taken = np.zeros((2, len(axis.grid)))
        for each in lines:
            np.add.at(skirts, *each.skirt)
            near = np.rint(2 * each.shapes[0, 0]) / 2 + np.arange(-5, 6) / 2
            notch = np.exp(-(((near - each.shapes[0, 0]) / 0.85) ** 2)) / (1 + each.widths[0] / 3)
            taken[axis.point(near)] += notch
        self.skirts = record.with_mirrors(skirts)
        if skirts.any() and not axis.gapless:  # gaps cast ghosts of them
            sidelobes = np.abs(axis.response) ** 2 * (np.abs(axis.grid) > 2) / 2
            ghosts = scipy.fft.irfft(scipy.fft.rfft(self.skirts) * scipy.fft.rfft(sidelobes))
            self.skirts += np.maximum(ghosts, 0)

        self._points = points = np.arange(0 if record.real else -axis.span, axis.span + record.real)
        halves = np.rint(2 * axis.grid).astype(int)
        self._fold = np.clip(
            (np.abs(halves) if record.real else halves) - points[0], 0, len(points) - 1
        )
        # A line takes the noise of its own bins with it.
        self._kept = np.maximum(1 - record.with_mirrors(taken)[points], 0.03)
        self._shown = self.tapered[points] / self._kept
        self._median, plain = (
            floor.running_median(values, record.count, axis.span)
            for values in (self._shown, self.plain[points])
        )
        # Noise may be louder at the ends than under the taper.
        # More than twice is rather a decay or a click, and counts as a leak.
        ends = min(
            self.plain.sum() / self.tapered.sum(), np.quantile(plain / self._median, 0.75), 2
        )
        self._shown *= max(ends, 1)
        self.median = self._median[self._fold]
        # What the window hides lies at the record's ends, and is alike in neighbouring bins.
        self.leak = np.maximum(plain - (1 + 0.7 / record.count**0.5) * self._median, 0)[self._fold]

    def at(self, points: Integer) -> Complex:
        """The residual's bins at these points of the grid, which are whole bins, (r, …)."""
        return self.bins[:, points]

    def rough_noise(self) -> Noise:
        """For the first rounds, while lines would still pass for a floor."""
        return Noise(self.median, self.median, np.full(len(self.median), ROUGH_DOUBT), 1)

    def noise(self, count: float) -> Noise:
        """The floor under the lines' skirts; `count` is what the snapshots were worth so far."""
        record, points = self.record, self._points
        # The window leaves five sixths of the information, and a bin has two points.
        worth = self._kept**2 * (count * record.density * (1 - RAMP) / 2)
        data = floor.Whittle(self._shown, self.skirts[points], worth, count)
        if record.white:
            found = floor.flat_floor(data, self._median)
        else:
            span, price = record.axes[0].span, -np.log(record.false_alarm)
            found = floor.smooth_floor(data, points / 2, span, price)
        share = found.level / (found.level + data.skirts)
        doubt = found.doubt * share**2 + SKIRT_DOUBT * (1 - share)
        ratios, kept = data.spectrum * share / found.level, np.where(found.spires, 0, self._kept)
        count = shown_worth(ratios[kept > 0.9], record.count)
        if 2 * len(self.bins) < len(points):  # few snapshots, of which some may be far louder
            some = points[:: len(points) // 512 or 1]
            ratio = np.abs(self.bins[:, some]) ** 2 / np.maximum(self.plain, self.median)[some]
            louds = ratio.sum(axis=1) / ratio.sum()
            count = min(count, max(1.1 * record.count / len(louds) / (louds @ louds), 1))
        if count > 4:  # enough to show where the floor is rougher than any spline
            scatter = floor.running_median(
                np.log(ratios) ** 2 * (kept > 0.3), 0.5, record.axes[0].span
            )
            doubt += np.maximum(scatter - 2.5 / count, 0)
        level = found.level[self._fold]
        return Noise(level, level + self.skirts, doubt[self._fold], count, found.flat)


def spectrum_to_draw(axis: Axis, factor: Complex, tapered: bool) -> Real:
    """Frequencies and the spectrum of these rows, (r, M), as `drawn` has them."""
    return drawn(axis, power_of(axis.transform(factor * axis.taper if tapered else factor)))


def drawn(axis: Axis, values: Real, closed: bool = False, lines: Real | None = None) -> Real:
    """Frequencies from −π, to π if `closed`, and these values of the grid, 2 × n.

    Of a long grid, the means of short runs are kept, which lie on the floor as their tops would
    not; but every point near 0, for a logarithmic axis, and those around the `lines` (radians).
    """
    halves = np.arange(-axis.span, axis.span)
    runs = np.clip(np.abs(halves) / 100, 1, max(len(halves) / _MOST_DRAWN, 1))
    starts = np.flatnonzero(np.diff(np.floor(np.cumsum(1 / runs)), prepend=-1))
    if lines is not None:
        around = (lines[:, None] / np.pi + 1) * axis.span + np.arange(3)
        starts = np.union1d(starts, around.astype(int) % len(halves))
    sums = np.add.reduceat([halves * (np.pi / axis.span), values[halves]], starts, axis=1)
    both = sums / np.diff(starts, append=len(halves))
    return np.c_[[-np.pi, both[1, 0]], both[:, 1:], [np.pi, both[1, -1]]] if closed else both


def power_of(bins: Complex) -> Real:
    """Summed over the snapshots. (r, G) → (G,)."""
    return np.einsum("rg,rg->g", bins.real, bins.real) + np.einsum("rg,rg->g", bins.imag, bins.imag)


def shown_worth(ratios: Real, count: float) -> float:
    """The snapshots that would scatter a spectrum as much as this, if that is evidently fewer.

    The cube root of a gamma variable is nearly normal, with a variance of 1 / (9·count).
    """
    if count <= 1 or len(ratios) < 16:
        return count
    low, high = np.quantile(np.cbrt(ratios), [0.1, 0.9])
    shown = (2 * scipy.special.ndtri(0.9) / (3 * (high - low) + 1e-100)) ** 2
    return float(np.clip(shown * (1 + 8 / len(ratios) ** 0.5), 1, count))
