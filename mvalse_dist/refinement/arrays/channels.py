"""Channels that cannot be used as they are: dead, copied, inverted, or of quite another gain."""

from collections.abc import Iterator

import numpy as np

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.refinement.arrays.likelihood import Lines
from mvalse_dist.refinement.noise.evenness import PART_PRICE
from mvalse_dist.refinement.sample import Sample, adjoint, row_energies

DEAD, INVERTED = "is dead", "is inverted"
# With fewer snapshots, a row of zeros or two rows that are alike can be chance.
_FEWEST_SNAPSHOTS = 4
_DEAD_GAIN = 0.25  # 12 dB down is beyond any tolerance of a working channel
_ALIKE = 1e-4  # of the difference between typical channels
_TOLERANCE = 0.12  # 1 dB, root mean square: so much is an ordinary error of the array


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


def copies(sample: Sample) -> dict[int, int]:
    """For each channel that repeats an earlier one, noise and all, that earlier one."""
    if sample.n_snapshots * sample.n_bins < _FEWEST_SNAPSHOTS:
        return {}
    covariance = sample.pooled(sample.covariance)
    powers = covariance.diagonal().real
    apart = 1 - np.abs(covariance) ** 2 / np.outer(powers, powers) + np.triu(np.ones_like(powers))
    # Lines alone can make two channels alike, but not more alike than their noise lets them be.
    values = np.linalg.eigvalsh(covariance)[-int(min(sample.n_snapshots, sample.n_sensors)) :]
    noise = values[len(values) // 4] - 100 * sample.rounding
    # In very few snapshots, that eigenvalue may be a line's.
    noise *= _ALIKE if sample.n_snapshots * sample.n_bins < 2 * _FEWEST_SNAPSHOTS else 1
    later, earlier = np.nonzero((apart * powers[:, None] < _ALIKE * noise) & (apart < 0.5))
    return dict(zip(later[::-1].tolist(), earlier[::-1].tolist(), strict=True))


def likely_gains(lines: Lines) -> Iterator[tuple[Complex, float]]:
    """Gains of the manifold's sensors that could mend the lines' errors, with their price."""
    split, sample = lines.split, lines.split.sample
    size, noise = sample.n_sensors, split.evenness.noise
    before = np.ones(size) if split.gains is None else split.gains[sample.rows]

    def priced(gains: Complex) -> tuple[Complex, float]:
        """Either a few channels are broken, or all differ by some decibels."""
        whole = np.ones(sample.manifold.n_sensors, complex)
        whole[sample.rows] = gains
        broken = np.count_nonzero(gains != 1) * (2 * PART_PRICE + np.log(size))
        return whole, min(broken, PART_PRICE + size + 2 * np.sum(np.abs(np.log(gains + 0j)) ** 2))

    if (one := _odd_gain(lines)) is not None and size > 3:
        yield priced(before * one)
    if not lines.erring.any() and (split.gains is None or not split.standing.any()):
        return
    weights = np.sqrt(1 / (split.sampling + _TOLERANCE**2 / size))[..., None, :]
    signal = noise.unwhiten(split.directions * weights)
    powers = row_energies(signal) + 1e-30
    levels = np.sqrt(sample.pooled(powers / powers.mean(axis=-1, keepdims=True)))
    levels /= np.median(levels)
    if (deaf := levels < _DEAD_GAIN).any() and 4 * deaf.sum() <= size:
        yield priced(np.where(deaf, levels, 1))
    if np.median(lines.variances[..., 0]) * size > _TOLERANCE and 3 < size <= 16:
        # A small array has too few other sensors to find the sources without it.
        flips = 1 - 2 * np.eye(size)
        beams = [split.power(noise.whiten(signal * flip[:, None])) for flip in flips]
        yield priced(before * flips[np.argmax([sample.pooled(beam).max() for beam in beams])])
    # Uncorrelated sources bring every sensor the same power; a gain after the noise shows in it.
    sizes = levels if lines.stray.all() else _best_sizes(lines, signal)
    guesses = [sizes] * bool(_DEAD_GAIN * sizes.max() < np.median(sizes))  # or most would be dead
    guesses += [] if noise.sizes is None else [np.exp(noise.sizes)]
    for sizes in guesses:
        if np.log(sizes).std() > _TOLERANCE:
            yield priced(sizes / np.median(sizes))


def _best_sizes(lines: Lines, signal: Complex) -> Real:
    """The real gains that bring the eigenvectors of the sources nearest to the lines' span."""
    sample = lines.split.sample
    signal = signal * ~lines.stray[..., None, :]
    basis = np.linalg.qr(sample.manifold.steering(lines.points)[..., sample.rows, :])[0]
    scatter = (signal @ adjoint(signal)).conj()
    spanned = sample.summed((basis @ adjoint(basis) * scatter).real)
    scales = np.sqrt(sample.summed(row_energies(signal)) + 1e-300)
    inverse = np.linalg.eigh(spanned / np.outer(scales, scales))[1][:, -1] / scales
    return 1 / np.maximum(np.abs(inverse), 1e-9 * np.abs(inverse).max())


def _odd_gain(lines: Lines) -> Complex | None:
    """1 for every channel but the one that disagrees most with the others, if it is far off."""
    split, noise = lines.split, lines.split.evenness.noise
    if not lines.order:
        return None
    weights = np.sqrt(lines.precisions)[..., None, :]
    error = noise.unwhiten(lines.deviations * weights)
    signal = noise.unwhiten(lines.eigenvectors * weights)
    left = np.maximum(1 - row_energies(lines.basis), 1e-3)
    # What the other channels alone would have predicted, and what this one holds.
    predicted, seen = signal - error * (1 / left - 1)[..., None], signal + error
    energies = split.sample.pooled(row_energies(predicted)) + 1e-300
    gains = split.sample.pooled(np.vecdot(predicted, seen)) / energies
    scores = np.abs(gains - 1) ** 2 * energies * split.sample.pooled(left)
    if noise.sizes is not None:
        scores *= np.exp(-2 * noise.sizes)
    worst = int(scores.argmax())
    if abs(gains[worst] - 1) < 4 * _TOLERANCE or scores[worst] * split.sample.n_bins < PART_PRICE:
        return None
    return np.where(np.arange(len(gains)) == worst, gains, 1)


def faults_of(gains: Complex) -> dict[int, str]:
    """What is wrong with each channel whose gain makes it useless."""
    faults = {}
    for row, gain in enumerate(gains.tolist()):
        turn = abs(np.degrees(np.angle(gain)))
        if abs(gain) < _DEAD_GAIN:
            faults[row] = DEAD
        elif turn > 60:
            faults[row] = INVERTED if turn > 150 else f"is {turn:.0f}° out of phase"
    return faults
