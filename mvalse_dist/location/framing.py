"""The frames and the bins that suit a recording, a band and an array."""

import math

import numpy as np

from mvalse_dist.errors import InputError, warn
from mvalse_dist.location.band import Frames
from mvalse_dist.sources.sliceable import Sliceable

# A wave must cross the array in a small part of a frame, or each sensor hears something else.
_CROSSINGS, _FEWEST_CROSSINGS = 64, 4
_ENOUGH_BINS, _MOST_BINS = 32, 256
_ENOUGH_FRAMES = 32
_SHORTEST = 16
# The Hann window reaches two bins to either side, and an offset or a mirror image must stay out.
_MARGIN = 2
_MOST_ENTRIES = 2**24  # of all Gram matrices


def frames_for(
    recording: Sliceable, band: tuple[float, float], crossing: float, length: int | None
) -> Frames:
    """`crossing` is the time in seconds that a wave takes over the array."""
    rate, label, samples = recording.sample_rate, recording.label, recording.n_snapshots
    assert rate is not None
    centre = recording.centre or 0.0
    low, high = ((edge - centre) / rate for edge in band)
    real = recording.dtype.kind != "c"
    if high > 0.5 or low < (0 if real else -0.5):
        raise InputError(
            f"band (--band) must lie between {max(centre - rate / 2 * (not real), 0):g} and "
            f"{centre + rate / 2:g} Hz for {label}; got {band[0]:g} to {band[1]:g}"
        )
    if length is None:
        wanted = max(_CROSSINGS * crossing * rate, 2 * _ENOUGH_BINS / (high - low), _SHORTEST)
        enough = max(_ENOUGH_FRAMES, 3 * recording.n_sensors)  # for a covariance to show its noise
        longest = min(2 * samples / (enough + 1), 2 * _MOST_BINS / (high - low))
        # Rather few frames than frames that cannot hold the delays, or the band.
        needed = max(2 * _FEWEST_CROSSINGS * crossing * rate, 2 / (high - low), _SHORTEST)
        longest = max(longest, min(2 * needed, samples / 2), 2)
        length = 2 ** min(math.ceil(math.log2(wanted)), math.floor(math.log2(longest)))
    elif length % 2:
        raise InputError(f"segment (--segment) must be even, since frames overlap; got {length}")
    if length > samples:
        raise InputError(f"{label} has {samples:,} samples, fewer than a frame of {length:,}")
    first = max(math.ceil(low * length), _MARGIN if real else 1 - length // 2)
    last = min(math.floor(high * length), length // 2 - _MARGIN)
    bins = np.arange(first, last + 1, 2)
    bins = bins[bins * rate / length + centre >= _MARGIN * rate / length]
    if not bins.size:
        raise InputError(
            f"frames of {length:,} samples, of the {samples:,} in {label}, have no bin between "
            f"{band[0]:g} and {band[1]:g} Hz; widen the band, or lengthen segment (--segment)"
        )
    if len(bins) * recording.n_sensors**2 > _MOST_ENTRIES:
        raise InputError(
            f"{len(bins):,} bins of {recording.n_sensors:,} channels are too many; narrow the "
            f"band, or shorten segment (--segment) from {length:,}"
        )
    if length < _FEWEST_CROSSINGS * crossing * rate:
        warn(
            f"a wave takes {crossing * rate:,.0f} samples to cross the array, which is long for "
            f"frames of {length:,}. Check the positions and the speed, or lengthen segment "
            "(--segment)"
        )
    return Frames(length, bins)
