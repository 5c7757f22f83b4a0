"""From points of a manifold to directions in the user's terms."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mvalse_dist.errors import ConvergenceWarning, MisfitWarning, warn
from mvalse_dist.location.directions import Directions
from mvalse_dist.location.sky import Sky
from mvalse_dist.location.solving import Solution
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.refinement.sample import row_energies

_NAMED_ALIASES = 4


@dataclass(frozen=True)
class Reading:
    """What was read, for the record."""

    positions: Real
    frequencies: Real
    n_snapshots: int
    workers: int
    notes: Sequence[str]


def caution(solution: Solution, label: str) -> Solution:
    """Warn of what makes a solution less than it seems, and return it."""
    if solution.faults:
        faults = sorted(solution.faults.items())
        named = "; ".join(f"sensor {row} {fault}" for row, fault in faults[:10])
        warn(f"{label} has a broken channel: {named}{' …' * (len(faults) > 10)} (counting from 0)")
    if not solution.converged:
        warn("the directions did not converge", ConvergenceWarning)
    if not solution.absorbed:
        warn(
            "the model does not fit: the sources leave no noise or error of the array that could "
            "be learned. Sources may be false or missing; intervals are widened",
            MisfitWarning,
        )
    return solution


def report(
    sky: Sky, factor: Complex, solution: Solution, reading: Reading, speed: float | None
) -> Directions:
    """The sources, strongest first. `factor` is that of the covariances, (…, M, r)."""
    order = len(solution.points)
    powers = solution.powers.reshape(len(reading.frequencies), order)
    ranking = np.argsort(-powers.sum(axis=0))
    places = _places(sky, solution.points, speed)[:, ranking]
    deviations = sky.deviations(solution.points, solution.covariance)[:, ranking]
    deviations[2] *= 0 if sky.slowest is None else places[2] ** 2 / sky.slowest
    deviations[1] *= sky.elevation is None
    deviations[np.isnan(places)] = np.nan
    aliases = np.array(
        [
            [number, *place]
            for number, index in enumerate(ranking)
            for place in _places(sky, solution.aliases[index], speed).T
        ]
    ).reshape(-1, 4)
    if ambiguities := list(_ambiguities(aliases, sky)):
        warn(ambiguities[0] + " So are others." * (len(ambiguities) > 1))
    findings = [*sky.limits(), *ambiguities, *solution.findings]
    if sky.slowest is not None and (places[2] < sky.slowest * (1 + 1e-6)).any():
        findings.append("A source is at the least speed that was sought; lower min_speed.")
    if not solution.absorbed:
        findings.append("The model does not fit: the residual is not white. Intervals are widened.")

    # Each bin and each channel counts alike, so that a loud one does not hide the rest.
    even = factor / np.sqrt(row_energies(factor) + 1e-300)[..., None]
    even[..., list(solution.faults), :] = 0
    azimuths, rows, beam = sky.beam(even)
    return Directions(
        azimuth=places[0],
        elevation=places[1],
        azimuth_std=deviations[0],
        elevation_std=deviations[1],
        speed=places[2],
        speed_std=deviations[2],
        powers=powers.sum(axis=0)[ranking],
        aliases=aliases,
        frequencies=reading.frequencies,
        bin_powers=powers[:, ranking],
        bin_noise=np.ravel(solution.noise),
        positions=reading.positions,
        bad_sensors=tuple(sorted(solution.faults)),
        n_snapshots=reading.n_snapshots,
        workers=reading.workers,
        converged=bool(solution.converged),
        model_fits=bool(solution.ideal),
        findings=tuple(findings),
        notes=tuple(reading.notes),
        beam=np.round(10 * np.log10(np.maximum(beam, 1e-10)), 2),
        beam_azimuths=azimuths,
        beam_rows=rows,
        speed_sought=sky.slowest is not None,
    )


def _places(sky: Sky, points: Real, speed: float | None) -> Real:
    """The azimuth, the elevation and the speed, or NaN for what cannot be told, (3, K)."""
    places = sky.coordinates(points)
    if sky.slowest is None:
        places[2] = speed or np.nan
    else:
        places[2] = sky.slowest / np.maximum(places[2], 1e-12)
    places[[*sky.blind, False]] = np.nan
    return places


def _ambiguities(aliases: Real, sky: Sky) -> Iterator[str]:
    for number in np.unique(aliases[:, 0]):
        others = [_in_words(row[1:], sky) for row in aliases[aliases[:, 0] == number]]
        more = ", or elsewhere" * (len(others) > _NAMED_ALIASES)
        yield (
            f"Source {number + 1:.0f} is ambiguous: this layout would show the same from "
            f"{', or '.join(others[:_NAMED_ALIASES])}{more}."
        )


def _in_words(place: Real, sky: Sky) -> str:
    azimuth, elevation, speed = place
    parts = [f"azimuth {azimuth:.1f}°"] * (not sky.blind[0])
    if sky.slowest is not None:
        parts.append(f"{speed:.3g} m/s")
    elif not sky.blind[1] and sky.elevation is None:
        parts.append(f"elevation {elevation:.1f}°")
    return " and ".join(parts)
