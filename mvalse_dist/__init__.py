"""Find the spectral lines in multi-snapshot data: how many, where, and how surely.

`fit` finds the tones of a recording or the angles of a line array, `locate` directions with any
array, `fit_nd` the targets of a radar cube, and `track` sources that move. `read` says how a file
is to be understood. An array has a row for each sensor or instant, and a column for each snapshot.
"""

from mvalse_dist.api import covariance, fit, fit_covariance
from mvalse_dist.calibration import calibrate
from mvalse_dist.cubes import ResultND, fit_nd
from mvalse_dist.errors import (
    ConvergenceWarning,
    InputError,
    MisfitWarning,
    MvalseWarning,
    StorageError,
    WorkerError,
)
from mvalse_dist.location import Directions, locate
from mvalse_dist.many import fit_many
from mvalse_dist.model.von_mises import VonMises
from mvalse_dist.result import Result
from mvalse_dist.result.plots import plot_tracks
from mvalse_dist.sequences.api import fit_sequential
from mvalse_dist.sources import read
from mvalse_dist.sources.store import write_parquet
from mvalse_dist.sums.covariances import Covariance
from mvalse_dist.tracking import Tracks, track

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "Covariance",
    "Directions",
    "InputError",
    "MisfitWarning",
    "MvalseWarning",
    "Result",
    "ResultND",
    "StorageError",
    "Tracks",
    "VonMises",
    "WorkerError",
    "calibrate",
    "covariance",
    "fit",
    "fit_covariance",
    "fit_many",
    "fit_nd",
    "fit_sequential",
    "locate",
    "plot_tracks",
    "read",
    "track",
    "write_parquet",
]
