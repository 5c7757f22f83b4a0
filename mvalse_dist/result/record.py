"""The numbers that a fit returns, and what follows from them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mvalse_dist.errors import InputError, warn
from mvalse_dist.model import shape, units
from mvalse_dist.model.arrays import Complex, Mask, Real
from mvalse_dist.model.envelopes import hann, modulation
from mvalse_dist.model.separation import Separator, common_shape, floor_at
from mvalse_dist.model.steering import steering
from mvalse_dist.model.von_mises import MAX_KAPPA, VonMises, bessel_ratios
from mvalse_dist.sources import Source, read
from mvalse_dist.sources.chain import Chain
from mvalse_dist.sources.frames import Segments
from mvalse_dist.sources.sliceable import gathered
from mvalse_dist.workers.shard import bad_value


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Record:
    """The K lines that were found. Arrays of length K follow the order of `frequencies`."""

    frequencies: Real
    """θ in radians a sample, ascending, in [−π, π) unless uneven times were searched beyond."""
    kappa: Real
    """The concentration of each frequency's von Mises posterior: about 1 / variance."""
    powers: Real
    """The mean of |w|² of each line: its power at one sensor."""
    noise_variance: float
    """ν, the power of the noise at one sensor."""
    converged: bool
    iterations: int
    """Of the MVALSE loop."""
    n_sensors: int
    n_snapshots: int
    workers: int
    """The number of Ray actors that were used."""
    model_fits: bool | None
    """Whether the lines leave white noise; `findings` says what else was learned. None with
    `refine=False`, which does not check."""
    effective_snapshots: float | None
    """L if the model fits; else the fewer snapshots that the most widened interval is worth."""
    positions: Real
    real: bool
    """Whether the data was real, so that each tone is a ± pair of lines."""
    autocorrelation: Complex
    """The sums along the diagonals of Y Yᴴ / L, at whole positions."""
    gain: Complex
    """The K × K matrix G in Ŵ = G·BᴴY, where B is `beams` or else Â."""
    damped: bool
    """Whether Â is MVALSE's expected steering matrix, or simply A at `frequencies`."""
    sample_rate: float | None = None
    time_unit: str | None = None
    """It is "day" if the data's times counted days. If they had no unit, words such as "unit of
    time": `sample_rate` is then in samples per that unit, and not per second."""
    rate_error: float = 0.0
    """The share by which `sample_rate` may be off, where the data gave it to few digits."""
    rate_in_doubt: bool = False
    """Whether `sample_rate` only lay beside the data, and may be that of its other axis."""
    notes: tuple[str, ...] = ()
    """How the input was understood."""
    faded: Real = field(default_factory=lambda: np.zeros((0, 3)))
    """In a sequence, a row for each line that was lately missed: frequency, κ, groups missed."""
    widths: Real = field(default_factory=lambda: np.zeros(0))
    """The full width of each line at half its power, in radians; 0 for a pure line."""
    sensor_noise: Real = field(default_factory=lambda: np.zeros(0))
    """The variance of the noise at each of the M sensors."""
    bad_sensors: tuple[int, ...] = ()
    """The rows, counted from 0, that are dead, copied or inverted."""
    spacing: float | None = None
    """Of the sensors, in wavelengths, if the fit was told it."""
    carrier: float | None = None
    """The frequency in Hz at which a recording was reduced to snapshots."""
    gains: Complex = field(default_factory=lambda: np.zeros(0, complex))
    """What each row was divided by, if `gains` were given."""
    beams: Complex = field(default_factory=lambda: np.zeros((0, 0), complex))
    """B, M × K, where the noise or broken channels make it differ from Â."""
    envelopes: Complex = field(default_factory=lambda: np.zeros(0, complex))
    """Where a line decays or sweeps, α + jβ in its factor exp(−α·x + jβ·(x − c)²), for x from 0
    to 1 along the rows; c is the middle of the line's energy, ½ unless it decays."""
    wanders: Real = field(default_factory=lambda: np.zeros(0))
    """Of a record: the width, in radians, of the Lorentzian that wandering gives each line."""
    spreads: Real = field(default_factory=lambda: np.zeros(0))
    """Of a record: the width, in radians, of the normal curve over which each line is spread."""
    width_std: Real = field(default_factory=lambda: np.zeros(0))
    """Of a record: the standard deviation of the width that those two give together."""
    phases: Real = field(default_factory=lambda: np.zeros(0))
    """Of one snapshot: the phase of each line at the first sample, or at the `onset`."""
    trend: Real = field(default_factory=lambda: np.zeros((0, 6)))
    """A row for each part of a record's trend: its power, and its shape as `model.shape` has it.
    Lines outside the `band` that had to be taken out are here too."""
    band: Real = field(default_factory=lambda: np.zeros(0))
    """The lowest and the highest frequency that were searched, in radians, if they were given."""
    onset: float = 0.0
    """How far from the first position the lines begin, in a record that is quiet at first."""
    tapered: bool = False
    """Whether B is Â under Hann's window, against the leakage of a steep floor."""
    floor: Real = field(default_factory=lambda: np.zeros((0, 0)))
    """Frequencies, and the noise's floor at each, 2 × n, where it is not `noise_variance`."""
    spectrum: Real = field(default_factory=lambda: np.zeros((0, 0)))
    """Frequencies, and the data's windowed spectrum at each, 2 × n, if `autocorrelation` does not
    give the spectrum that `plot` should draw."""
    findings: tuple[str, ...] = ()
    """What the fit learned of the noise, the sensors and the snapshots, in sentences."""
    pooled: Complex = field(default_factory=lambda: np.zeros((0, 0), complex))
    """In a sequence, a factor F of the sum Y Yᴴ over the groups so far, M × r."""
    pooled_snapshots: float = 0.0
    """The number of snapshots that `pooled` stands for."""
    pooled_mean: Complex = field(default_factory=lambda: np.zeros(0, complex))
    """The mean of those snapshots, (M,); empty where it is not known."""
    absences: Real = field(default_factory=lambda: np.zeros((0, 3)))
    """A row for each line in `pooled`: frequency, log odds that it has gone, groups gone."""

    def __post_init__(self) -> None:
        if not self.widths.size:
            object.__setattr__(self, "widths", np.zeros(self.order))
        if not self.sensor_noise.size:
            object.__setattr__(self, "sensor_noise", np.full(self.n_sensors, self.noise_variance))
        for name in "beams", "floor", "spectrum":  # empty is empty, whatever its shape
            if not (matrix := getattr(self, name)).size:
                object.__setattr__(self, name, matrix.reshape(0, 0))
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Record) and all(
            np.array_equal(value, getattr(other, name))
            for name, value in vars(self).items()
            if not name.startswith(("pooled", "absences"))
        )

    @property
    def order(self) -> int:
        """K, the number of lines."""
        return len(self.frequencies)

    @property
    def posterior(self) -> VonMises:
        """The distribution of each frequency; it can be the `prior` of another fit."""
        return VonMises(self.frequencies, self.kappa)

    @property
    def std(self) -> Real:
        """The standard deviation of each frequency, in radians."""
        return self.posterior.std

    @property
    def working(self) -> Mask:
        """The rows that hold the lines: not broken, nor before the onset."""
        rows = np.isin(np.arange(self.n_sensors), self.bad_sensors, invert=True)
        return rows & (self.positions - self.positions.min() >= self.onset)

    @property
    def trust(self) -> Real:
        """The weight of each row that works, from the variance of its noise; 1 on average."""
        noise = self.sensor_noise / (np.abs(self.gains) ** 2 if self.gains.size else 1)
        trust = self.working * (self.noise_variance + 1e-300) / (noise + 1e-300)
        return trust / trust[self.working].mean()

    @property
    def extent(self) -> tuple[float, float]:
        """The position at which the lines begin, and how far they reach from there."""
        positions = self.positions[self.working] if self.wanders.size else self.positions
        return float(positions.min()), float(np.ptp(positions))

    @property
    def decays(self) -> Real:
        """How fast each line's amplitude falls, in nepers a sample; negative if it grows."""
        return self.envelopes.real / self.extent[1] if self.envelopes.size else np.zeros(self.order)

    @property
    def blurs(self) -> Real:
        """The part of each width that is random, and so leaves the line no one phase."""
        if self.wanders.size:
            return shape.full_width(np.c_[np.zeros((self.order, 3)), self.wanders, self.spreads])
        return self.widths * (self.envelopes == 0 if self.envelopes.size else 1)

    def waves(self, positions: Real) -> Complex:
        """Each line at any positions, as a multiple of its value where it begins: n × K."""
        first, length = self.extent
        waves = steering(positions - first, self.frequencies)
        if self.envelopes.any():
            along = np.r_[0, positions - first][:, None] / length
            turns = self.envelopes.imag * (along - 0.5 - shape.centre(self.envelopes.real)) ** 2
            waves *= np.exp(1j * (turns[1:] - turns[0]) - self.envelopes.real * along[1:])
        return waves

    def interval(self, level: float = 0.95) -> tuple[Real, Real]:
        """The ends (low, high) of each frequency's interval, in radians; they may pass ±π."""
        low, high = self.posterior.interval(level)
        turns = self.frequencies - self.posterior.mean  # a band may lie beyond π
        return low + turns, high + turns

    def noise_floor(self, frequencies: ArrayLike) -> Real:
        """The noise around these frequencies (radians), as the variance of white noise like it."""
        return floor_at(self.floor, self.noise_variance, frequencies)

    def angles(self, spacing: float | None = None, sign: int = 1) -> Real:
        """Directions φ in degrees from broadside, where θ = sign·2π·spacing·sin φ.

        `spacing` is in wavelengths: by default that of the fit, or else 0.5.
        A line that no real angle explains is NaN, with a warning.
        """
        return units.angles(self.frequencies, self._spacing(spacing), sign)

    def angle_interval(
        self, level: float = 0.95, spacing: float | None = None, sign: int = 1
    ) -> tuple[Real, Real]:
        """The ends (low, high) of each direction's interval, in degrees within ±90."""
        return units.angle_interval(*self.interval(level), self._spacing(spacing), sign)

    def hertz(self, sample_rate: float | None = None) -> Real:
        """The frequencies in Hz; by default at the rate that came with the data."""
        rate = self.sample_rate if sample_rate is None else sample_rate
        if rate and sample_rate is None and self.time_unit not in (None, "day"):
            warn(
                f"these are cycles per {self.time_unit}, and Hz only if that is a second; name the "
                "unit with read(data, time_unit=...) or --time-unit"
            )
        return self.frequencies * units.hertz_per_radian(rate)

    def weights(self, data: Any) -> Complex:
        """The complex amplitude of each line in each snapshot of `data`, at position 0: K × L."""
        weight_filter = self._filter()
        return np.hstack([weight_filter @ values for values in self._blocks(data)])

    def reconstruct(self, data: Any) -> Complex:
        """`data` without its noise, X̂ = ÂŴ: M × L, or 1-D for a 1-D array."""
        return self._mapped(data, lambda _, lines: lines)

    def residual(self, data: Any) -> Complex:
        """`data` less its lines, in the shape that `reconstruct` gives. Any trend stays in it."""
        return self._mapped(data, np.subtract)

    def _shapes(self, data: Any) -> Complex:
        """Channels × K: `Result.shapes`, for each line of a ± pair."""
        source, weight_filter = self._source(data), self._filter()
        first = source.parts[0] if isinstance(source, Chain) else source
        segmented = isinstance(first, Segments)
        count = first.per_frame if isinstance(first, Segments) else 1
        values = gathered(self._blocks(source), count, count)
        if segmented:
            values = (part for each in values for part in np.hsplit(each, each.shape[1] // count))
        weigh = weight_filter.aligned if isinstance(weight_filter, Separator) else weight_filter.dot
        parts = [weigh(each) * self._at_first for each in values]
        return common_shape(np.array(parts)) if segmented else np.hstack(parts).T

    def write_weights(
        self,
        data: Any,
        path: str | PathLike[str],
        *,
        workers: int = 0,
        overwrite: bool = False,
        progress: bool | None = None,
    ) -> None:
        """Stream `weights(data)` into a Parquet store: one row a snapshot, in their order."""
        from mvalse_dist.workers.weights import write_weights

        source, weight_filter = self._source(data), self._filter()
        write_weights(
            source, weight_filter, path, workers=workers, overwrite=overwrite, progress=progress
        )

    def _mapped(self, data: Any, join: Callable[[Complex, Complex], Complex]) -> Complex:
        """`join` of each block of `data` and its lines."""
        size = self.n_sensors
        series = np.ndim(data) == 1 if hasattr(data, "ndim") else False
        if series and self.n_snapshots > 1 and len(data) > size == np.ptp(self.positions) + 1:
            # The whole recording: what is left at its end is in a segment that overlaps.
            whole, left = np.asarray(data), len(data) % size
            segments = np.r_[whole[: len(whole) - left], whole[-size:]].reshape(-1, size).T
            done = self._mapped(read(segments, transpose=False), join).T.ravel()
            return np.r_[done[:-size], done[len(done) - left :]]
        weight_filter, parts = self._filter(), []
        for values in self._blocks(data):
            if isinstance(weight_filter, Separator):
                lines = weight_filter.signal(values)
            else:
                lines = self._steering() @ (weight_filter @ values)
                lines *= self.gains[:, None] if self.gains.size else 1
            parts.append(join(values, lines.real if np.isrealobj(values) else lines))
        return np.hstack(parts)[:, 0] if series else np.hstack(parts)

    @property
    def _at_first(self) -> Complex:
        """From `weights` to the lines' values where they begin, (K, 1)."""
        ends = self.extent[0] + np.array([0, self.extent[1]])
        turns = modulation(ends, self.envelopes)[0] if self.envelopes.size else 1
        return (steering(ends, self.frequencies)[0] * turns)[:, None]

    def _spacing(self, given: float | None) -> float:
        return (self.spacing or 0.5) if given is None else given

    def _steering(self) -> Complex:
        matrix = steering(self.positions, self.frequencies)
        if self.envelopes.size:
            matrix *= modulation(self.positions, self.envelopes)
        if self.damped:
            for column, kappa in zip(matrix.T, self.kappa.tolist(), strict=True):
                column *= bessel_ratios(self.positions - self.positions.min(), kappa)
        return matrix

    def _separator(self) -> Separator:
        rows = self.working
        positions = self.positions[rows]
        _, span = shape.along(positions)
        bins, stretch = span / (2 * np.pi), np.ptp(positions) / span
        waves = steering(positions, self.frequencies) * modulation(positions, self.envelopes)
        decays, sweeps = self.envelopes.real / stretch, self.envelopes.imag / (np.pi * stretch**2)
        shapes = np.c_[
            self.frequencies * bins, decays, sweeps, self.wanders * bins, self.spreads * bins
        ]
        floor = partial(floor_at, self.floor, self.noise_variance)
        # A line at a given frequency is not shrunk, however faint it is.
        powers = np.maximum(
            self.powers, floor(self.frequencies) * (self.kappa >= MAX_KAPPA) * (self.blurs == 0)
        )
        gains = self.gains[rows, None] if self.gains.size else 1.0
        return Separator(
            positions,
            waves,
            shapes,
            powers,
            self.trend,
            floor,
            self.tapered,
            rows,
            self.trust[rows],
            gains,
        )

    def _filter(self) -> Complex | Separator:
        if self.wanders.size:
            return self._separator()
        beams = self.beams if self.beams.size else self._steering()
        matrix = self.gain @ beams.conj().T * (hann(self.positions) if self.tapered else 1)
        return matrix / self.gains if self.gains.size else matrix

    def _blocks(self, data: Any) -> Iterator[Complex]:
        for block in self._source(data).blocks():
            if not np.isfinite(block.values).all():
                raise bad_value(block)
            yield block.values

    def _source(self, data: Any) -> Source:
        source = read(data)
        if source.n_sensors != self.n_sensors:
            raise InputError(
                f"{source.label} has {source.n_sensors} sensors, but the fit had {self.n_sensors}"
            )
        return source
