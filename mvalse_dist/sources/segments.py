"""Choosing a segment for recordings that are too long to be one snapshot."""

from collections.abc import Sequence

import numpy as np

from mvalse_dist.limits import MAX_APERTURE, MAX_SENSORS
from mvalse_dist.model.arrays import Real
from mvalse_dist.sources.options import doubt
from mvalse_dist.sources.recording import Recording

# Long segments are all held in memory, and every step of the fit goes over them.
_HELD_SAMPLES = 2**22
# Past that the fit holds M × M numbers, and reading costs M products a sample.
_LONG, _SHORT, _HUGE_SAMPLES = 1_024, 256, 2**29
_KEPT = 0.9
_CANDIDATES = 256


def too_long(recording: Recording) -> bool:
    """Whether a whole channel is more than a snapshot can be."""
    span = recording.runs.span if recording.runs else 0
    return recording.samples.n_snapshots > MAX_SENSORS or span > MAX_APERTURE


def choose_segment(recordings: Sequence[Recording]) -> int:
    """A long segment that is quick to fit, spans no gap and leaves little out.

    A further file seldom changes it, since that would spoil a checkpoint of all the others.
    """
    total = sum(each.samples.n_sensors * each.samples.n_snapshots for each in recordings)
    held = total <= _HELD_SAMPLES
    most = MAX_SENSORS if held else _LONG if total < _HUGE_SAMPLES else _SHORT
    most = min(most, *(max(each.samples.n_snapshots, 2) for each in recordings))
    periods = {each.runs.period if each.runs else None for each in recordings}
    if len(periods) == 1 and (period := periods.pop()) and period <= most:
        # Every segment of whole periods has the same gaps, and can keep them as positions.
        spans = [np.array([int(e.runs.span + 1) // period]) for e in recordings if e.runs]
        return period * _steady_length(spans, most // period, held)
    stretches = [
        e.runs.lengths if e.runs else np.array([e.samples.n_snapshots]) for e in recordings
    ]
    length = _steady_length(stretches, most, held)
    if length < _SHORT and any(each.runs for each in recordings):
        doubt(
            f"the gaps of {recordings[0].samples.label} allow segments of only {length:,} samples. "
            f"For finer resolution, fit up to {MAX_SENSORS:,} of its samples whole"
        )
    return length


def _steady_length(files: Sequence[Real], most: int, held: bool) -> int:
    """The first file's own length, or `most` for much data, unless that leaves out too much."""
    stretches = np.concatenate(files)
    usual, best = _best_length(files[0], most) if held else most, _best_length(stretches, most)
    kept = [(stretches // length).sum() * length for length in (usual, best)]
    return usual if kept[0] >= _KEPT * kept[1] and usual >= best / 2 else best


def _best_length(stretches: Real, most: int) -> int:
    lengths, counts = np.unique(stretches, return_counts=True)
    # Each candidate cuts some stretch into the fewest equal parts, or a few more.
    sizes = lengths[np.linspace(0, len(lengths) - 1, _CANDIDATES).astype(int), None]
    candidates = np.unique(np.maximum(sizes // (-(-sizes // most) + np.arange(4)), 2))
    kept = np.array([counts @ (lengths // size) * size for size in candidates])
    good = kept >= _KEPT * kept.max()
    nearly_longest = good & (candidates >= _KEPT * candidates[good][-1])
    return int(candidates[np.lexsort((candidates, kept * nearly_longest))[-1]])
