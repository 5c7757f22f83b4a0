"""Which lines are harmonics of which."""

import numpy as np

from mvalse_dist.model.arrays import Real
from mvalse_dist.model.steering import wrap

_SIGMAS = 4
_LONGEST_GAP, _LONGEST_ALIASED_GAP = 12, 4  # in orders; twelve pulses leave 1, 11, 13, 23 and 25
_LOUDEST = 10  # times the fundamental, as a reed's harmonics may be; an alias must be under it
_CHANCE = 0.02  # that a harmonic is a line which merely happens to lie there


def families(
    frequencies: Real, stds: Real, amplitudes: Real, real: bool, aliased: bool
) -> list[dict[int, int]]:
    """For each family, the line of each order. No line is in two.

    Frequencies are radians, and of `real` data not negative. They fold at ±π if `aliased`.
    """
    free = np.abs(frequencies) > _SIGMAS * stds
    crowding = len(frequencies) / (np.ptp(np.r_[frequencies, 0]) + 1e-300)

    def family(first: int) -> dict[int, int]:
        members, last, order = {1: first}, 1, 2
        base, variance = frequencies[first], stds[first] ** 2
        while order - last <= _LONGEST_GAP:
            place = order * base
            folded = aliased and abs(place) > np.pi
            if folded and order - last > _LONGEST_ALIASED_GAP:
                break
            place = float(wrap(place)) if folded else place
            offsets = frequencies * (-1 if real and place < 0 else 1) - place
            reach = _SIGMAS * np.sqrt(order**2 * variance + stds**2)
            fits = free & (np.abs(offsets) < reach)
            # The family's own members are no chance neighbours.
            others = crowding * max(1 - (len(members) + 1) / len(frequencies), 0)
            fits &= (2 * reach * others * (order - last) < _CHANCE * order) & (
                reach < abs(base) / 8
            )
            fits &= amplitudes < amplitudes[first] * (1 if folded else _LOUDEST)
            fits[list(members.values())] = False
            if fits.any():
                members[order] = line = int(np.argmax(fits * amplitudes))
                share = variance / (variance + (stds[line] / order) ** 2)
                base, variance = base + share * offsets[line] / order, variance * (1 - share / 2)
                last = order
            order += 1
        return members

    def merit(members: dict[int, int]) -> float:
        """A faint line at half the fundamental must not claim its family."""
        sizes = amplitudes[list(members.values())]
        return float((1 / np.diff(list(members))).sum() * np.sqrt(sizes[0] / sizes.max()))

    found = []
    for members in sorted(map(family, np.flatnonzero(free).tolist()), key=merit, reverse=True):
        if free[members[1]] and len(members) > 1 and len(members := family(members[1])) > 1:
            found.append(members)
            free[list(members.values())] = False
    return found
