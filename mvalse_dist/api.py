"""The ways to fit, and to keep the sums that a fit needs."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from mvalse_dist.checks import whole_positions
from mvalse_dist.errors import InputError, warn
from mvalse_dist.estimator import fit_pool
from mvalse_dist.model.steering import steering
from mvalse_dist.model.von_mises import VonMises
from mvalse_dist.options import check_options, whole_number
from mvalse_dist.receivers import receiver_findings
from mvalse_dist.result import Result
from mvalse_dist.result.view import frequency_unit
from mvalse_dist.sources import Source, read
from mvalse_dist.sums.covariances import Covariance, as_covariance
from mvalse_dist.sums.gathering import gather
from mvalse_dist.workers.changes import CHANGING, changes
from mvalse_dist.workers.pool import LocalPool, open_pool
from mvalse_dist.workers.shard import Shard, merge
from mvalse_dist.workers.sums import whole_shard

_NAMED_GLITCHES = 10


def fit(
    data: Any,
    *,
    workers: int = 0,
    exchange: Literal["rounds", "once"] = "rounds",
    refine: bool = True,
    order: int | None = None,
    max_order: int | None = None,
    band: Sequence[float | str] | None = None,
    known: ArrayLike | None = None,
    prior: VonMises | None = None,
    positions: ArrayLike | None = None,
    point_estimates: bool = False,
    noise: Literal["auto", "white", "unequal", "coloured"] = "auto",
    gains: ArrayLike | None = None,
    spacing: float | None = None,
    robust: bool = False,
    false_alarm: float = 0.01,
    tol: float = 1e-5,
    max_iter: int = 200,
    checkpoint: str | PathLike[str] | None = None,
    progress: bool | None = None,
) -> Result:
    """Find the lines in Y = Σ_k a(θ_k)·w_kᵀ + noise, where a(θ)_m = exp(j·m·θ).

    Args:
        data: An M × L array with one column a snapshot (1-D is one snapshot); a file, folder,
            glob, URI or list of them; what `read` returns, which has the format options; or
            a `Covariance`, or the file that one was saved to.
        workers: 0 fits in this process, on all cores and without Ray; n, on up to n Ray actors.
        exchange: "rounds" asks the actors for their sums in each iteration, as the paper does;
            "once" takes their Gram matrices and iterates alone. The answer is the same.
        refine: False gives the published algorithm and nothing else.
        order: The number of lines, if it is known.
        max_order: The most lines to look for; by default M, and at most 128 for an array and 1,024
            for a record.
        band: The lowest and the highest frequency to search: in Hz where the rate is known, or as
            text such as "2/day"; else in radians. With uneven times it may pass half the rate.
        known: Frequencies, in the same unit, at which a steady line is measured however faint.
        prior: What is known of some or all frequencies, in any order.
        positions: The position m of each row; by default the data's own, or 0 … M − 1.
        point_estimates: Let MVALSE take each frequency as certain (VALSE-pt).
        noise: What the refinement learns: one variance ("white"), one for each sensor ("unequal"),
            or a spectrum ("coloured"). "auto" takes the simplest that the data allows.
        gains: The complex gain of each sensor, as `calibrate` gives them.
        spacing: Of the sensors, in wavelengths. Lines are then sought only at real angles.
        robust: Weigh down glitches and impulsive noise, in a few further passes over the data.
        false_alarm: The chance that the refinement reports a line that is only noise.
        tol: When to stop: the relative change of the reconstruction, or, in the refinement, the
            square of the step in standard deviations.
        max_iter: The most iterations.
        checkpoint: A folder or URI that keeps the sums of each file, so that a later call reads
            only the files that are new or changed.
        progress: Whether to show a bar while reading; by default, for long reads in a terminal.

    Returns:
        A `Result`, which prints as a table and has `hertz()`, `angles()`, `to_frame()`, `plot()`.

    Raises:
        InputError: A ValueError that says what is wrong with the data or an option.

    Examples:
        fit(read(samples, sample_rate=48_000))  # the tones of a recording
        fit(read("antennas.wav", transpose=False), spacing=0.5)  # directions across its channels
    """
    workers = whole_number("workers", workers, 0)
    if exchange not in ("rounds", "once"):
        raise InputError(f'exchange must be "rounds" or "once"; got {exchange!r}')
    source = as_covariance(data) or read(data)
    if not refine and positions is None and source.positions is not None:
        positions = whole_positions(source.positions, source.label)
    options = check_options(source.n_sensors, locals(), source)
    if isinstance(source, Covariance) or robust or checkpoint is not None:
        shard, used = gather(source, workers, progress, checkpoint, robust)
        result = fit_pool(LocalPool([shard], used), options, source.label)
    else:
        with open_pool(source, workers, progress, rounds=exchange == "rounds") as pool:
            shard = merge(pool.map(whole_shard))
            result = fit_pool(pool, options, source.label, exchange == "rounds", shard)
    return _described(result, source, shard if options.refine else None)


def _described(result: Result, source: Source | Covariance, shard: Shard | None) -> Result:
    """`result` with what is known of its data, and a warning of any glitches in `shard`."""
    findings = result.findings
    if shard is not None and (places := shard.glitches()).size:
        named = ", ".join(map(str, places[:_NAMED_GLITCHES]))
        named += " and more" * (len(places) > _NAMED_GLITCHES)
        finding = (
            f"Glitches or impulsive noise, in snapshot{'s' * (len(places) > 1)} {named} (counting "
            "from 0), may hide lines or add false ones. Weigh them down with robust=True or "
            "--robust."
        )
        warn(finding)
        findings = (*findings, finding)
    if shard is not None:
        findings += tuple(receiver_findings(result, shard))
        gains = result.gains[:, None] if result.gains.size else 1
        findings += (CHANGING,) * changes(
            shard, gains * steering(result.positions, result.frequencies)
        )
    result = replace(
        result,
        real=result.real and (source.real if isinstance(source, Covariance) else True),
        sample_rate=source.sample_rate,
        time_unit=source.time_unit,
        rate_error=source.rate_error,
        rate_in_doubt=bool(source.sample_rate) and not source.temporal,
        notes=tuple(source.notes),
        findings=findings,
    )
    timed = source.temporal or result.real or result.n_snapshots == 1
    if timed and np.any(result.positions % 1) and not (result.band.size or result.spacing):
        unit, scale = frequency_unit(result, None)
        reach = (
            f"The times are uneven. Lines were sought up to {np.pi * scale:.4g} {unit}; for higher "
            "ones, give band=(low, high) or --band."
        )
        result = replace(result, findings=(*findings, reach))
    return result


def covariance(
    data: Any,
    *,
    workers: int = 0,
    checkpoint: str | PathLike[str] | None = None,
    robust: bool = False,
    progress: bool | None = None,
) -> Covariance:
    """Read `data` once, and keep all that any fit needs of it. The arguments are those of `fit`."""
    source = as_covariance(data) or read(data)
    shard, _ = gather(source, whole_number("workers", workers, 0), progress, checkpoint, robust)
    return Covariance.of_shard(shard, source)


def fit_covariance(
    covariance: ArrayLike,
    n_snapshots: int,
    *,
    refine: bool = True,
    order: int | None = None,
    max_order: int | None = None,
    band: Sequence[float | str] | None = None,
    known: ArrayLike | None = None,
    prior: VonMises | None = None,
    positions: ArrayLike | None = None,
    point_estimates: bool = False,
    noise: Literal["auto", "white", "unequal", "coloured"] = "auto",
    gains: ArrayLike | None = None,
    spacing: float | None = None,
    false_alarm: float = 0.01,
    tol: float = 1e-5,
    max_iter: int = 200,
) -> Result:
    """What `fit` gives for Y, from `covariance` = Y Yᴴ / L (M × M) and `n_snapshots` = L.

    Remove no mean from Y. The options are those of `fit`, but for those that concern reading.
    """
    options = dict(locals())
    return fit(Covariance(options.pop("covariance"), options.pop("n_snapshots")), **options)
