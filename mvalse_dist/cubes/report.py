"""The fields of a result, read off the account that has won."""

from functools import reduce
from typing import Any

import numpy as np

from mvalse_dist.model.shape import WANDER
from mvalse_dist.model.steering import wrap
from mvalse_dist.refinement.records.lines import Fitted, pure
from mvalse_dist.refinement.records.search import Account, with_line
from mvalse_dist.refinement.records.spectrum import power_of

_MOST_PIXELS = 256  # along each side of the map
_ACROSS_THEN_UP = "samples", "subcarriers", "chirps", "other", "antennas"


def chosen(account: Account, most: int, exact: bool) -> tuple[list[Fitted], Account]:
    """The lines that stand highest. An `exact` count is made up from the highest peaks."""
    record, floor = account.spectrum.record, account.noise.floor
    while exact and len(account.lines) < most:
        peak = np.asarray(np.argmax(account.spectrum.plain / floor))
        line = pure(float(account.spectrum.plain[peak]), record.frequencies(peak))
        account = with_line(account, line)
    lines = sorted(account.lines, key=lambda e: floor[record.point(e.shapes[:, 0])] / e.line.energy)
    return sorted(lines[:most], key=lambda each: tuple(each.shapes[:, 0])), account


def fields_of(
    account: Account, lines: list[Fitted], scale: float, layout: tuple[str, ...], said: list[str]
) -> dict[str, Any]:
    """Powers are multiplied by `scale`. The findings follow those that are `said` already."""
    record, noise, n_axes = account.spectrum.record, account.noise, len(layout)
    spans, size = np.array([axis.span for axis in record.axes]), record.factor.shape[1]
    shapes = np.reshape([each.shapes for each in lines], (-1, n_axes, 5))
    widths = np.reshape([each.widths for each in lines], (-1, n_axes))
    variances = np.reshape([each.variances[:, 0] for each in lines], (-1, n_axes))
    shown = account.spectrum.plain / noise.level  # a skirt holds what the residual shows of it
    skirts = np.array([each.skirt[1] @ shown[each.skirt[0]] for each in lines]) / 2**n_axes
    energies = np.array([np.linalg.norm(record.signal([each])) ** 2 for each in lines]) + skirts
    short, radians = np.array([axis.entire for axis in record.axes]), 2 * np.pi / spans

    findings = said + ["The floor is not flat, and was learned."] * (not noise.flat)
    if (errors := shapes[:, short, WANDER].sum(axis=1)).any():
        error = np.median(-np.expm1(-errors[errors > 0])) ** 0.5
        findings.append(f"The sensors err by about {error:.0%} for {np.sum(errors > 0)} lines.")
    if len(lines) < len(account.lines):
        findings.append(f"Of {len(account.lines):,} lines, only those that stand highest are kept.")

    # The map has the highest power over the other axes, and over each pixel.
    drawn = sorted(range(n_axes), key=lambda d: (_ACROSS_THEN_UP.index(layout[d]), short[d]))[:2]
    window = reduce(np.kron, (np.ones(len(a.x)) if a.entire else a.taper for a in record.axes))
    image = power_of(record.transform(record.factor * window)).reshape(record.sizes)
    image = image.max(axis=tuple(set(range(n_axes)) - set(drawn)))
    image = image if drawn == sorted(drawn) else image.T
    for k, d in enumerate(drawn):
        pixels = min(2 * spans[d], _MOST_PIXELS)
        starts = np.arange(pixels) * 2 * spans[d] // pixels
        image = np.maximum.reduceat(image.take(np.arange(-spans[d], spans[d]), k), starts, k)
    return {
        "frequencies": wrap(shapes[..., 0] * radians),
        "std": np.minimum(np.sqrt(variances) * radians, np.pi / 3**0.5),
        "widths": widths * radians * ~short,
        "powers": scale * energies / size,
        "floors": scale * noise.floor[record.point(shapes[..., 0])],
        "noise_variance": scale * float(noise.floor.mean()),
        "findings": tuple(findings),
        "drawn": tuple(drawn),
        "image": np.round(10 * (np.log10((image + record.rounding) / size) + np.log10(scale)), 1),
    }
