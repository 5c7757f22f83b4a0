"""Where the samples of a recording lie, in little memory however long it is."""

from dataclasses import dataclass

import numpy as np

from mvalse_dist.model.arrays import Real


@dataclass(frozen=True)
class Runs:
    """Stretches of samples one step apart: the i-th has `lengths[i]`, the first at `places[i]`.

    Places are integers where there are only gaps, and floats where the times are uneven.
    """

    places: Real
    lengths: Real
    rounded: bool = False
    """Whether the gaps could as well come of even times that were rounded."""

    @classmethod
    def of(cls, positions: Real) -> "Runs":
        """From the position of every sample, ascending."""
        starts = np.r_[0, np.flatnonzero(np.diff(positions) != 1) + 1]
        return cls(positions[starts], np.diff(starts, append=len(positions)))

    @property
    def even(self) -> bool:
        """Whether every sample is at a whole position."""
        return self.places.dtype.kind == "i"

    @property
    def span(self) -> float:
        """Steps from the first sample to just past the last."""
        return float(self.places[-1] + self.lengths[-1] - self.places[0])

    @property
    def starts(self) -> Real:
        """How many samples come before each run."""
        return np.cumsum(self.lengths) - self.lengths

    @property
    def period(self) -> int | None:
        """After how many steps the gaps recur, if they are all alike and equally far apart."""
        places, lengths = self.places, self.lengths
        if len(places) < 4 or np.ptp(lengths[1:-1]) or max(lengths[0], lengths[-1]) > lengths[1]:
            return None
        periods = np.r_[np.diff(places[1:]), places[1] + lengths[1] - places[0] - lengths[0]]
        return None if np.ptp(periods) else int(periods[0])

    def positions(self) -> Real:
        """The position of every sample."""
        return np.repeat(self.places - self.starts, self.lengths) + np.arange(self.lengths.sum())

    def slice(self, start: int, stop: int) -> "Runs":
        """Samples `start` to `stop`, where they were."""
        starts = self.starts
        low, high = np.maximum(starts, start), np.minimum(starts + self.lengths, stop)
        return Runs((self.places + low - starts)[low < high], (high - low)[low < high])

    def holds(self, positions: Real) -> Real:
        """Whether there is a sample at each of some whole positions."""
        run = np.searchsorted(self.places, positions, "right") - 1
        return (run >= 0) & (positions < self.places[run] + self.lengths[run])

    def describe(self) -> str:
        """The gaps, for a message."""
        if not self.even or (np.diff(self.places) < self.lengths[:-1]).any():
            return "uneven times"
        gaps, missing = len(self.places) - 1, self.span - self.lengths.sum()
        return (
            f"{gaps:,} gap{'s' * (gaps > 1)} ({missing:,.0f} missing, the first after "
            f"{self.lengths[0]:,} samples)"
        )
