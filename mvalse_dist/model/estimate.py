"""What MVALSE and the refinement hand on."""

from dataclasses import dataclass, field, replace

from mvalse_dist.model.arrays import Complex, Integer, Real


@dataclass(frozen=True)
class Estimate:
    """K lines in no particular order, with the phase referred as in the geometry of the fit.

    `Result` explains the fields. One that is None is as lines in white noise would have it.
    """

    frequencies: Real
    kappa: Real
    powers: Real
    gain: Complex  # (K, K), such that Ŵ = gain·BᴴY
    noise_variance: float
    converged: bool
    iterations: int = 0
    model_fits: bool | None = None
    absorbed: bool = True  # whether the model has learned whatever does not fit
    # Where power is left over: the ends of a band in radians, and its share of the data's power.
    unexplained: tuple[float, float, float] | None = None
    effective_snapshots: float | None = None
    beams: Complex | None = None  # B, (M, K), where it is not Â
    widths: Real | None = None
    envelopes: Complex | None = None
    wanders: Real | None = None
    spreads: Real | None = None
    width_std: Real | None = None
    phases: Real | None = None
    trend: Real | None = None
    onset: float = 0.0
    tapered: bool = False
    spectrum: Real | None = None
    floor: Real | None = None
    sensor_noise: Real | None = None
    bad_sensors: dict[int, str] = field(default_factory=dict)  # what is wrong with each
    findings: tuple[str, ...] = ()

    def scaled(self, power: float) -> "Estimate":
        """The estimate of data that has so many times the power."""
        return replace(
            self,
            powers=self.powers * power,
            noise_variance=self.noise_variance * power,
            trend=None if self.trend is None else self.trend * [power, 1, 1, 1, 1, 1],
            floor=None if self.floor is None else self.floor * [[1], [power]],
            spectrum=None if self.spectrum is None else self.spectrum * [[1], [power]],
            sensor_noise=None if self.sensor_noise is None else self.sensor_noise * power,
        )

    def chosen(self, lines: Integer) -> "Estimate":
        """These of the lines, in this order."""
        return replace(
            self,
            frequencies=self.frequencies[lines],
            kappa=self.kappa[lines],
            powers=self.powers[lines],
            gain=self.gain[lines[:, None], lines],
            beams=None if self.beams is None else self.beams[:, lines],
            widths=None if self.widths is None else self.widths[lines],
            envelopes=None if self.envelopes is None else self.envelopes[lines],
            wanders=None if self.wanders is None else self.wanders[lines],
            spreads=None if self.spreads is None else self.spreads[lines],
            width_std=None if self.width_std is None else self.width_std[lines],
            phases=None if self.phases is None else self.phases[lines],
        )
