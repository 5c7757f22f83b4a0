"""What can only be checked with the numbers in hand: the channels and the result."""

import numpy as np

from mvalse_dist.errors import ConvergenceWarning, InputError, MisfitWarning, warn
from mvalse_dist.limits import MAX_ORDER
from mvalse_dist.model.arrays import Real
from mvalse_dist.model.estimate import Estimate
from mvalse_dist.options import Options
from mvalse_dist.refinement.arrays.channels import DEAD
from mvalse_dist.result import Result
from mvalse_dist.sources.grid import MAX_JITTER
from mvalse_dist.workers.shard import Shard

_SMALLEST_ENERGY, _LARGEST_ENERGY = 1e-200, 1e200


def whole_positions(positions: Real, label: str) -> Real:
    """The data's own positions for the published algorithm, which takes only whole ones."""
    if positions.dtype.kind == "i":
        return positions
    counted = np.r_[0, np.cumsum(np.rint(np.diff(positions)))].astype(int)
    steps = min(np.arange(len(positions)), counted, key=lambda steps: np.ptp(positions - steps))
    if (jitter := np.ptp(positions - steps) / 2) > MAX_JITTER:
        raise InputError(
            f"{label} has uneven times, and the published algorithm (refine=False) needs positions "
            "that are whole numbers. Use the refinement; or, if only the times are uneven and not "
            "the samples, say read(data, time=False) or --no-time"
        )
    warn(f"the times of {label} are up to {jitter:.2g} steps off; refine=False takes them as even")
    return steps


def check_data(data: Shard, label: str) -> None:
    """Refuse data without a signal."""
    if not data.n_snapshots:
        raise InputError(f"{label} is empty: it has no snapshots")
    if not _SMALLEST_ENERGY < data.mean_energy() < _LARGEST_ENERGY:
        raise InputError(
            f"{label} is all zeros, or out of range: its values must be of a size between "
            f"{_SMALLEST_ENERGY**0.5:.0e} and {_LARGEST_ENERGY**0.5:.0e}"
        )


def unexplained_power(estimate: Estimate, options: Options) -> str:
    """The sentence that says how much of a record's power has no account, and where."""
    assert estimate.unexplained
    low, high, share = estimate.unexplained
    where = f"{low:.4g} and {high:.4g} radians a sample"
    if options.sample_rate:
        scale = options.sample_rate / (2 * np.pi)
        where += f" ({low * scale:.4g} and {high * scale:.4g} Hz)"
    return (
        f"The lines, the trend and the floor do not account for {share:.0%} of the power, mostly "
        f"between {where}. Lines may be missing or false there."
    )


def check_result(result: Result, estimate: Estimate, options: Options, label: str) -> None:
    """Warn of what makes a result less than it seems."""
    if not result.converged:
        warn(
            f"the fit did not converge in max_iter={options.max_iter} iterations; "
            "raise max_iter or tol",
            ConvergenceWarning,
        )
    chosen = options.order is not None or options.max_order is not None
    cap = options.most_lines if estimate.wanders is None else MAX_ORDER
    if not chosen and result.n_sensors - 1 > cap <= result.order + result.real:
        warn(
            f"the fit reached the default cap of {cap:,} lines, and kept those that stand out most "
            "from their floor" + ". Raise it with max_order or --max-order" * (cap < MAX_ORDER)
        )
    if estimate.unexplained:
        warn(unexplained_power(estimate, options), MisfitWarning)
    if broken := sorted(estimate.bad_sensors.items()):
        kind = "dead" if all(fault == DEAD for _, fault in broken) else "broken"
        named = "; ".join(f"sensor {row} {fault}" for row, fault in broken[:10])
        remedy = "Such channels were left out"
        if not options.refine:
            remedy = (
                "Leave it out, and give the places of the others with positions=[…] or --positions"
            )
        more = " …" * (len(broken) > 10)
        warn(f"{label} has a {kind} channel: {named}{more} (counting from 0). {remedy}")
    if not estimate.absorbed:
        warn(
            "the model does not fit: the residual is not white noise, nor any noise or error of "
            "the array that could be learned. Lines may be false or missing; intervals are widened",
            MisfitWarning,
        )
