"""A whole record: its sweep, the decays that a window hides, and the estimate that they make."""

from dataclasses import replace

import numpy as np

from mvalse_dist.model.estimate import Estimate
from mvalse_dist.model.steering import distance
from mvalse_dist.refinement.catalogue import Entry, estimate_of
from mvalse_dist.refinement.noise.words import colour
from mvalse_dist.refinement.problem import Problem
from mvalse_dist.refinement.records.sweep import Sweep
from mvalse_dist.refinement.records.visibility import apart_from_trend, visible
from mvalse_dist.refinement.sample import row_energies

SHORTEST = 96  # samples; a shorter record is little more than the bins of one search
_STEEP = 1e3  # a floor with this range leaks, without a window, as much as its lowest part holds
_QUIET = 2  # times the energy of the rest of the record, at which a decay has ended


def lines_of(sweep: Sweep) -> tuple[list[Entry], bool]:
    """The lines to report, and whether they are pure ones in white noise."""
    entries = apart_from_trend(sweep.run(), sweep)
    entries += _decays(sweep, entries)
    if sweep.floor.flat and not sweep.trend.slopes and not any(entry.width for entry in entries):
        return entries, True
    # Enough lines make any floor smooth, so a faint one must stand out of the ripple that it had.
    roughness = np.maximum(sweep.floor.roughness, sweep.first.floor.roughness)
    return visible(
        entries, replace(sweep.first, floor=replace(sweep.floor, roughness=roughness))
    ), False


def _decays(sweep: Sweep, known: list[Entry]) -> list[Entry]:
    """Lines that are over so soon that the window hid them, from a sweep of just the start."""
    positions = sweep.spectra.geometry.positions
    order = positions.argsort()
    energies = row_energies(sweep.residual)[order]
    # The start ends where the energy that it has over the rest stops growing.
    gains = np.cumsum(energies - _QUIET * energies[len(order) // 4 :].mean())
    length = max(2 * int(gains.argmax()), SHORTEST)
    if 4 * length > len(order) or gains.max() < length * energies[length:].mean():
        return []
    kept = np.isin(np.arange(len(order)), order[:length])
    sample = replace(sweep.sample, factor=sweep.residual.astype(complex)).of_sensors(kept)
    start = Sweep(sample, sweep.manifold.of_sensors(kept), sweep.false_alarm, None, False)
    stretch = np.ptp(positions) / np.ptp(positions[kept])
    return [
        replace(entry, envelope=entry.envelope * stretch)
        for entry in lines_of(start)[0]
        if entry.envelope.real > 1
        and all(
            distance(entry.frequency, other.frequency) > entry.width or not other.width
            for other in known
        )
    ]


def estimate_of_record(
    problem: Problem, sweep: Sweep, entries: list[Entry], exact: bool
) -> Estimate:
    """With `exact`, it has as many lines as the problem has room for."""
    floor, spectra = sweep.floor, sweep.spectra
    # A window would hide the start of the record, where a decay has its energy.
    decays = bool(entries) and max(entries, key=lambda entry: entry.height).decays
    tapered = bool(floor.level.max() > _STEEP * floor.level.min()) and not decays
    trust = spectra.taper if tapered else np.ones(len(spectra.taper))
    if exact:
        entries = _filled(sweep, entries, problem.most_lines)
    knots = np.sort(spectra.frequencies[floor.knots])
    places = np.concatenate(([-np.pi], knots[knots > -np.pi], [np.pi]))
    levels = np.interp(places, spectra.frequencies, floor.level, period=2 * np.pi)
    said = [] if floor.flat else [colour("coloured", floor.level)]
    return replace(
        estimate_of(problem, entries, spectra.geometry.positions, trust, exact),
        noise_variance=float(floor.level.mean()),
        effective_snapshots=sweep.sample.n_snapshots,
        beams=None,
        tapered=tapered,
        floor=np.array([places, levels]),
        spectrum=spectra.drawn(sweep.first.plain if decays else sweep.first.tapered),
        findings=(*said, *["The record has a trend, which was taken off."] * sweep.trend.slopes),
    )


def _filled(sweep: Sweep, entries: list[Entry], order: int) -> list[Entry]:
    """These, and the highest peaks that they leave, untested, up to `order` lines."""
    spectra, real, entries = sweep.spectra, sweep.sample.real, list(entries)
    frequencies, ratios = spectra.frequencies, sweep.peaks.tapered / sweep.floor.level
    ends = np.abs(np.sin(frequencies)) < 1e-12  # where a real line is its own mirror image
    free = (np.abs(frequencies) <= sweep.manifold.reach) & ((frequencies > 0) & ~ends | (not real))
    while True:
        lone = sum(entry.is_own_mirror for entry in entries)
        missing = order - (2 * len(entries) - lone if real else len(entries))
        if missing <= 0 and (lone or not real or order % 2 == 0):
            return entries
        gaps = distance(frequencies[:, None], [entry.frequency for entry in entries])
        clear = np.minimum(gaps.min(axis=1, initial=np.pi) / spectra.bin_width, 1) ** 4
        point = int((ratios * clear * (ends if real and missing <= 1 else free)).argmax())
        power = sweep.peaks.tapered[point] / spectra.geometry.n_sensors
        entries.append(Entry(float(frequencies[point]), spectra.bin_width**2, power, 0.0))
