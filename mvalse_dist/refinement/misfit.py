"""Deciding the order when the noise is not white.

With enough snapshots, drift, clutter and sensor errors pass any test against white noise. A line
must then stand out of what is really left around it, as in a radar's CFAR detector.
"""

import numpy as np

from mvalse_dist.model.arrays import Mask, Real
from mvalse_dist.refinement.clutter import GUARD_BINS, background, clutter_threshold
from mvalse_dist.refinement.guards import degenerate, separations
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.problem import Problem
from mvalse_dist.refinement.whiteness import is_white

_BEYOND_DOUBT = 1e-6  # a false misfit would cost every faint line
_QUIET_ROUNDS = 3
_COMB_GAP_BINS = 1.7
_COMB_TEETH = 5
_CROWD_CONTRAST = 10
_SIDEBAND_BINS = 1.5
_SIDEBAND_RATIO = 100


def keep_sturdy(problem: Problem, lines: Lines) -> Lines:
    """`lines` where they leave white noise; else those of them that stand out of the clutter."""
    if problem.is_full(lines):  # the clutter may well be the lines that there was no room for
        return lines
    if is_white(lines, _BEYOND_DOUBT):
        # Enough lines side by side mimic any smooth spectrum, and leave a white residual too.
        comb = _in_comb(lines)
        if not (comb.any() and (comb & _lost_in_clutter(problem, lines)).any()):
            return lines
    lines = _drop_clutter(problem, lines)
    # The search went by height, and may have passed over low lines where the clutter is lower.
    for _ in range(_QUIET_ROUNDS):
        trial = problem.tidy(np.append(lines.frequencies, _quiet_peaks(problem, lines)))
        if not lines.order < len(trial) <= problem.most_lines:
            break
        larger = _drop_clutter(problem, problem.refit(trial))
        if larger.order <= lines.order:
            break
        lines = larger
    return lines


def _drop_clutter(problem: Problem, lines: Lines) -> Lines:
    while lines.order:
        failing = _lost_in_clutter(problem, lines) | _sidebands(lines) | degenerate(lines)
        if not failing.any():
            break
        lines = problem.without(lines, problem.weakest_nearby(lines, failing))
    return lines


def _quiet_peaks(problem: Problem, lines: Lines) -> Real:
    """The peaks of the residual that stand out of their surroundings, as many as have room."""
    geometry, scan = problem.sample.geometry, lines.scan
    peaks = (scan > np.roll(scan, 1)) & (scan >= np.roll(scan, -1))
    peaks &= (lines.room > geometry.n_sensors / 2) & (scan > lines.noise)
    frequencies = geometry.grid[peaks]
    contrast = scan[peaks] / clutter_threshold(lines, frequencies, problem.false_alarm, GUARD_BINS)
    room = (problem.most_lines - lines.order) // (2 if problem.paired else 1)
    return frequencies[np.argsort(-contrast)[: min(room, (contrast > 1).sum())]]


def _lost_in_clutter(problem: Problem, lines: Lines) -> Mask:
    lost = lines.heights < clutter_threshold(lines, lines.frequencies, problem.false_alarm)
    lost |= lines.heights <= lines.noise  # under the mean noise, the model gives a line no power
    if lines.order > lines.free_dimensions:  # too few cells are left to show the clutter's spread
        lost |= lines.heights < _CROWD_CONTRAST * background(lines, lines.frequencies)[0]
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
