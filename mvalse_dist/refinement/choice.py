"""Which noise a sample has: white if that is convincing, else the best that can be learned."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.line import Line
from mvalse_dist.refinement import channels
from mvalse_dist.refinement.detection import CLEAR
from mvalse_dist.refinement.explanation import Explanation, explain
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.noise import learning
from mvalse_dist.refinement.noise.families import Family, Known, colours
from mvalse_dist.refinement.noise.model import Noise
from mvalse_dist.refinement.noise.subspace import white_noise
from mvalse_dist.refinement.offsets import without_offsets
from mvalse_dist.refinement.problem import Problem
from mvalse_dist.refinement.sample import Sample

_RESIDUAL_ROUNDS = 3
# Nats. A line that gains less may be what a family leaves that is too nearly right to be refuted.
_SURE = 10 * CLEAR


@dataclass(frozen=True)
class Assumptions:
    """What the caller knows of the data, beside the sample."""

    noise: str = "auto"  # as the option of `fit`
    sensors: bool = True  # whether each row has a gain, a noise and faults of its own
    mean: Complex | None = None  # of the snapshots, on the scale of the sample
    variances: Real | None = None  # a likely pattern of the noise over the sensors
    colours: Sequence[Callable[[Sample], Family]] = ()  # beside those of a line
    start: Callable[[int | None], Real] | None = None  # likely lines in white noise, of a rank


class Choice:
    """The explanations of one sample. Each is worked out only if the choice needs it."""

    def __init__(self, problem: Problem, assumed: Assumptions) -> None:
        self.problem, self.assumed = problem, assumed
        sample = problem.sample
        self.covariance: Complex | None = None
        self.white = Noise()
        self._explained: dict[Noise, Explanation] = {}
        if learning.shows_its_noise(sample):
            self.covariance = learning.covariance_of(sample)
            self.white = white_noise(sample, self.covariance)

    def without_offsets(self) -> "Choice | None":
        """The same choice for the sample without its offsets, if it has any that matter."""
        if self.assumed.mean is None or self.is_ideal:
            return None
        centred = without_offsets(self.problem, self.assumed.mean)
        if centred is None:
            return None
        return Choice(self.problem.on(centred), replace(self.assumed, start=None))

    def broken_channels(self) -> dict[int, str]:
        """Those that only the sources give away."""
        if not self.assumed.sensors or self.is_ideal:
            return {}
        # Coherent lines too can cancel at one sensor, so that is a sign only if nothing else is.
        if (
            self.covariance is not None
            and not self._is_settled
            and (dead := channels.deaf(self.problem.sample))
        ):
            return dead
        best = self.best
        return (
            channels.outlier(Lines(best.whitened, best.lines.points), self.problem.false_alarm)
            if best.error
            else {}
        )

    @cached_property
    def best(self) -> Explanation:
        """The explanation in the noise that is chosen."""
        if self._is_settled:
            return self._plain
        if self.covariance is None:
            return self._from_residual()
        sample, noise = self.problem.sample, None
        for noise in learning.learn(sample, self.covariance, self._families()):
            # Lines that stand in for a part of the noise are more than its eigenvalues.
            if learning.is_proven(noise, sample):
                found = self._in(noise)
                lines = found.lines
                sure = found.error or (lines.strengths * sample.n_snapshots > _SURE).all()
                if sure and found.convincing and lines.order == found.noise.rank:
                    return found
        return self._plain if noise is None else self._in(noise)

    def _in(self, noise: Noise) -> Explanation:
        if self.assumed.noise == "auto" and self._white_beats(noise):
            return self._plain
        if noise not in self._explained:
            self._explained[noise] = explain(
                self.problem, noise, self._nothing, self.assumed.sensors
            )
        return self._explained[noise]

    @cached_property
    def _plain(self) -> Explanation:
        # A white noise that is far from the truth says nothing of the rank or of the errors.
        trusted = self.white.credible or (self.assumed.noise == "white" and not self._has_one_low)
        white = self.white if trusted else Noise()
        start = self.assumed.start(white.rank) if self.assumed.start else self._nothing
        return explain(self.problem, white, start, self.assumed.sensors)

    @cached_property
    def _is_settled(self) -> bool:
        """Whether white noise is the answer, as far as can be told without trying another."""
        if self.assumed.noise != "auto":
            return self.assumed.noise == "white"
        likely = learning.is_proven(self.white, self.problem.sample)
        return likely and self._plain.convincing

    @property
    def is_ideal(self) -> bool:
        """Whether pure lines leave white noise, on a perfect array."""
        return self._is_settled and not self._plain.error

    def _white_beats(self, noise: Noise) -> bool:
        sample, white = self.problem.sample, self.white
        if learning.is_proven(noise, sample):
            return not white.mismatch and white.cost <= noise.cost
        if white.mismatch:
            is_full = self._has_one_low and self._plain.leaves_noise and not self._plain.error
            return white.cost <= noise.cost or is_full
        # Enough lines side by side leave white noise, whatever its colour was.
        return (
            not noise.credible or (noise.rank or 0) >= (white.rank or 0) or self._plain.convincing
        )

    @property
    def _has_one_low(self) -> bool:
        """Whether one eigenvalue lies far under all the others, as M − 1 lines leave it."""
        lowest, second = np.linalg.svdvals(self.problem.sample.factor)[:-3:-1] ** 2
        return second > 2 * lowest

    def _from_residual(self) -> Explanation:
        found = self._plain
        for _ in range(_RESIDUAL_ROUNDS if True in self._unequal else 0):
            if not (noise := learning.unequal_residual(found.lines)):
                break
            found = explain(self.problem, noise, found.lines.points, self.assumed.sensors)
        return found

    def _families(self) -> Iterator[list[tuple[Family, bool]]]:
        sample, assumed = self.problem.sample, self.assumed
        if assumed.variances is not None and assumed.noise != "coloured":
            yield [(Known(np.diag(assumed.variances)), False)]
        groups: list[list[Family]] = []
        if assumed.noise != "unequal" and sample.n_sensors <= learning.MOST_COLOURED_SENSORS:
            if isinstance(sample.manifold, Line):
                groups += colours(sample.manifold.geometry, sample.real)
            groups.append([family(sample) for family in assumed.colours])
        first: list[tuple[Family, bool]] = [(Known(np.eye(sample.n_sensors)), True)] * (
            True in self._unequal
        )
        for group in groups or [[]]:
            yield first + list(product(group, self._unequal))
            first = []

    @property
    def _unequal(self) -> tuple[bool, ...]:
        if self.assumed.noise == "auto":
            return (False, True) if self.assumed.sensors else (False,)
        return (self.assumed.noise == "unequal",)

    @property
    def _nothing(self) -> Real:
        return self.problem.sample.manifold.grid[:0]
