"""Following lines through time: `track` and its result."""

from mvalse_dist.tracking.api import track
from mvalse_dist.tracking.tracks import Tracks

__all__ = ["Tracks", "track"]
