"""The simplest account of a sample: which channels work, which noise, and which lines."""

from dataclasses import dataclass, field, replace

import numpy as np

from mvalse_dist.model.arrays import Integer, Mask, Real
from mvalse_dist.refinement import channels
from mvalse_dist.refinement.choice import Assumptions, Choice
from mvalse_dist.refinement.coherence import USUAL_ERROR, without_suspects
from mvalse_dist.refinement.decays import as_decays, is_likelier
from mvalse_dist.refinement.explanation import Explanation
from mvalse_dist.refinement.gains import likely_gains
from mvalse_dist.refinement.problem import Problem
from mvalse_dist.refinement.steering_error import LARGEST_ERROR
from mvalse_dist.refinement.widths import with_widths


@dataclass(frozen=True)
class Model:
    """An explanation of the channels that work."""

    explanation: Explanation
    rows: Integer  # of those channels
    faults: dict[int, str] = field(default_factory=dict)  # what is wrong with each other one
    offsets: bool = False  # whether a fixed offset was taken off each
    gains: Real | None = None  # by which each row was divided, (M,)

    @property
    def untouched(self) -> bool:
        """Whether all channels were taken as they came."""
        return not (self.faults or self.offsets) and self.gains is None


def model(problem: Problem, assumed: Assumptions) -> Model:
    """Explain the sample, without broken channels, and with even gains if that is simpler."""
    if not assumed.sensors:
        return _of_working(problem, assumed, {})
    first = _of_working(problem, assumed, channels.plainly_broken(problem.sample))
    # Broad lines have levels of their own, and more eigenvalues than lines.
    if first.explanation.mixture and first.explanation.error < USUAL_ERROR:
        return first
    first = _without_inverted(problem, assumed, first) or first
    for gains in likely_gains(problem.sample, first.rows, first.explanation):
        mean = None if assumed.mean is None else assumed.mean / gains
        alike = replace(assumed, mean=mean, variances=None, start=None)
        rival = _of_working(problem.on(problem.sample.divided(gains)), alike, first.faults)
        # The beats of correlated lines are in the levels too, and dividing by them makes ghosts.
        found = without_suspects(problem, rival.explanation)
        if _is_simpler(found, first.explanation):
            return replace(rival, explanation=found, gains=gains)
    return first


def _without_inverted(problem: Problem, assumed: Assumptions, first: Model) -> Model | None:
    """An inverted channel can leave a small array without the lines that would give it away."""
    found = first.explanation
    if found.convincing and found.error < USUAL_ERROR:
        return None
    rank = found.noise.rank or 0
    for row in channels.inverted_in_subspace(found.whitened, rank, 2 * USUAL_ERROR**2):
        faults = first.faults | {int(first.rows[row]): channels.INVERTED}
        if _is_simpler((rival := _of_working(problem, assumed, faults)).explanation, found):
            return rival
    return None


def _is_simpler(mended: Explanation, found: Explanation) -> bool:
    """Whether mending the channels has taken up most of what was wrong."""
    if not mended.convincing or not mended.lines.order:
        return False
    return mended.error**2 < (found.error if found.convincing else LARGEST_ERROR) ** 2 / 2


def _of_working(problem: Problem, assumed: Assumptions, faults: dict[int, str]) -> Model:
    """Leave out the channels with `faults`, and those that prove to be broken."""
    size = problem.sample.n_sensors
    while True:
        kept = np.ones(size, bool)
        kept[list(faults)] = False
        rows = np.flatnonzero(kept)
        choice = Choice(*of_sensors(problem, assumed, kept)) if faults else Choice(problem, assumed)
        decays = as_decays(choice)
        # Several snapshots leave no doubt, and their faint last rows would pass for dead channels.
        if decays and problem.sample.n_snapshots > 1 and not choice.is_ideal:
            return Model(decays, rows, faults)
        centred = choice.without_offsets()
        choice = centred or choice
        more = _deaf_in_few_snapshots(choice) or choice.broken_channels()
        # Where a quarter of the channels seem broken, it is rather the model that is.
        if not more or 4 * (len(faults) + len(more)) > size:
            found = with_widths(choice)
            if decays and not centred and is_likelier(decays, found, problem):
                found = decays
            return Model(found, rows, faults, centred is not None)
        faults = faults | {int(rows[row]): fault for row, fault in more.items()}


def _deaf_in_few_snapshots(choice: Choice) -> dict[int, str]:
    """Faint channels, if the others are plainly simpler to explain without them."""
    problem, assumed = choice.problem, choice.assumed
    size = problem.sample.n_sensors
    if choice.covariance is not None or not assumed.sensors:
        return {}
    if not 0 < 4 * len(faint := channels.faint(problem.sample)) <= size:
        return {}
    kept = np.isin(np.arange(size), faint, invert=True)
    whole, rest = choice.best, Choice(*of_sensors(problem, assumed, kept)).best
    is_better = rest.lines.order < whole.lines.order or rest.error < whole.error / 2
    is_better |= rest.convincing and not whole.convincing
    return dict.fromkeys(faint, channels.DEAD) if is_better and rest.convincing else {}


def of_sensors(problem: Problem, assumed: Assumptions, kept: Mask) -> tuple[Problem, Assumptions]:
    """The same question, of some of the rows."""
    sample = problem.sample.of_sensors(kept)
    mean, variances = (None if v is None else v[kept] for v in (assumed.mean, assumed.variances))
    most = min(problem.most_lines, sample.n_sensors - 1)
    return (
        replace(problem, sample=sample, most_lines=most),
        replace(assumed, mean=mean, variances=variances, start=None),
    )
