"""The methods that the MVALSE paper compares with, and the Cramér-Rao bounds.

Every method is called as `method(data, *, order=None, ...)` on an M × L array from a uniform
array, and returns an `Estimate`.
"""

from mvalse_dist.baselines.covariance_fit import spa
from mvalse_dist.baselines.estimate import Estimate
from mvalse_dist.baselines.music import root_music, root_music_covariance
from mvalse_dist.baselines.puma import epuma
from mvalse_dist.baselines.pursuit import nomp
from mvalse_dist.model.bounds import deterministic_crb, stochastic_crb

__all__ = [
    "Estimate",
    "deterministic_crb",
    "epuma",
    "nomp",
    "root_music",
    "root_music_covariance",
    "spa",
    "stochastic_crb",
]
