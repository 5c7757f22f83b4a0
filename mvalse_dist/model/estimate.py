"""What MVALSE and the refinement hand on."""

from dataclasses import dataclass

from mvalse_dist.model.arrays import Complex, Real


@dataclass(frozen=True)
class Estimate:
    """K lines in no particular order, with the phase referred as in the geometry of the fit."""

    frequencies: Real
    kappa: Real
    powers: Real
    gain: Complex  # (K, K), such that Ŵ = gain·ÂᴴY
    noise_variance: float
    converged: bool
    iterations: int
    model_fits: bool | None = None
    effective_snapshots: float | None = None
