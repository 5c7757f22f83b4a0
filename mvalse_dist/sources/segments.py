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
_PRODUCTS = 2**37
_SHORTEST, _LONGEST = 256, 1_024
_KEPT = 0.9
_CANDIDATES = 256


def too_long(recording: Recording) -> bool:
    """Whether a whole channel is more than a snapshot can be."""
    span = recording.runs.span if recording.runs else 0
    return recording.samples.n_snapshots > MAX_SENSORS or span > MAX_APERTURE


def choose_segment(recordings: Sequence[Recording]) -> int:
    """A long segment that is quick to fit, spans no gap and leaves little out."""
    total = sum(each.samples.n_sensors * each.samples.n_snapshots for each in recordings)
    most = MAX_SENSORS
    if total > _HELD_SAMPLES:
        most = min(max(_PRODUCTS // total, _SHORTEST), _LONGEST)
    most = min(most, *(max(each.samples.n_snapshots, 2) for each in recordings))
    periods = {each.runs.period if each.runs else None for each in recordings}
    if len(periods) == 1 and (period := periods.pop()) and period <= most:
        # Every segment of whole periods has the same gaps, and can keep them as positions.
        spans = [int(each.runs.span + 1) // period for each in recordings if each.runs]
        return period * _best_length(np.array(spans), most // period)
    stretches = [e.runs.lengths if e.runs else [e.samples.n_snapshots] for e in recordings]
    length = _best_length(np.concatenate(stretches), most)
    if length < _SHORTEST and any(each.runs for each in recordings):
        doubt(
            f"the gaps of {recordings[0].samples.label} allow segments of only {length:,} samples. "
            f"For finer resolution, fit up to {MAX_SENSORS:,} of its samples whole"
        )
    return length


def _best_length(stretches: Real, most: int) -> int:
    lengths, counts = np.unique(stretches, return_counts=True)
    # Each candidate cuts some stretch into the fewest equal parts, or a few more.
    sizes = lengths[np.linspace(0, len(lengths) - 1, _CANDIDATES).astype(int), None]
    candidates = np.unique(np.maximum(sizes // (-(-sizes // most) + np.arange(4)), 2))
    kept = np.array([counts @ (lengths // size) * size for size in candidates])
    good = kept >= _KEPT * kept.max()
    nearly_longest = good & (candidates >= _KEPT * candidates[good][-1])
    return int(candidates[np.lexsort((candidates, kept * nearly_longest))[-1]])
