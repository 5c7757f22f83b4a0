"""The name under which release 50bca83 pickled a `Covariance`."""

from mvalse_dist.sums.covariances import Covariance

__all__ = ["Covariance"]
