"""Runs of neighbouring lines, each of which may be one broad line."""

from collections.abc import Sequence

import numpy as np

from mvalse_dist.model.arrays import Real
from mvalse_dist.model.steering import wrap
from mvalse_dist.refinement.broad.mixture import Mixture, Part, Scene
from mvalse_dist.refinement.broad.shapes import PURE

BIN = 2 * np.pi  # in radians over the record
# A comb must sample what it follows at least every bin or so; noise opens the gaps somewhat.
LINK_BINS = 1.7


def bins_apart(scene: Scene, frequency: float, others: Sequence[float]) -> Real:
    """The distance from a frequency to each of the others."""
    return np.abs(wrap(np.subtract(others, frequency))) * scene.span / BIN


def runs_of(scene: Scene, parts: Sequence[Part], link: float) -> list[list[float]]:
    """The frequencies of each run of neighbours, in order along it; the strongest run is first."""
    ring = sorted(parts, key=lambda part: float(wrap(part.frequency)))
    gaps = [
        bins_apart(scene, part.frequency, [ring[k - 1].frequency])[0] for k, part in enumerate(ring)
    ]
    first = int(np.argmax(gaps)) if gaps else 0
    runs: list[list[Part]] = []
    for k in range(first - len(ring), first):
        if not runs or gaps[k] > link:
            runs.append([])
        runs[-1].append(ring[k])
    runs.sort(key=lambda run: -max(part.power for part in run))
    return [[part.frequency for part in run] for run in runs]


def has_two_peaks(scene: Scene, run: Sequence[Part]) -> bool:
    """Whether the run's spectrum has a valley that chance does not explain."""
    places = wrap([part.frequency - run[0].frequency for part in run]) * scene.span / BIN
    beams = np.sinc(np.arange(places.min(), places.max(), 0.1)[:, None] - places) ** 2
    return bool(
        _valleys(np.log(beams @ [part.power for part in run])).max(initial=0)
        > np.log(2) + 3 / np.sqrt(scene.count)
    )


def _valleys(heights: Real) -> Real:
    """How far each value lies under the lower of the highest to its left and to its right."""
    return (
        np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
        - heights
    )


def pieces(run: Sequence[Part]) -> list[list[float]]:
    """A run that is no one line, cut at its deepest valley; or else without its fainter end."""
    powers, places = np.log([part.power for part in run]), [part.frequency for part in run]
    depths = _valleys(powers)
    gaps = np.abs(wrap(np.diff(places)))
    if depths.any():
        valley = int(depths.argmax())
        cut = valley + (gaps[valley] > gaps[valley - 1])
    else:
        cut = int(gaps.argmax()) + 1
    halves = [(powers[:cut].max(), places[:cut]), (powers[cut:].max(), places[cut:])]
    return [piece for _, piece in sorted(halves, reverse=True)]


def pure_at(best: Mixture, places: Sequence[float]) -> list[Part]:
    """The pure parts that were at these frequencies, before other parts were replaced."""
    pure = [part for part in best.parts if part.shape is PURE]
    frequencies = [part.frequency for part in pure]
    return list(
        dict.fromkeys(
            pure[bins_apart(best.scene, place, frequencies).argmin()] for place in places if pure
        )
    )
