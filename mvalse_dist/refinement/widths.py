"""A second look at the pure lines of a sample, which may stand for broad ones or for colour."""

from mvalse_dist.model.line import Line
from mvalse_dist.refinement.broad.mixture import Mixture
from mvalse_dist.refinement.broad.runs import BIN, LINK_BINS
from mvalse_dist.refinement.choice import Choice
from mvalse_dist.refinement.coherence import USUAL_ERROR, reconsidered
from mvalse_dist.refinement.explanation import Explanation, as_spread, broadened
from mvalse_dist.refinement.few_snapshots import FEWEST_SENSORS, in_colour, or_trend
from mvalse_dist.refinement.guards import separations
from mvalse_dist.refinement.noise.learning import MOST_SENSORS
from mvalse_dist.refinement.resonances import with_resonances
from mvalse_dist.refinement.steering_error import LARGEST_ERROR

_WIDE, _LOW = 1.25 * BIN, 30  # times the noise in each of its bins
_ROOM = 6  # dimensions; in fewer, one more line would take up much of any error


def with_widths(choice: Choice) -> Explanation:
    """The best explanation, in which lines may be broad."""
    best, problem, assumed = choice.best, choice.problem, choice.assumed
    if _may_hide_colour(choice):
        asked = assumed.noise == "coloured"
        found = in_colour(problem, best, asked, assumed.sensors)
        found = best = found if asked else or_trend(problem, found)
    else:
        found = broadened(best, problem)
    on_a_line = isinstance(problem.sample.manifold, Line) and not problem.sample.real
    has_room = best.lines.free_dimensions >= _ROOM
    if on_a_line and has_room and found.error > USUAL_ERROR and not found.mixture:
        found = best = reconsidered(problem, best)
    is_plain = best.convincing and not best.noise.mismatch and not found.mixture
    if choice.covariance is None:
        return found
    if not is_plain and assumed.noise == "auto":
        found = _or_spread(choice, best, found)
    return with_resonances(problem, found) or found


def _may_hide_colour(choice: Choice) -> bool:
    """Whether the snapshots are too few to have shown a colour that the rows may have."""
    sample = choice.problem.sample
    return (
        choice.covariance is None
        and choice.assumed.noise in ("auto", "coloured")
        and sample.manifold.order_of_rows is not None
        and FEWEST_SENSORS <= sample.n_sensors <= MOST_SENSORS
    )


def _or_spread(choice: Choice, best: Explanation, found: Explanation) -> Explanation:
    """Spread sources take many dimensions each, and so can pass for noise or for errors.

    They are tried on a perfect array in white noise. An imperfect one must then need fewer.
    """
    problem, count, noise = choice.problem, choice.problem.sample.n_snapshots, best.noise
    is_exact, is_coloured = not (noise.mismatch or best.error), noise.colour and noise.credible
    has_combs = (separations(best.lines) < LINK_BINS).any()
    # An array that is far off leaves lone lines, and no spread source would match it either.
    is_far_off = best.error >= LARGEST_ERROR and noise.credible and not has_combs
    if is_far_off or (is_coloured and not best.lines.order):
        return found

    def attempt(imperfect: bool) -> tuple[Explanation | None, bool]:
        """The spread sources, if there are any, and whether they fit."""
        spread = as_spread(problem, imperfect)
        if not (spread and spread.mixture) or (is_coloured and _has_floor(spread.mixture)):
            return None, False
        fits = spread.mixture.mismatch <= max(noise.mismatch / 4, 0.01)
        return spread, fits and spread.error < LARGEST_ERROR

    spread, fits = attempt(imperfect=False)
    if spread and (spread.length(count) < found.length(count) if is_exact else fits):
        found = spread
    is_solved = fits and found is spread
    is_ideal = noise.white and noise.rank is not None and (is_exact or is_solved)
    may_err = choice.assumed.sensors and not (problem.sample.real or is_ideal)
    if may_err and (has_combs or not best.convincing or not noise.credible):
        spread, fits = attempt(imperfect=True)
        if spread and fits and not (is_solved and spread.lines.order >= found.lines.order):
            return spread
    return found


def _has_floor(mixture: Mixture) -> bool:
    """Whether a part is so wide and low that it may as well be a hump of the noise."""
    least = _LOW * mixture.noise / len(mixture.whitener) / BIN
    return any(part.width > _WIDE and part.power < least * part.width for part in mixture.parts)
