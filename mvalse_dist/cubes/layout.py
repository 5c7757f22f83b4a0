"""What each axis of a cube is, and so the unit of its frequencies."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.model import units
from mvalse_dist.model.arrays import Real
from mvalse_dist.options import non_negative

_LIGHT = 299_792_458.0
# Each kind of axis has a quantity, its unit, and the numbers that it takes to get there.
KINDS = {
    "samples": ("range", "m", ("slope", "sample_rate")),
    "chirps": ("speed", "m/s", ("carrier", "chirp_period")),
    "antennas": ("angle", "°", ("spacing",)),
    "subcarriers": ("delay", "ns", ("subcarrier_spacing",)),
    "other": ("", "", ()),
}
NUMBERS = tuple(name for _, _, needs in KINDS.values() for name in needs)


class Scale(NamedTuple):
    """A quantity is `factor` times the radians; for an angle, its sine is."""

    name: str
    unit: str
    factor: float
    lowest: float = -np.pi  # the radians at which its period begins

    def of(self, radians: Real) -> Real:
        if self.unit == "°":
            return units.angles(radians, 1 / (2 * np.pi * self.factor), 1)
        return self.factor * ((radians - self.lowest) % (2 * np.pi) + self.lowest)

    def margin(self, radians: Real, margins: Real) -> Real:
        """Half the length of an interval, which for an angle ends at endfire."""
        if self.unit != "°":
            return abs(self.factor) * margins
        ends = np.clip(self.factor * np.array([radians - margins, radians + margins]), -1, 1)
        return np.degrees(np.ptp(np.arcsin(ends), axis=0)) / 2


def check_layout(layout: Any, numbers: Mapping[str, Any], n_axes: int) -> tuple[str, ...]:
    """The kind of each axis. A number must have its axis, and the other numbers that this needs."""
    kinds = ("other",) * n_axes if layout is None else tuple(map(str, np.ravel(layout)))
    if len(kinds) != n_axes or not set(kinds) <= set(KINDS):
        raise InputError(
            f"layout must name each of the {n_axes} axes as {', '.join(KINDS)}; got {layout!r}"
        )
    for kind, (quantity, _, needs) in KINDS.items():
        for name in (name for name in needs if name in numbers):
            if not non_negative(name, numbers[name]):
                raise InputError(f"{name} must be over 0")
            if kind not in kinds:
                raise InputError(f'{name} needs a layout that says which axis has the "{kind}"')
            if not set(needs) <= set(numbers):
                raise InputError(f"the {quantity} needs both {' and '.join(needs)}")
    return kinds


def scales(
    axes: Sequence[int], layout: Sequence[str], numbers: Mapping[str, float], spans: Sequence[int]
) -> list[Scale]:
    """Of each axis; in radians, where its numbers are not known."""
    found = []
    for axis, kind, span in zip(axes, layout, spans, strict=True):
        name, unit, needs = KINDS[kind]
        name += f"_{axis}" * (layout.count(kind) > 1)
        match kind, [numbers[each] for each in needs if each in numbers]:
            case "samples", [slope, rate]:  # no range is negative by more than half a bin
                scale = Scale(name, unit, _LIGHT * rate / (4 * np.pi * slope), -np.pi / span)
            case "chirps", [carrier, period]:
                scale = Scale(name, unit, _LIGHT / (4 * np.pi * carrier * period))
            case "antennas", [spacing]:
                scale = Scale(name, unit, 1 / (2 * np.pi * spacing))
            case "subcarriers", [spacing]:
                scale = Scale(name, unit, -1e9 / (2 * np.pi * spacing))
            case _:
                scale = Scale(f"radians_{axis}", "", 1.0)
        found.append(scale)
    return found
