"""Channels that cannot be used: dead, copied, or wired the wrong way round."""

import numpy as np

from mvalse_dist.model.arrays import Real
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.noise.learning import MOST_SENSORS, covariance_of
from mvalse_dist.refinement.sample import Sample, adjoint, row_energies

DEAD, INVERTED = "is dead", "is inverted"
# With fewer snapshots, a row of zeros or two rows that are alike can be chance.
_FEWEST_SNAPSHOTS = 4
_DEAD_GAIN = 0.25  # 12 dB down is beyond any tolerance of a working channel
_ALIKE = 1e-4  # of the difference between typical channels
_FEW_SENSORS = 16
_SURE = 4  # standard deviations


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
    """The channels that hold only zeros. A complex zero counts as two."""
    if sample.n_snapshots * sample.n_bins * (2 - sample.real) < _FEWEST_SNAPSHOTS:
        return {}
    energies = sample.pooled(row_energies(sample.factor))
    dead = energies < 1e-14 * np.median(energies) + 1e-300
    return dict.fromkeys(np.flatnonzero(dead).tolist(), DEAD)


def faint(sample: Sample) -> list[int]:
    """The channels that hold as little as a dead one would; coherent lines too can cancel there."""
    energies = sample.pooled(row_energies(sample.factor))
    enough = sample.n_snapshots >= _FEWEST_SNAPSHOTS
    return np.flatnonzero((energies < _DEAD_GAIN**2 * np.median(energies)) & enough).tolist()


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
    # In very few snapshots, that eigenvalue may be a line's.
    noise *= _ALIKE if sample.n_snapshots * sample.n_bins < 2 * _FEWEST_SNAPSHOTS else 1
    later, earlier = np.nonzero((apart * powers[:, None] < _ALIKE * noise) & (apart < 0.5))
    return dict(zip(later[::-1].tolist(), earlier[::-1].tolist(), strict=True))


def own_powers(sample: Sample) -> Real:
    """What the others cannot predict of each sensor, (…, M); in few snapshots, all of its power."""
    if sample.n_snapshots < 2 * sample.n_sensors:
        return row_energies(sample.factor) + sample.rounding
    return 1 / np.linalg.inv(covariance_of(sample)).diagonal(axis1=-2, axis2=-1).real


def deaf(sample: Sample) -> dict[int, str]:
    """The channels with noise, but next to nothing of what the others share."""
    powers, own = row_energies(sample.factor) + sample.rounding, own_powers(sample)
    chance = sample.pooled(powers) * sample.n_sensors / sample.n_snapshots
    shared = sample.pooled(powers - own) - chance
    doubt = 5 * chance / np.sqrt(sample.n_sensors * sample.n_bins)
    usual = np.median(shared - doubt)
    dead = (shared + doubt < _DEAD_GAIN**4 * usual) & (usual > 0)
    return dict.fromkeys(np.flatnonzero(dead).tolist(), DEAD)


def inverted(sample: Sample) -> list[int]:
    """The channels of a band with whose sign changed the sensors agree far better on a direction.

    A large array needs no such trial: its other sensors find the sources, and then `outlier`.
    """
    size = sample.n_sensors
    even = sample.factor / np.sqrt(row_energies(sample.factor) + 1e-300)[..., None]
    signs = np.ones(size)

    def agreement(signs: Real) -> float:
        """The mean coherence of a pair of sensors, in the direction where it is highest."""
        beams = sample.pooled(sample.power(even * signs[:, None]))
        return float(beams.max() - size) / (size * (size - 1))

    chance = _SURE / np.sqrt(size * (size - 1) * sample.n_snapshots * sample.n_bins)
    best = agreement(signs)
    # One inverted channel costs at least 4/M of the agreement.
    while size <= _FEW_SENSORS and 4 * (sum(signs < 0) + 1) <= size and best < 1 - 2 / size:
        trials = [agreement(signs * (1 - 2 * row)) for row in np.eye(size)]
        if max(trials) * (1 - 1 / size) < best + chance:
            break
        best = max(trials)
        signs[trials.index(best)] *= -1
    return np.flatnonzero(signs < 0).tolist()


def inverted_in_subspace(whitened: Sample, rank: int, tolerance: float) -> list[int]:
    """At one frequency: the only channel, if any, with whose sign changed there is a source.

    A source's steering vector has at most `tolerance` of its power outside the signal's subspace.
    """
    size = whitened.n_sensors
    if size > _FEW_SENSORS or not 0 < rank < size - 2:
        return []
    signal = np.linalg.svd(whitened.factor, full_matrices=False)[0][:, :rank]
    if whitened.response is not None:
        signal = np.linalg.qr(np.linalg.solve(whitened.response, signal))[0]
    flips = 1 - 2 * np.eye(size + 1, size)  # the last changes nothing
    outside = np.array(
        [1 - whitened.manifold.power(signal * s[:, None]).max() / size for s in flips]
    )
    best, second = np.sort(outside)[:2]
    row = int(outside.argmin())
    return [row] if row < size and best < min(tolerance, second / 2) else []


def outlier(lines: Lines, false_alarm: float) -> dict[int, str]:
    """The channel, if any, whose gain is far off, and far more so than the others'."""
    sample = lines.sample
    signal, error = lines.trusted_signal()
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
        return {worst: INVERTED if turn > 150 else f"is {turn:.0f}° out of phase"}
    return {}
