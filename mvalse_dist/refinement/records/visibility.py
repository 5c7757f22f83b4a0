"""Which lines of an imperfect record are lines of their own.

No measured line has exactly one of our shapes, so a strong one is followed by fainter ones in its
skirt. They are part of its fit, but the eye sees one peak.
"""

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.steering import distance
from mvalse_dist.refinement.broad.merging import PAIR_BINS
from mvalse_dist.refinement.catalogue import Entry
from mvalse_dist.refinement.records.peaks import Peaks

_SKIRT_BINS, _DWARFED = 2, 100  # 20 dB down, a line is lower than the other's sidelobes there
_OUTWEIGHED = 4  # enough within the other's own width
_PLAIN = 4  # times the floor: a line so high is one, whether or not it makes a peak of its own
_PROMINENCE = np.log(1.25)  # of a broad line, which else is a ripple of the floor


def visible(entries: list[Entry], data: Peaks) -> list[Entry]:
    """Those that are no sideband and, if faint or broad, make a peak in the spectrum of `data`."""
    spectra = data.spectra
    kept: list[Entry] = []
    bin_width, size = 2 * np.pi / spectra.geometry.aperture, spectra.size
    taken: list[int] = []
    for entry in sorted(entries, key=lambda entry: -entry.height):
        gaps = distance([other.frequency for other in kept], entry.frequency)
        reaches = np.array([_SKIRT_BINS * bin_width + other.width / 2 for other in kept])
        heights = np.array([other.height for other in kept])
        margins = np.where(
            gaps < reaches - (_SKIRT_BINS - PAIR_BINS) * bin_width, _OUTWEIGHED, _DWARFED
        )
        if ((gaps < reaches) & (heights > margins * entry.height)).any():
            continue
        point = round(entry.frequency * size / (2 * np.pi))
        bins = entry.width / bin_width
        top = _top_near(data, point, bins, entry.envelope.real > np.pi)
        own = top is not None and all(abs(top - other) >= spectra.points_a_bin for other in taken)
        if own or (bins < 1 and entry.height > _PLAIN):
            kept.append(entry)
            taken += [] if top is None else [top]
    return kept


def _top_near(data: Peaks, point: int, bins: float, decays: bool) -> int | None:
    """The peak of the spectrum that a line of this width makes, if it does."""
    per_bin = data.spectra.points_a_bin
    reach = round(max(1, bins / 2) * per_bin)
    offsets = np.arange(-8 * reach, 8 * reach + 1)
    # A window would hide the start of the record, where a decay has its energy.
    spectrum = data.plain if decays else data.tapered / (1 if bins > 1 else data.floor.level)
    values = scipy.ndimage.uniform_filter1d(
        spectrum.take(point + offsets, mode="wrap"), 2 * (reach // 4) + 1
    )
    logs = np.log(np.maximum(values, 1e-300))
    near = np.flatnonzero(np.abs(offsets) <= reach)
    top = int(near[logs[near].argmax()])
    higher = np.flatnonzero(logs > logs[top])
    left, right = higher[higher < top].max(initial=0), higher[higher > top].min(initial=len(logs))
    prominence = logs[top] - max(logs[left : top + 1].min(), logs[top:right].min())
    if bins > 1:
        clear = prominence > _PROMINENCE and values[top] > 2 * data.floor.level[point]
    else:
        clear = prominence > 2 / np.sqrt(data.worth[point])
    return point + int(offsets[top]) if clear else None
