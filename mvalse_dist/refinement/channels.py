"""Channels that cannot be used: dead, copied, or wired the wrong way round."""

import numpy as np

from mvalse_dist.model.arrays import Complex
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.noise.learning import MOST_SENSORS
from mvalse_dist.refinement.sample import Sample, adjoint, row_energies

DEAD = "is dead"
# With fewer snapshots, a row of zeros or two rows that are alike can be chance.
_FEWEST_SNAPSHOTS = 4
_DEAD_GAIN = 0.25  # 12 dB down is beyond any tolerance of a working channel
_ALIKE = 1e-4  # of the difference between typical channels


def plainly_broken(sample: Sample) -> dict[int, str]:
    """What is wrong with each channel that is broken whatever the sources are."""
    faults, repeats = silent(sample), copies(sample)
    for later, earlier in repeats.items():
        if later not in faults and faults.get(earlier) != DEAD:
            faults[later] = f"is a copy of channel {earlier}"
            # Which of the two is in its right place is unknown, and a large array can spare both.
            if sample.n_sensors > 8 * len(repeats):
                faults[earlier] = f"is repeated on channel {later}"
    return faults if sample.n_sensors - len(faults) >= 2 else {}


def silent(sample: Sample) -> dict[int, str]:
    """The channels that hold only zeros."""
    if sample.n_snapshots * sample.n_bins < _FEWEST_SNAPSHOTS:
        return {}
    energies = sample.pooled(row_energies(sample.factor))
    dead = energies < 1e-14 * np.median(energies) + 1e-300
    return dict.fromkeys(np.flatnonzero(dead).tolist(), DEAD)


def copies(sample: Sample) -> dict[int, int]:
    """For each channel that repeats an earlier one, noise and all, that earlier one."""
    if sample.n_snapshots * sample.n_bins < _FEWEST_SNAPSHOTS or sample.n_sensors > MOST_SENSORS:
        return {}
    covariance = sample.pooled(sample.factor @ adjoint(sample.factor))
    powers = covariance.diagonal().real + sample.rounding
    apart = 1 - np.abs(covariance) ** 2 / np.outer(powers, powers) + np.triu(np.ones_like(powers))
    # Lines alone can make two channels alike, but not more alike than their noise lets them be.
    values = np.linalg.eigvalsh(covariance)[-int(min(sample.n_snapshots, sample.n_sensors)) :]
    noise = values[len(values) // 4] - 100 * sample.rounding
    later, earlier = np.nonzero(apart * powers[:, None] < _ALIKE * noise)
    return dict(zip(later[::-1].tolist(), earlier[::-1].tolist(), strict=True))


def deaf(sample: Sample, covariance: Complex) -> dict[int, str]:
    """The channels with noise, but next to nothing of what the others share."""
    powers = covariance.diagonal().real
    chance = powers * sample.n_sensors / sample.n_snapshots
    shared = powers - 1 / np.linalg.inv(covariance).diagonal().real - chance
    doubt = 5 * chance / np.sqrt(sample.n_sensors)
    dead = shared + doubt < _DEAD_GAIN**4 * np.median(shared - doubt)
    return dict.fromkeys(np.flatnonzero(dead).tolist(), DEAD)


def outlier(lines: Lines, false_alarm: float) -> dict[int, str]:
    """The channel, if any, whose gain is far off, and far more so than the others'."""
    sample = lines.sample
    signal, error = (
        lines.eigenvectors * np.sqrt(lines.eigenvalues)[..., None, :],
        lines.coherent_residual,
    )
    trust = ((1 - lines.noise[..., None] / lines.eigenvalues) / np.sqrt(lines.noise[..., None]))[
        ..., None, :
    ]
    signal, error = signal * trust, error * trust
    if sample.response is not None:
        signal, error = (np.linalg.solve(sample.response, part) for part in (signal, error))
    left = np.maximum(1 - row_energies(lines.basis), 1e-3)
    # What the other channels alone would have predicted, and what this one holds.
    predicted, seen = signal - error * (1 / left - 1)[..., None], signal + error
    gains = sample.pooled(np.vecdot(predicted, seen)) / (
        sample.pooled(row_energies(predicted)) + 1e-300
    )
    energies = sample.pooled(row_energies(error) / left)
    worst = int(energies.argmax())
    share = min(energies[worst] / (sample.pooled(row_energies(error)).sum() + 1e-300), 1)
    others = lines.free_dimensions - 1.5
    if others < 1 or sample.n_sensors * (1 - share) ** others > false_alarm:
        return {}
    gain = gains[worst]
    if abs(gain) < _DEAD_GAIN:
        return {worst: DEAD}
    if gain.real < abs(gain) / 2:
        turn = abs(np.degrees(np.angle(gain)))
        return {worst: "is inverted" if turn > 150 else f"is {turn:.0f}° out of phase"}
    return {}
