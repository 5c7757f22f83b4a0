"""Where sources are, with any array: `locate` and its result."""

from mvalse_dist.location.api import locate
from mvalse_dist.location.directions import Directions

__all__ = ["Directions", "locate"]
