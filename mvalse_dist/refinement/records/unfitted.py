"""The peaks that are reported as the spectrum shows them, and so are left in the record."""

import numpy as np

from mvalse_dist.model.arrays import Integer
from mvalse_dist.refinement.catalogue import Entry
from mvalse_dist.refinement.records.spectra import Spectra
from mvalse_dist.refinement.records.zoom import SEARCHED_BINS

# A note of music has dozens of broad lines, and the fit of each takes as long as that of five pure.
_EFFORT, _BROAD_EFFORT, _MOST_OPENED = 40, 5, 4


class Unfitted:
    """Humps too wide for a few bins; and, in `few` snapshots, the lesser of many sure `peaks`."""

    def __init__(self, spectra: Spectra, peaks: list[Entry], few: bool) -> None:
        self.points = np.zeros(spectra.size, bool)  # that need no search
        self._spectra, self._peaks, self._few = spectra, peaks if few else [], few
        self._entries: list[Entry] = []
        self._opened: list[Entry] = []  # humps that are searched all the same
        spent = 0
        for peak in sorted(self._peaks, key=lambda peak: -peak.height):
            spent += _BROAD_EFFORT if peak.width else 1
            if spent > _EFFORT:
                bins = SEARCHED_BINS + 2 * peak.width / spectra.bin_width
                self.keep([peak], spectra.around(peak.frequency, bins))

    def keep(self, entries: list[Entry], points: Integer) -> None:
        """These stand for all that lies on the points."""
        self.points[points] = True
        self._entries += [entry for entry in entries if entry not in self._entries]

    def takes(self, hump: Entry, points: Integer, fitted: list[Entry]) -> bool:
        """Keep a hump, unless it is one of the highest and may hold sharper lines.

        In few snapshots, a cluster of lines or the skirt of one looks as even as a hump.
        """
        inside = [
            peak
            for peak in self._peaks
            if peak.width < hump.width / 4 and self._spectra.point_of(peak.frequency) in points
        ]
        is_skirt = sum(line.power for line in inside + hump.among(fitted, 0)) > hump.power / 2
        if self._few and (is_skirt or hump.width < 2 * SEARCHED_BINS * self._spectra.bin_width):
            if hump.among(self._opened, 0):
                return False
            if len(self._opened) < _MOST_OPENED:
                self._opened.append(hump)
                return False
        self.keep(inside or [hump], points)
        return True

    def beside(self, fitted: list[Entry]) -> list[Entry]:
        """All, but for the peaks that the search of a neighbour has fitted after all."""
        return [e for e in self._entries if not (e in self._peaks and e.among(fitted, 0))]
