"""Which lines of an imperfect record are lines of their own.

No measured line has exactly one of our shapes, so a strong one is followed by fainter ones in its
skirt. They are part of its fit, but the eye sees one peak.
"""

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Real
from mvalse_dist.model.steering import distance
from mvalse_dist.refinement.broad.merging import FEW_SNAPSHOTS, PAIR_BINS
from mvalse_dist.refinement.catalogue import Entry
from mvalse_dist.refinement.records.peaks import Peaks
from mvalse_dist.refinement.records.sweep import LOOSE_LINK_BINS, Sweep
from mvalse_dist.refinement.records.trend import SLOW_BINS, STANDS_OUT
from mvalse_dist.refinement.records.zoom import REACH_BINS

_SKIRT_BINS, _DWARFED = 2, 100  # 20 dB down, a line is lower than the other's sidelobes there
_OUTWEIGHED = 4  # enough within the other's own width
_PLAIN = 4  # times the floor: a line so high is one, whether or not it makes a peak of its own
_SKIRT_REACH = 100  # bins, which are beyond the narrowest window of the floor
_BROADEST = 0.2  # of its frequency; a broader hump in a real record is a part of the floor
_PROMINENCE = np.log(1.25)  # of a broad line, which else is a ripple of the floor


def apart_from_trend(entries: list[Entry], sweep: Sweep) -> list[Entry]:
    """Less what a trend or a rising floor may have left near 0, and with any offset."""
    trend, floor, geometry = sweep.trend, sweep.floor, sweep.spectra.geometry
    reach = SLOW_BINS * sweep.spectra.bin_width
    slow = [entry for entry in entries if abs(entry.frequency) < reach + entry.width / 2]
    others = [entry for entry in entries if entry not in slow]
    if sweep.sample.real:
        others = [
            e for e in others if e.decays or e.width < _BROADEST * abs(e.frequency) + 2 * reach
        ]
    if trend.offset:
        height = trend.offset * geometry.n_sensors / floor.level[0]
        variance = 1 / (2 * sweep.sample.n_snapshots * height * geometry.spread)
        return [Entry(0.0, variance, trend.offset, height), *others]
    if floor.flat and not trend.terms:
        return slow + others
    top = max(slow, key=lambda entry: entry.height, default=None)
    if top and top.height > STANDS_OUT and (top.decays or not top.width) and not trend.slopes:
        return [top, *others]
    return others


def visible(entries: list[Entry], data: Peaks) -> list[Entry]:
    """Those that are no sideband and, if faint or broad, make a peak in the spectrum of `data`."""
    spectra = data.spectra
    kept: list[Entry] = []
    bin_width = spectra.bin_width
    taken: list[int] = []
    faint = [entry.frequency for entry in entries if entry.height < _PLAIN]
    if data.count < FEW_SNAPSHOTS:
        entries = _with_skirts(entries, data)
    for entry in sorted(entries, key=lambda entry: -entry.height):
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
        top = _top_near(data, data.tapered, point, bins, least)
        if top is None and entry.decays:  # a window hides the start, where a decay has its energy
            top = _top_near(data, data.plain, point, bins, np.log(_PLAIN))
        # The sidelobes of Hann's window make peaks too.
        offsets = np.maximum(gaps / bin_width, _SKIRT_BINS)
        leaked = heights @ (np.pi * offsets * (offsets**2 - 1)) ** -2.0 > entry.height
        own = (
            top is not None
            and not leaked
            and all(abs(top - other) >= spectra.points_a_bin for other in taken)
        )
        if own or (bins < 1 and entry.height > _PLAIN):
            kept.append(entry)
            taken += [] if top is None else [top]
    return kept


def _with_skirts(entries: list[Entry], data: Peaks) -> list[Entry]:
    """A comb on a floor that peaks right under it is one wandering line, with its skirt."""
    spectra, level = data.spectra, data.floor.level
    ascending = sorted(entries, key=lambda entry: entry.frequency)
    gaps = np.diff([entry.frequency for entry in ascending]) / spectra.bin_width
    whole: list[Entry] = []
    for indices in np.split(np.arange(len(entries)), np.flatnonzero(gaps > LOOSE_LINK_BINS) + 1):
        run = [ascending[index] for index in indices]
        if len(run) > 2:
            places, powers = np.transpose([(entry.frequency, entry.power) for entry in run])
            centre = float(np.average(places, weights=powers))
            sides = np.rint(np.array([-1, 1]) * _SKIRT_REACH * spectra.points_a_bin).astype(int)
            point = spectra.point_of(centre)
            if level[point] > _PLAIN * level.take(point + sides, mode="wrap").max():
                spread = float(np.average((places - centre) ** 2, weights=powers))
                height = sum(entry.height for entry in run)
                run = [Entry(centre, spread / len(run), powers.sum(), height, 2 * spread**0.5)]
        whole += run
    return whole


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
