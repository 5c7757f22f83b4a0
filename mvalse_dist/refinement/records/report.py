"""A whole record: its sweep, the lines that last for only a part of it, and their estimate."""

from dataclasses import replace

import numpy as np

from mvalse_dist.model.arrays import Complex, Integer
from mvalse_dist.model.estimate import Estimate
from mvalse_dist.model.steering import distance, steering
from mvalse_dist.refinement.catalogue import Entry, estimate_of
from mvalse_dist.refinement.noise.words import TREND, colour
from mvalse_dist.refinement.problem import Problem
from mvalse_dist.refinement.records.stretches import LOUDER, loud_start, onset
from mvalse_dist.refinement.records.sweep import Sweep
from mvalse_dist.refinement.records.visibility import apart_from_trend, drifts, visible, with_peaks
from mvalse_dist.refinement.sample import adjoint, row_energies

SHORTEST = 96  # samples; a shorter record is little more than the bins of one search
_CLEARER = 2  # times as high over its floor; pulses and slow swells gain less from their onset
_PART = 0.1  # of the false alarms, for the sweep of a part of the record
_STEEP = 1e3  # a floor with this range leaks, without a window, as much as its lowest part holds


def lines_of(sweep: Sweep, whole: bool = True) -> tuple[list[Entry], bool]:
    """The lines to report, and whether they are pure ones in white noise.

    Only a `whole` record is searched for an onset.
    """
    found, bin_width = sweep.run(), sweep.spectra.bin_width
    steady = not (sweep.trend.slopes or any(drifts(entry, sweep) for entry in found))
    early = _at_start(sweep, found)
    entries = apart_from_trend(found + early, sweep)
    if late := _after_onset(sweep, entries) if whole else []:
        # Nothing decays from a quiet start.
        entries = [e for e in entries if not (e.decays or e.among(late, bin_width))] + late
    if sweep.floor.flat and steady and not any(entry.width or entry.tail for entry in entries):
        return entries, True
    # Enough lines make any floor smooth, so a faint one must stand out of the ripple that it had.
    roughness = np.maximum(sweep.floor.roughness, sweep.first.floor.roughness)
    data = replace(sweep.first, floor=replace(sweep.floor, roughness=roughness))
    peaks = [peak for peak in sweep.sure_peaks if abs(peak.frequency) <= sweep.manifold.reach]
    # The window hides the peaks of these, which their own sweeps have seen.
    sure = late + [line for line in early if line in entries and not line.envelope]
    return with_peaks(visible(entries, data, sure), entries, peaks, bin_width), False


def _after_onset(sweep: Sweep, known: list[Entry]) -> list[Entry]:
    """The lines that begin where a quiet record turns loud, if they show far better from there."""
    order = sweep.spectra.geometry.positions.argsort()
    first = onset(sweep.record[order], SHORTEST)
    lines = _only_within(sweep, sweep.record, order[first:]) if first else []
    return [
        replace(line, envelope=0j, tail=line.width / 4)
        for line in lines
        if line.envelope
        or all(
            line.height > _CLEARER * rival.height
            for rival in known
            if distance(line.frequency, rival.frequency) < line.width + rival.width
        )
    ]


def _at_start(sweep: Sweep, known: list[Entry]) -> list[Entry]:
    """Lines that are over so soon that the window hid them."""
    order, bin_width = sweep.spectra.geometry.positions.argsort(), sweep.spectra.bin_width
    length = loud_start(sweep.residual[order], SHORTEST)
    lines = _only_within(sweep, sweep.residual, order[:length]) if length else []
    broad = [entry for entry in known if entry.width or entry.tail]
    return [line for line in lines if not line.among(broad, bin_width + line.width / 2)]


def _only_within(sweep: Sweep, record: Complex, rows: Integer) -> list[Entry]:
    """The lines that a sweep of just these rows finds, and that the other rows lack."""
    positions, kept = sweep.spectra.geometry.positions, np.isin(np.arange(len(record)), rows)
    sample = replace(sweep.sample, factor=record.astype(complex)).of_sensors(kept)
    part = Sweep(sample, sweep.manifold.of_sensors(kept), _PART * sweep.false_alarm, None, False)
    lines, stretch = lines_of(part, whole=False)[0], np.ptp(positions) / np.ptp(positions[kept])
    waves = steering(positions[~kept], [line.frequency for line in lines])
    elsewhere = row_energies(adjoint(waves) @ record[~kept]) / len(waves) ** 2
    return [
        # However steady it is, a line is as broad as its short life makes it.
        replace(line, envelope=line.envelope * stretch)
        if line.envelope.real > 1
        else replace(line, envelope=0j, width=max(line.width, part.spectra.bin_width))
        for line, power in zip(lines, elsewhere, strict=True)
        if line.power > LOUDER * power and (line.frequency or not sample.real)  # else, a step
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
        findings=(*said, *[TREND] * sweep.trend.slopes),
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
