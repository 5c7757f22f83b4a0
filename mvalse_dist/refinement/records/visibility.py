"""Which lines of an imperfect record are lines of their own.

No measured line has exactly one of our shapes, so a strong one is followed by fainter ones in its
skirt. They are part of its fit, but the eye sees one peak.
"""

from dataclasses import replace

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Real
from mvalse_dist.model.steering import distance
from mvalse_dist.refinement.broad.merging import PAIR_BINS
from mvalse_dist.refinement.catalogue import Entry
from mvalse_dist.refinement.records.peaks import LEAK_MARGIN, Peaks
from mvalse_dist.refinement.records.sweep import Sweep
from mvalse_dist.refinement.records.trend import SLOW_BINS, STANDS_OUT
from mvalse_dist.refinement.records.zoom import REACH_BINS

_SKIRT_BINS, _DWARFED = 2, 100  # 20 dB down, a line is lower than the other's sidelobes there
_OUTWEIGHED = 4  # enough within the other's own width
_PLAIN = 4  # times the floor: a line so high is one, whether or not it makes a peak of its own
_OVER_TAIL = 18  # times its mean, over L: no bin of a random tail is so high
_PEDESTAL = 3  # times the floor further off
_PEDESTAL_BINS = np.array([[-3, 3], [-20, 20]])  # on a line's skirt, and beyond it
_GHOSTLY = 0.02  # of a peak; what gaps spread more thinly is a part of the floor
_BROADEST = 0.2  # of its frequency; a broader hump in a real record is a part of the floor
_PROMINENCE = np.log(1.25)  # of a broad line, which else is a ripple of the floor


def apart_from_trend(entries: list[Entry], sweep: Sweep) -> list[Entry]:
    """Less what a trend or a rising floor may have left near 0, and with any offset."""
    trend, floor, geometry = sweep.trend, sweep.floor, sweep.spectra.geometry
    reach = SLOW_BINS * sweep.spectra.bin_width
    slow = [entry for entry in entries if abs(entry.frequency) < reach + entry.width / 2]
    others = [entry for entry in entries if entry not in slow and not _is_ghost(entry, sweep)]
    if sweep.sample.real:
        others = [
            e for e in others if e.decays or e.width < _BROADEST * abs(e.frequency) + 2 * reach
        ]
    slow = [entry for entry in slow if not drifts(entry, sweep)]
    if floor.flat and not trend.slopes:
        others += [entry for entry in slow if entry.frequency or not trend.terms]
        slow = []
    if trend.is_line or (trend.terms == 1 and floor.flat):
        height = trend.offset * geometry.n_sensors / floor.level[0]
        variance = 1 / (2 * sweep.sample.n_snapshots * height * geometry.spread)
        return [Entry(0.0, variance, trend.offset, height), *others]
    top = max(slow, key=lambda entry: entry.height, default=None)
    if top and top.height > STANDS_OUT and (top.decays or not top.width) and not trend.slopes:
        return [top, *others]
    return others


def _is_ghost(entry: Entry, sweep: Sweep) -> bool:
    """Whether it is no higher than the slow noise shows there, through regular gaps."""
    spectra = sweep.spectra
    if abs(entry.frequency) < 2 * REACH_BINS * spectra.bin_width:
        return False
    slow = sweep.first.tapered[spectra.around(0, REACH_BINS)].max()
    leak = spectra.leakages[0][spectra.around(entry.frequency, REACH_BINS)].max()
    return bool(
        entry.top_power * spectra.geometry.n_sensors < LEAK_MARGIN * slow * leak * (leak > _GHOSTLY)
    )


def drifts(entry: Entry, sweep: Sweep) -> bool:
    """Whether it makes less than one cycle, beside an offset: it is then a part of the trend."""
    lowest = abs(entry.frequency) - entry.width / 2
    return bool(sweep.trend.terms and entry.frequency and lowest < sweep.spectra.bin_width)


def visible(entries: list[Entry], data: Peaks, sure: list[Entry]) -> list[Entry]:
    """Those that are no sideband and, if faint or broad, make a peak in the spectrum of `data`."""
    spectra = data.spectra
    kept = list(sure)
    bin_width = spectra.bin_width
    taken: list[int] = []
    faint = [entry.frequency for entry in entries if entry.height < _PLAIN]
    entries = [entry if entry in kept else _with_pedestal(entry, data) for entry in entries]
    for entry in sorted(entries, key=lambda entry: -entry.height):
        if entry in kept or _is_in_tail(entry, entries, data):
            continue
        gaps = distance([other.frequency for other in kept], entry.frequency)
        reaches = np.array([_SKIRT_BINS * bin_width + other.width / 2 for other in kept])
        heights = np.array([other.height for other in kept])
        margins = np.where(
            gaps < reaches - (_SKIRT_BINS - PAIR_BINS) * bin_width, _OUTWEIGHED, _DWARFED
        )
        if ((gaps < reaches) & (heights > margins * entry.height)).any():
            continue
        point = spectra.point_of(entry.frequency)
        bins = entry.width / bin_width
        # Faint lines side by side are a ripple of the floor, unless each is plain to see.
        is_ripple = (distance(faint, entry.frequency) < REACH_BINS * bin_width).sum() > 2
        is_ripple |= bool(((gaps < 2 * _SKIRT_BINS * bin_width) & (heights < _PLAIN)).any())
        least = np.log(2) if is_ripple else _PROMINENCE * (bins > 1)
        bins += 2 * entry.variance**0.5 / bin_width * (bins > 1)
        top = _top_near(data, data.tapered, point, bins, least)
        if top is None and entry.decays:  # a window hides the start, where a decay has its energy
            top = _top_near(data, data.plain, point, bins, np.log(_PLAIN))
        # The sidelobes of Hann's window make peaks too.
        offsets = np.maximum(gaps / bin_width, _SKIRT_BINS)
        leaked = LEAK_MARGIN * heights @ (np.pi * offsets * (offsets**2 - 1)) ** -2.0 > entry.height
        own = (
            top is not None
            and not leaked
            and all(abs(top - other) >= spectra.points_a_bin for other in taken)
        )
        if own or (bins < 1 and entry.height > _PLAIN * (1 + is_ripple)):
            kept.append(entry)
            taken += [] if top is None else [top]
    return kept


