"""Deciding the order when the noise is not white.

With enough snapshots, drift, clutter and sensor errors pass any test against white noise. A line
must then stand out of what is really left around it, as in a radar's CFAR detector.
"""

import numpy as np

from mvalse_dist.driver.problem import Problem
from mvalse_dist.model.arrays import Mask, Real
from mvalse_dist.model.guards import degenerate, separations
from mvalse_dist.model.likelihood import Lines
from mvalse_dist.model.steering import distance
from mvalse_dist.model.whiteness import is_white

_REFERENCE_CELLS = 16
_PEAKS_PER_BIN = 2.5  # independent chances for a false peak, as Rice's formula counts them
_COMB_GAP_BINS = 1.7
_COMB_TEETH = 5
_CROWD_CONTRAST = 10
_SIDEBAND_BINS = 1.5
_SIDEBAND_RATIO = 100


def keep_sturdy(problem: Problem, lines: Lines) -> Lines:
    """`lines` where they leave white noise; else those of them that stand out of the clutter."""
    if is_white(lines):
        # Enough lines side by side mimic any smooth spectrum, and leave a white residual too.
        comb = _in_comb(lines)
        if not (comb.any() and (comb & _lost_in_clutter(problem, lines)).any()):
            return lines
    while lines.order:
        failing = _lost_in_clutter(problem, lines) | _sidebands(lines) | degenerate(lines)
        if not failing.any():
            break
        lines = problem.without(lines, problem.weakest_nearby(lines, failing))
    return lines


def background(lines: Lines) -> tuple[Real, Real]:
    """The mean and the standard deviation of the residual's scan around each line, (K,) each."""
    geometry = lines.sample.geometry
    reach = np.pi * _REFERENCE_CELLS / geometry.n_sensors
    means, deviations = np.empty((2, lines.order))
    for index, frequency in enumerate(lines.frequencies):
        # Where the lines leave no room, the scan tells nothing new.
        weights = lines.room * (distance(geometry.grid, frequency) <= reach)
        means[index] = np.average(lines.scan, weights=weights)
        deviations[index] = np.average((lines.scan - means[index]) ** 2, weights=weights) ** 0.5
    return means, deviations


def _lost_in_clutter(problem: Problem, lines: Lines) -> Mask:
    """The cell-averaging test, with the margin that the spikiest clutter (exponential) needs."""
    n_sensors = problem.sample.geometry.n_sensors
    cells = lines.free_dimensions * min(_REFERENCE_CELLS / n_sensors, 1)
    chance = problem.false_alarm / (_PEAKS_PER_BIN * n_sensors)
    margin = cells * (chance ** (-1 / max(cells, 1)) - 1)
    means, deviations = background(lines)
    lost = lines.heights < means + (margin - 1) * deviations
    if lines.order > n_sensors / 2:  # too few cells are left to show the clutter's spread
        lost |= lines.heights < _CROWD_CONTRAST * means
    return lost


def _sidebands(lines: Lines) -> Mask:
    """Faint lines in the skirt of a strong one, which drift or modulation would leave there."""
    powers = lines.weight_covariance.diagonal().real
    dwarfed = powers > _SIDEBAND_RATIO * powers[:, None]
    return (dwarfed & (separations(lines) < _SIDEBAND_BINS)).any(axis=1)


def _in_comb(lines: Lines) -> Mask:
    """Lines in a long run of close neighbours; all of them, where they fill half the dimensions."""
    if lines.order < _COMB_TEETH or lines.order > lines.free_dimensions:
        return np.full(lines.order, lines.order > lines.free_dimensions)
    linked = np.eye(lines.order) + (separations(lines) < _COMB_GAP_BINS)
    return (np.linalg.matrix_power(linked, _COMB_TEETH - 1) > 0).sum(axis=1) >= _COMB_TEETH
