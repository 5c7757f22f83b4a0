"""The numbers that `locate` finds."""

from dataclasses import dataclass, field
from numbers import Real as Number

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Real


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Record:
    """Angles are in degrees. What the layout cannot tell is NaN, and `findings` says so."""

    azimuth: Real
    """Towards the source, counter-clockwise from +x, in [0, 360), (K,)."""
    elevation: Real
    """Up from the xy plane, (K,)."""
    azimuth_std: Real
    elevation_std: Real
    speed: Real
    """In m/s: the apparent one if it was sought, else the one that was given, (K,)."""
    speed_std: Real
    powers: Real
    """At one sensor, over the whole band, (K,)."""
    aliases: Real
    """A row for each other direction that fits as well: source, azimuth, elevation, speed."""

    frequencies: Real
    """Of the B bins, in Hz; NaN where only a wavelength was given."""
    bin_powers: Real
    """Of each source in each bin, (B, K)."""
    bin_noise: Real
    """The variance of the noise in each bin, in the mean over the sensors that work, (B,)."""
    positions: Real
    """In metres, (M, 3)."""
    bad_sensors: tuple[int, ...]
    """The channels that are dead, copied or inverted, counting from 0."""
    n_snapshots: int
    """Of a recording, its frames."""
    workers: int
    converged: bool
    model_fits: bool
    """Whether the sources leave white noise on a perfect array."""
    findings: tuple[str, ...]
    """What the layout cannot tell, and what was learned of the noise and the array."""
    notes: tuple[str, ...]
    """How the input was understood."""

    beam: Real
    """The share of the power that a beamformer gets, in dB, by `beam_rows` and `beam_azimuths`."""
    beam_azimuths: Real
    beam_rows: Real
    """Elevations; or slownesses in s/m, if `speed_sought`."""
    speed_sought: bool

    wavelength: float = 0.0
    """In metres, of snapshots at one frequency; else 0."""
    sample_rate: float = 0.0
    """In Hz, of a recording; else 0."""
    gains: Real = field(default_factory=lambda: np.zeros((0, 2)))
    """The real and the imaginary part of each sensor's gain, if those were given."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Record) and all(
            np.array_equal(value, getattr(other, name), equal_nan=isinstance(value, np.ndarray))
            for name, value in vars(self).items()
        )

    @property
    def order(self) -> int:
        """K."""
        return len(self.azimuth)

    @property
    def n_sensors(self) -> int:
        """M."""
        return len(self.positions)

    @property
    def noise_variance(self) -> float:
        """At one sensor, over the whole band."""
        return float(self.bin_noise.sum())


def sigmas(level: float) -> float:
    """Half the width of an interval at this level, in standard deviations."""
    if not (isinstance(level, Number) and 0 < level < 1):
        raise InputError(f"level must be between 0 and 1, such as 0.95; got {level!r}")
    return float(scipy.special.ndtri((1 + level) / 2))
