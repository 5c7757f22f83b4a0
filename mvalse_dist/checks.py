"""What can only be checked with the numbers in hand: the channels and the result."""

import numpy as np

from mvalse_dist.errors import ConvergenceWarning, InputError, MisfitWarning, warn
from mvalse_dist.limits import DEFAULT_MAX_ORDER
from mvalse_dist.options import Options
from mvalse_dist.result import Result
from mvalse_dist.workers.shard import Shard

# With fewer snapshots, a row of zeros can be chance.
_SNAPSHOTS_TO_TELL_DEAD = 4
_SMALLEST_ENERGY, _LARGEST_ENERGY = 1e-200, 1e200


def check_data(data: Shard, label: str) -> None:
    """Refuse data without a signal, and warn of dead channels."""
    if not data.n_snapshots:
        raise InputError(f"{label} is empty: it has no snapshots")
    if not _SMALLEST_ENERGY < data.mean_energy() < _LARGEST_ENERGY:
        raise InputError(
            f"{label} is all zeros, or out of range: its values must be of a size between "
            f"{_SMALLEST_ENERGY**0.5:.0e} and {_LARGEST_ENERGY**0.5:.0e}"
        )
    energies = np.vecdot(data.factor, data.factor).real
    dead = np.flatnonzero(energies < 1e-14 * np.median(energies) + _SMALLEST_ENERGY**1.5)
    if dead.size and data.n_snapshots >= _SNAPSHOTS_TO_TELL_DEAD:
        warn(
            f"{label} has a dead channel: sensor {', '.join(map(str, dead[:10]))}"
            f"{' …' if dead.size > 10 else ''} (counting from 0) is zero in every snapshot. Leave "
            "it out, and give the places of the others with positions=[…] or --positions"
        )


def check_result(result: Result, options: Options) -> None:
    """Warn of what makes a result less than it seems."""
    if not result.converged:
        warn(
            f"the fit did not converge in max_iter={options.max_iter} iterations; "
            "raise max_iter or tol",
            ConvergenceWarning,
        )
    chosen = options.order is not None or options.max_order is not None
    if not chosen and result.n_sensors - 1 > options.most_lines <= result.order + result.real:
        warn(
            f"the fit stopped at the default cap of {DEFAULT_MAX_ORDER} lines; there may be more. "
            "Raise it with max_order or --max-order"
        )
    if result.model_fits is False:
        warn(
            "the model does not fit: the residual is not white noise (sensor errors, coloured "
            "noise, drift?). Only lines that stand out of it are kept, with wider intervals",
            MisfitWarning,
        )
