"""The paper's metrics: what one trial scores, and how trials are averaged."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks.paper.scenes import Trial
from mvalse_dist.baselines import deterministic_crb
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.steering import distance


class Answer(NamedTuple):
    """What a method made of a trial."""

    frequencies: Real  # (K̂,)
    confidence: Real  # (K̂,): κ, or the power where a method has no κ
    signal: Complex  # (M, L)


class Score(NamedTuple):
    """One trial's errors. NaN marks what does not apply."""

    signal_error: float = np.nan  # ‖X̂ − X‖² / ‖X‖²
    frequency_error: float = np.nan  # ‖θ̂ − θ‖² / ‖θ‖²
    angle_error: float = np.nan  # ‖φ̂ − φ‖², in degrees²
    right_order: float = np.nan
    overestimate: float = np.nan


@dataclass(frozen=True)
class Metric:
    """A field of `Score`, and the scale on which its mean over the trials is shown."""

    label: str
    field: str
    scale: Callable[[Real], Real]
    number_format: str
    logarithmic: bool = False

    def of(self, scores: Real) -> Real:
        """Shapes: (trials, points, fields of `Score`) → (points,)."""
        return self.scale(scores[:, :, Score._fields.index(self.field)].mean(axis=0))


def _decibels(ratio: Real) -> Real:
    return 10 * np.log10(ratio)


def _percent(share: Real) -> Real:
    return 100 * share


SIGNAL_NMSE = Metric("NMSE of the signal (dB)", "signal_error", _decibels, ".1f")
FREQUENCY_NMSE = Metric("NMSE of the frequencies (dB)", "frequency_error", _decibels, ".1f")
ANGLE_RMSE = Metric("RMSE of the angles (degrees)", "angle_error", np.sqrt, ".3g", logarithmic=True)
RIGHT_ORDER = Metric("Right order (%)", "right_order", _percent, ".1f")
OVERESTIMATES = Metric("Order overestimated (%)", "overestimate", _percent, ".1f")


def score(trial: Trial, answer: Answer, *, order_known: bool) -> Score:
    """Compare an answer with the truth. A method that was told the order gets no marks for it."""
    truth, signal = trial.frequencies, trial.signal
    paired = paired_frequencies(truth, answer.frequencies, answer.confidence)
    surplus = len(answer.frequencies) - len(truth)
    return Score(
        signal_error=np.sum(np.abs(answer.signal - signal) ** 2) / np.sum(np.abs(signal) ** 2),
        frequency_error=np.sum(distance(paired, truth) ** 2) / np.sum(truth**2),
        angle_error=np.sum((_degrees(paired) - _degrees(truth)) ** 2),
        right_order=np.nan if order_known else surplus == 0,
        overestimate=np.nan if order_known else surplus > 0,
    )


def bound_score(trial: Trial) -> Score:
    """The errors that the deterministic Cramér-Rao bound allows for this trial's weights."""
    truth = trial.frequencies
    n_sensors, n_snapshots = trial.data.shape
    power = trial.weights @ trial.weights.conj().T / n_snapshots
    bound = np.diag(deterministic_crb(truth, power, trial.noise_variance, n_snapshots, n_sensors))
    degrees_per_radian = np.degrees(1 / np.sqrt(np.pi**2 - truth**2))
    return Score(
        frequency_error=np.sum(bound) / np.sum(truth**2),
        angle_error=np.sum(bound * degrees_per_radian**2),
    )


def paired_frequencies(truth: Real, found: Real, confidence: Real) -> Real:
    """One estimate for each true frequency, paired for the least total squared distance.

    As in the paper, only the K surest of too many count, and too few are filled up with zeros.
    """
    surest = found[np.argsort(-confidence)[: len(truth)]]
    filled = np.pad(surest, (0, len(truth) - len(surest)))
    _, partners = linear_sum_assignment(distance(truth[:, None], filled) ** 2)
    return filled[partners]


def _degrees(frequencies: Real) -> Real:
    """φ with θ = π sin φ."""
    return np.degrees(np.arcsin(frequencies / np.pi))
