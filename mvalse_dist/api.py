"""The two ways to fit: from snapshots, and from their covariance."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from mvalse_dist.covariances import covariance_shard
from mvalse_dist.errors import InputError
from mvalse_dist.estimator import fit_pool
from mvalse_dist.model.von_mises import VonMises
from mvalse_dist.options import check_options, whole_number
from mvalse_dist.result import Result
from mvalse_dist.sources import read
from mvalse_dist.workers.pool import LocalPool, open_pool


def fit(
    data: Any,
    *,
    workers: int = 0,
    exchange: Literal["rounds", "once"] = "rounds",
    refine: bool = True,
    order: int | None = None,
    max_order: int | None = None,
    prior: VonMises | None = None,
    positions: ArrayLike | None = None,
    point_estimates: bool = False,
    noise: Literal["auto", "white", "unequal", "coloured"] = "auto",
    gains: ArrayLike | None = None,
    spacing: float | None = None,
    false_alarm: float = 0.01,
    tol: float = 1e-5,
    max_iter: int = 200,
    progress: bool | None = None,
) -> Result:
    """Find the lines in Y = Σ_k a(θ_k)·w_kᵀ + noise, where a(θ)_m = exp(j·m·θ).

    Args:
        data: An M × L array with one column a snapshot (1-D is one snapshot); a file, folder,
            glob, URI or list of them; or what `read` returns, which has the format options.
        workers: 0 fits in this process, on all cores and without Ray; n, on up to n Ray actors.
        exchange: "rounds" asks the actors for their sums in each iteration, as the paper does;
            "once" takes their Gram matrices and iterates alone. The answer is the same.
        refine: False gives the published algorithm and nothing else.
        order: The number of lines, if it is known.
        max_order: The most lines to look for; by default M, and at most 128.
        prior: What is known of some or all frequencies, in any order.
        positions: The position m of each row; by default the data's own, or 0 … M − 1.
        point_estimates: Let MVALSE take each frequency as certain (VALSE-pt).
        noise: What the refinement learns: one variance ("white"), one for each sensor ("unequal"),
            or a spectrum ("coloured"). "auto" takes the simplest that the data allows.
        gains: The complex gain of each sensor, as `calibrate` gives them.
        spacing: Of the sensors, in wavelengths. Lines are then sought only at real angles.
        false_alarm: The chance that the refinement reports a line that is only noise.
        tol: When to stop: the relative change of the reconstruction, or, in the refinement, the
            square of the step in standard deviations.
        max_iter: The most iterations.
        progress: Whether to show a bar while reading; by default, for long reads in a terminal.

    Raises:
        InputError: A ValueError that says what is wrong with the data or an option.
    """
    workers = whole_number("workers", workers, 0)
    if exchange not in ("rounds", "once"):
        raise InputError(f'exchange must be "rounds" or "once"; got {exchange!r}')
    source = read(data)
    options = check_options(source.n_sensors, locals(), source)
    with open_pool(source, workers, progress) as pool:
        result = fit_pool(pool, options, source.label, rounds=exchange == "rounds")
    return replace(result, sample_rate=source.sample_rate, notes=tuple(source.notes))


def fit_covariance(
    covariance: ArrayLike,
    n_snapshots: int,
    *,
    refine: bool = True,
    order: int | None = None,
    max_order: int | None = None,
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
    """What `fit` gives for Y, from `covariance` = Y Yᴴ / L (M × M) and `n_snapshots` = L."""
    shard = covariance_shard(covariance, whole_number("n_snapshots", n_snapshots, 1, 10**18))
    options = check_options(len(shard.factor), locals())
    result = fit_pool(LocalPool([shard]), options, "the covariance")
    # The exact covariance of a symmetric complex scene has no imaginary part either.
    return replace(result, real=not np.iscomplexobj(covariance))
