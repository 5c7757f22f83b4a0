"""Lines along several axes at once: the search of records, with more axes."""

from mvalse_dist.cubes.api import fit_nd
from mvalse_dist.cubes.result import ResultND

__all__ = ["ResultND", "fit_nd"]