def with_peaks(
    kept: list[Entry], found: list[Entry], peaks: list[Entry], bin_width: float
) -> list[Entry]:
    """With a line for each of `peaks` that has none: one of those `found`, or else the peak."""
    for peak in peaks:
        marks = peak.among(kept + found, bin_width)
        if _OUTWEIGHED * sum(entry.top_power for entry in peak.among(kept, bin_width)) < peak.power:
            own = [entry for entry in marks if _OUTWEIGHED * entry.top_power > peak.power]
            best = max(own, key=lambda entry: entry.power, default=peak)
            kept = [entry for entry in kept if entry not in marks] + [best]
    return kept


def _with_pedestal(line: Entry, data: Peaks) -> Entry:
    """A floor that peaks right under a strong line is its tails: its phase wanders."""
    spectra = data.spectra
    offsets = np.rint(_PEDESTAL_BINS * spectra.points_a_bin).astype(int)
    near, far = data.floor.level.take(spectra.point_of(line.frequency) + offsets, mode="wrap")
    excess = (near.min() - far.max()) / (line.power * spectra.geometry.n_sensors)
    half = float(np.pi * _PEDESTAL_BINS[0, 1] ** 2 * excess) * spectra.bin_width
    if (
        near.min() < _PEDESTAL * far.max()
        or line.decays
        or not line.tail < half < spectra.bin_width
    ):
        return line
    # The slope of a line through a random walk has 6/5 of its variance; this one's is 2·half·span.
    variance = 1.2 * half / np.pi / data.count * spectra.bin_width
    return replace(line, variance=max(line.variance, variance), tail=half)


def _is_in_tail(entry: Entry, lines: list[Entry], data: Peaks) -> bool:
    """Whether it is no higher than the random tails of stronger lines may be in some bin."""
    spectra, tails = data.spectra, 0.0
    for line in lines:
        half = line.tail or line.width / 2 * (not line.envelope)
        gap = float(distance(line.frequency, entry.frequency))
        # Further off, the floor has learned them.
        if half and line.power > entry.power and gap < 2 * REACH_BINS * spectra.bin_width + half:
            tails += line.power * half * spectra.bin_width / np.pi / (gap**2 + half**2)
    # Lorentz's tails are the longest there are; those of this line may end sooner.
    seen = np.median(data.tapered[spectra.around(entry.frequency, REACH_BINS)])
    tails = min(tails, 2 * float(seen) / spectra.geometry.n_sensors)
    bins = max(entry.width / spectra.bin_width / 2, 1)
    return entry.power < (2 + _OVER_TAIL / data.count) * tails * bins


def _top_near(data: Peaks, spectrum: Real, point: int, bins: float, least: float) -> int | None:
    """The peak of the spectrum that a line of this width makes, if it does."""
    per_bin = data.spectra.points_a_bin
    reach = round(max(1, bins / 2) * per_bin)
    offsets = np.arange(-8 * reach, 8 * reach + 1)
    spectrum = spectrum / (1 if bins > 1 else data.floor.level)
    values = spectrum.take(point + offsets, mode="wrap")
    if bins > 1:
        values = scipy.ndimage.gaussian_filter1d(values, max(reach / 6, per_bin / 2))
    logs = np.log(np.maximum(values, 1e-300))
    near = np.flatnonzero(np.abs(offsets) <= reach)
    top = int(near[logs[near].argmax()])
    higher = np.flatnonzero(logs > logs[top])
    left, right = higher[higher < top].max(initial=0), higher[higher > top].min(initial=len(logs))
    prominence = logs[top] - max(logs[left : top + 1].min(), logs[top:right].min())
    if bins > 1:
        chance = 1 + 3 / np.sqrt(data.count * max(bins / 4, 1))
        clear = values[top] > max(chance, 2) * data.floor.level[point]
    else:
        clear = prominence > 2 / data.count**0.5 + 3 * data.floor.roughness[point] ** 0.5
    return point + int(offsets[top]) if clear and prominence > least else None
