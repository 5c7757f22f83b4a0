"""The search of a record: groups of lines try their moves, and the lowest score is kept."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mvalse_dist.limits import MAX_ORDER
from mvalse_dist.model.arrays import Complex
from mvalse_dist.refinement.records import moves
from mvalse_dist.refinement.records.groups import Group, apart, groups, touch
from mvalse_dist.refinement.records.known import Known
from mvalse_dist.refinement.records.lines import Fitted, Line
from mvalse_dist.refinement.records.patches import Outcome, Stack
from mvalse_dist.refinement.records.peaks import Peak, peaks
from mvalse_dist.refinement.records.prices import Prices
from mvalse_dist.refinement.records.record import Record, box
from mvalse_dist.refinement.records.spectrum import Noise, Spectrum

_TRIAL_ROUNDS, _MOST_ROUNDS = 6, 8
_UNSETTLED = 1  # nats that lines gain by being fitted again


@dataclass(frozen=True)
class Account:
    """Lines, what they leave, and the noise that this shows."""

    lines: list[Fitted]
    residual: Complex
    spectrum: Spectrum
    noise: Noise
    known: Known | None = None

    def changed(self, old: Sequence[Fitted], new: list[Fitted]) -> "Account":
        """With new lines in the place of old ones, and the noise as it was."""
        if not (old or new or self.known):
            return self
        record, gone = self.spectrum.record, set(old)
        lines = [each for each in self.lines if each not in gone] + new
        residual = self.residual + record.signal(old) - record.signal(new)
        if self.known:
            lines, residual = self.known.measured(lines, residual, self.spectrum, self.noise)
        spectrum = type(self.spectrum)(record, residual, lines)
        return replace(self, lines=lines, residual=residual, spectrum=spectrum)


def search(record: Record, kind: type[Spectrum] = Spectrum, known: Known | None = None) -> Account:
    """Take coherent lines out over a rough floor. Then learn the floor, and try every move."""
    spectrum = kind(record, record.factor, [])
    account = Account([], record.factor, spectrum, spectrum.rough_noise(), known).changed([], [])
    for rough in True, False:
        tried: list[Peak] = []
        for each in account.lines:
            each.due, each.fresh, each.borne = True, True, 0
        for turn in range(_MOST_ROUNDS):
            spectrum, lines = account.spectrum, account.lines
            count = account.noise.count if turn else record.count
            noise = spectrum.rough_noise() if rough else spectrum.noise(count)
            account = replace(account, noise=noise)
            prices = Prices(
                record, noise, spectrum.energy if rough and turn < _TRIAL_ROUNDS else None
            )
            found = peaks(spectrum, prices, tried, rough)[: max(MAX_ORDER - len(lines), 0)]
            found = apart(record, found, lines) if rough else found
            due = _due(spectrum, noise, lines)
            if not found and (not due or (rough and turn > _TRIAL_ROUNDS * record.in_time)):
                break
            outcomes = _contests(spectrum, prices, list(groups(record, lines, due, found)), rough)
            account = account.changed(*_changes(record, list(outcomes), tried))
    # A floor and the skirts of broad lines settle together, and more slowly than the moves end.
    due = [each for each in account.lines if not each.line.known]
    for _ in range(_MOST_ROUNDS if record.in_time else 1):
        account, due = _refitted(account, due)
        if not due:
            break
    return account


def _refitted(account: Account, due: Sequence[Fitted]) -> tuple[Account, list[Fitted]]:
    """With these lines fitted on a new floor, variances too; and those that gained by it."""
    spectrum, record, lines = account.spectrum, account.spectrum.record, account.lines
    noise, old, new, moving = spectrum.noise(account.noise.count), [], [], []
    stacks = defaultdict(list)
    for group in groups(record, lines, due, []):
        stacks[group.halves, group.mirrored].append(group)
        old += group.members
    for some in stacks.values():
        stack = Stack(spectrum, Prices(record, noise), some, rough=False)
        for stay, _ in stack.contest([[tuple(e.line for e in group.members)] for group in some]):
            new += stay.lines
            moving += stay.lines if stay.gain >= _UNSETTLED else []
    return replace(account, noise=noise).changed(old, new), moving


def with_line(account: Account, line: Line) -> Account:
    """With one more line, fitted where it is, whether or not it pays its price."""
    spectrum, record = account.spectrum, account.spectrum.record
    (group,) = groups(record, [], [], [Peak(line.energy, np.array(line.shapes)[:, 0])])
    stack = Stack(spectrum, Prices(record, account.noise), [group])
    return replace(account, known=None).changed([], stack.contest([[(line,)]])[0][0].lines)


def _due(spectrum: Spectrum, noise: Noise, lines: Sequence[Fitted]) -> list[Fitted]:
    """The lines to fit again: new ones, and those whose surroundings have changed."""
    ratio = spectrum.plain / (noise.level + spectrum.leak)
    for each in lines:
        reach = np.rint(2 * each.widths) + 5
        near = spectrum.record.point(
            each.shapes[:, 0] + box(np.arange(-n, n + 1) / 2 for n in reach)
        )
        bins = len(near) / 2 ** len(reach)
        each.floor = noise.floor[near[len(near) // 2]]
        each.misfit = (ratio[near].mean() - 1 + 1 / bins) * (noise.count * bins) ** 0.5
        floor, misfit = each.rested = each.rested or (each.floor, each.misfit)
        each.due |= abs(np.log(each.floor / floor)) > 0.7
        each.due |= abs(each.misfit - misfit) > 1.5 + abs(each.misfit) / 4
        each.due &= not each.line.known
    return [each for each in lines if each.due]


def _contests(
    spectrum: Spectrum, prices: Prices, contested: Sequence[Group], rough: bool
) -> Iterator[tuple[Group, Outcome, Outcome | None]]:
    """Each group, its lines fitted again, and its best move if one lowers the score."""
    stacks, record = defaultdict(list), spectrum.record
    for group in contested:
        trials = list(record.amended(group.members, moves.trials(record, group, rough)))
        if rough:  # a broad line would swallow a crowd
            trials = [trial for trial in trials if not any(line.random for line in trial)]
        stacks[group.halves, group.mirrored, len(group.members) > 1].append((group, trials))
    for stack in stacks.values():
        some, tries = zip(*stack, strict=True)
        outcomes = Stack(spectrum, prices, some, rough).contest(tries)
        yield from ((group, *outcome) for group, outcome in zip(some, outcomes, strict=True))


def _changes(
    record: Record, outcomes: list[tuple[Group, Outcome, Outcome | None]], tried: list[Peak]
) -> tuple[list[Fitted], list[Fitted]]:
    """The lines that go and those that come. Of groups that touch, only one may make a move."""
    old, new, moved = [], [], list[Group]()
    for group, stay, move in sorted(outcomes, key=lambda each: -each[2].gain if each[2] else 0):
        if group.peak and not move:
            tried.append(group.peak)
        if move and not any(touch(record, group, other) for other in moved):
            moved.append(group)
            kept = move.lines
        else:
            kept, focus = stay.lines, moves.focus(group)
            for before, each in zip(group.members, kept, strict=True):
                waiting = before is not focus and before.in_doubt
                each.due, each.rested = bool(move) or stay.gain >= _UNSETTLED or waiting, None
                each.fresh = before.fresh and (waiting or bool(move))
                each.borne = before.misfit if before is focus and not move else before.borne
        old += group.members
        new += kept
    return old, new
