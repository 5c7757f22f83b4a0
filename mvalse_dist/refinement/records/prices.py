"""What each part of an account costs, in nats of evidence."""

from dataclasses import dataclass

import numpy as np

from mvalse_dist.model.arrays import Mask, Real
from mvalse_dist.model.shape import DECAY, FREQUENCY, SPREAD, SWEEP, WANDER, full_width
from mvalse_dist.refinement.records.lines import shapes_of
from mvalse_dist.refinement.records.record import Record
from mvalse_dist.refinement.records.spectrum import Noise

_CROSSINGS = 0.41  # Rice's formula: the peaks of noise in a bin that gain G, times exp(G)
_SLOW = 0.25  # the share of lines that are as likely in one octave as in another
_MOST_DOUBT = 0.25  # in one snapshot; beyond this, it is the lines themselves that hide the floor
# In units of −ln(false_alarm). A random shape can take the place of any few lines.
_SHAPES = np.array([0, 1, 1, 2, 2])
_RESOLVED = 0.8  # bins
_LOUD, _ON_TRIAL = 0.01, 2.5  # a share of the energy, and nats
_OVERLAP = 0.04
_SEEN = 0.1  # of the floor


@dataclass(frozen=True)
class Prices:
    """Until the floor is known, a narrow line with much of the residual's `energy` is on trial."""

    record: Record
    noise: Noise
    energy: float | None = None

    def of_line(self, energies: Real, frequencies: Real, widths: Real, pinned: Mask) -> Real:
        """The evidence that noise gives its best peak with the chance `false_alarm`.

        Shapes: (…), (…, D), (…, D), (…) → (…).
        """
        record, count = self.record, self.noise.count
        slow = np.maximum(np.abs(record.wrapped(frequencies)), 2) * np.log(2 * record.reach + 2)
        bins = 1 / ((1 - _SLOW) / record.reach + _SLOW / slow) * (1 if record.real else 2)
        if record.band:
            bins = np.where(record.beyond(frequencies)[..., None] > 0, bins, np.ptp(record.band))
        places = np.where(pinned, 1, np.maximum(_CROSSINGS * bins, 1).prod(axis=-1))
        price = np.log(places / record.false_alarm)
        price += (1 + np.log(price.clip(1)) / 2) * (len(record.axes) - 1)  # peaks of a surface
        price -= np.log1p(price / count + np.sqrt(2 * price / count)) / 2  # its own energy
        on_trial = (energies > _LOUD * (self.energy or np.inf)) & (widths < 2).all(axis=-1)
        price = np.where(on_trial, np.minimum(price, _ON_TRIAL), price)
        # Where the floor is in doubt, a higher one would explain the peak, as in Student's test.
        # Within two bins of 0, no floor can be told from one that rises.
        rising = (np.abs(frequencies) < 2).all(axis=-1) & record.in_time
        doubt = self.noise.doubt[record.point(frequencies)] + rising
        known = 1 / np.minimum(doubt, _MOST_DOUBT / count**0.25)
        return (known + count * (1 + widths).prod(axis=-1)) * np.expm1(price / known)

    def matters(self, energies: Real, frequencies: Real, width: float) -> Mask:
        """Whether peaks, (n,) and (n, D), are in the band, or cast enough into it to count."""
        record, axis = self.record, self.record.axes[0]
        if not record.band:
            return np.ones(len(energies), bool)
        sidelobes = np.abs(axis.response[: axis.period + 1]) ** 2
        sidelobes = np.maximum.accumulate(sidelobes[::-1])[::-1]
        gaps = np.maximum(record.beyond(frequencies) - 2 * width - 1, 0)
        quietest = self.noise.level[record.beyond(axis.grid[:, None]) < 0.5].min()
        return (
            energies * sidelobes[np.minimum(2 * gaps, axis.period).astype(int)] > _SEEN * quietest
        )

    def of_lines(self, lines: Real, pinned: Mask, neighbours: Real) -> Real:
        """Of each set of lines, (P, J, 1 + 5D), beside its neighbours, (P, Q, 1 + 5D). → (P,)."""
        record, count = self.record, self.noise.count
        energies, shapes = lines[..., 0], shapes_of(lines)
        frequencies, widths, shaped = shapes[..., FREQUENCY], full_width(shapes), shapes != 0
        prices = self.of_line(energies, frequencies, widths, pinned)
        prices -= np.log(record.false_alarm) * (shaped @ _SHAPES).sum(axis=-1)
        # Errors belong to the sensors, so a loud line without any is evidence against them.
        for d in (d for d, axis in enumerate(record.axes) if axis.entire):
            size, errors = len(record.axes[d].x), -np.expm1(-shapes[..., d, WANDER])
            prices += count * (size - 1) * np.log1p(errors * self.noise.cleanest / size)
        # The more exactly a loud line is measured, the less likely was any one value beforehand.
        heights = (energies / self.noise.floor[record.point(frequencies)])[..., None]
        heights = heights / (
            1 + widths + heights * (shapes[..., WANDER] + shapes[..., SPREAD] ** 2)
        )
        exact = ~pinned[..., None] + shaped[..., DECAY : SWEEP + 1].sum(axis=-1)
        prices += np.vecdot(np.log(np.maximum(count * heights / 25, 1)) / 2, exact)

        if record.real:  # what hardly turns is rather a trend
            turns = np.abs(record.wrapped(2 * frequencies)).max(axis=-1)
            prices -= 4 * np.log(np.clip(turns, 1e-9, 1)) * ~pinned

        # A comb of pure lines can follow any one broad line better than our shapes do, by about
        # a nat in each snapshot. So lines that are not resolved must gain more than that.
        every = np.concatenate((lines, neighbours), axis=1)
        blur = shapes_of(every)[..., WANDER:].sum(axis=-1)
        gaps = record.wrapped(frequencies[:, :, None] - shapes_of(every)[:, None, ..., FREQUENCY])
        gaps /= _RESOLVED + (blur[:, : lines.shape[1], None] + blur[:, None]) / 2
        overlaps = np.exp(-np.vecdot(gaps, gaps)) * (every[:, None, :, 0] > 0)
        overlaps *= ~pinned[..., None] | gaps.any(axis=-1)  # an offset goes with a trend
        loudness = np.log1p(
            every[..., 0] / self.noise.floor[record.point(shapes_of(every)[..., FREQUENCY])]
        )
        misfit = _OVERLAP * np.maximum(loudness[:, : lines.shape[1], None], loudness[:, None]) ** 2
        prices += np.triu(overlaps * (count * misfit + 3), 1).sum(axis=-1)
        outside = np.abs(record.wrapped(frequencies)) > record.reach
        return np.where(energies > 0, np.where(outside.any(axis=-1), 1e30, prices), 0).sum(axis=-1)
