"""Other directions from which a source would look the same: grating lobes and mirror images."""

from collections.abc import Iterator

import numpy as np

from mvalse_dist.location.sky import Sky
from mvalse_dist.model.arrays import Real
from mvalse_dist.model.waves import Sphere
from mvalse_dist.refinement.arrays.descent import CLOSEST_BINS, descend
from mvalse_dist.refinement.arrays.likelihood import Lines
from mvalse_dist.refinement.arrays.problem import Problem

# A lobe may lose a tenth between the points of the grid. Lower ones are the search's job.
_HIGH_LOBE = 0.7
_LOBE_BINS = 0.6
_MOST_LOBES = 12


def resolved(sky: Sky, problem: Problem, lines: Lines) -> tuple[Lines, list[Real]]:
    """The lines, each on its best lobe, and for each the other lobes that the data allow.

    Of lobes that are alike, the best is that nearest to broadside, or the highest.
    """
    split, manifold, variances = lines.split, sky.manifold, lines.variances
    # The cost is known only to its rounding, however many snapshots there are.
    rounding = 1e-11 * split.worth * manifold.n_sensors * float(np.sum(lines.noise**-0.5))
    doubt = max(-np.log(problem.false_alarm), rounding)
    aliases = []
    for index in range(lines.order):
        rivals = [lines]
        for lobe in _lobes(lines, lines.points[[index]]):
            points = lines.points.copy()
            points[index] = lobe
            if len(manifold.tidy(points, _LOBE_BINS / 2, False)) < len(
                manifold.tidy(lines.points, _LOBE_BINS / 2, False)
            ):
                continue  # another source is there
            rival, _ = descend(
                problem, Lines(split, lines.places._replace(points=points)), 1e-3, 30
            )
            known = np.array([each.points[index] for each in rivals])
            if manifold.gaps(rival.points[[index]], known).min() > CLOSEST_BINS:
                rivals.append(rival)
        least = min(rival.cost_at(variances) for rival in rivals)
        rivals = [rival for rival in rivals if rival.cost_at(variances) < least + doubt]
        points = np.array([rival.points[index] for rival in rivals])
        _, elevation, length = sky.coordinates(points)
        best = int(np.lexsort((-elevation, length.round(3)))[0])
        lines = rivals[best]
        aliases.append(np.delete(points, best, axis=0))
    return lines, aliases


def _lobes(lines: Lines, point: Real) -> Iterator[Real]:
    """The peaks, other than its own, of the beam pattern for a source at `point`, (1, …)."""
    sample = lines.split.sample
    manifold = sample.manifold
    if isinstance(manifold, Sphere):  # of a layout that is nearly flat, this may be no peak apart
        yield point[0] * [1, -1]
    pattern = sample.pooled(manifold.power(manifold.steering(point))) / manifold.n_sensors**2
    for _ in range(_MOST_LOBES):
        pattern[manifold.near(point, _LOBE_BINS)] = 0
        if pattern.max() < _HIGH_LOBE:
            return
        point = manifold.grid[[pattern.argmax()]]
        yield point[0]
