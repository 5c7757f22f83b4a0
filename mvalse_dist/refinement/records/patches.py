"""The patches of a stack of groups, and the outcome of the trials in each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Complex, Integer, Real
from mvalse_dist.model.shape import is_random
from mvalse_dist.refinement.records.evidence import Evidence, Patches, columns_of, ranks_of
from mvalse_dist.refinement.records.groups import Group
from mvalse_dist.refinement.records.lines import Fitted, Line, Shape, shapes_of, table
from mvalse_dist.refinement.records.moves import Trial
from mvalse_dist.refinement.records.prices import Prices
from mvalse_dist.refinement.records.race import heats, race
from mvalse_dist.refinement.records.record import box
from mvalse_dist.refinement.records.spectrum import Spectrum

_WORTH_A_MOVE = 0.5  # nats
# So much of a floor leaks into the bins around it, as smoothly as a line would; and so
# much of that into those further off.
_CLIFF, _CLIFF_BINS = 1 / 30, 17
_LEAK_DEGREES = np.arange(4)


@dataclass(frozen=True)
class Outcome:
    """The lines of a trial once they are fitted, and the fall in the score."""

    lines: list[Fitted]
    gain: float


class Stack:
    """Groups whose patches have one size."""

    def __init__(
        self, spectrum: Spectrum, prices: Prices, groups: Sequence[Group], rough: bool = True
    ) -> None:
        self.rough = rough
        self.spectrum, self.prices, self.groups = spectrum, prices, groups
        self.record = record = spectrum.record
        self.mirrored, self.centres = groups[0].mirrored, np.array([g.centre for g in groups])
        self.windows = [
            a.window(half) for a, half in zip(record.axes, groups[0].halves, strict=True)
        ]
        self.points = record.point(self.centres[:, None] + box(w.bins for w in self.windows))

    def responses(
        self, shapes: Real, ranks: Integer, at: Integer, mirrors: bool = True
    ) -> tuple[Complex, Real]:
        """As a `Window` has them, for all axes; a mirrored patch has each line's image too."""
        columns, rest = self.record.responses(self.windows, shapes, ranks, self.centres[at])
        if self.mirrored and mirrors:
            return np.hstack((columns, columns[..., ::-1].conj())), rest + rest[:, ::-1]
        return columns, rest

    def contest(self, trials: Sequence[Sequence[Trial]]) -> list[tuple[Outcome, Outcome | None]]:
        """For each group, its first trial, and the winner if that is another."""
        at = np.repeat(np.arange(len(trials)), [len(each) for each in trials])
        sets = [trial for each in trials for trial in each]
        lines, pinned = self._table(sets, at)
        shifts = np.zeros((len(trials), 1, lines.shape[2]))
        shapes_of(shifts)[..., 0] = self.centres[:, None]
        beside, unfitted = self._table([g.neighbours for g in self.groups], np.arange(len(trials)))
        patches = self._patches(beside)
        beside[unfitted, 0] = 0
        # A covariance has no more columns than rows.
        data = patches.data
        if data.shape[2] > data.shape[1]:
            data = np.asarray(np.linalg.qr(data.mT, mode="r")).mT

        def prices(which: Integer, lines: Real) -> Real:
            shift = shifts[at[which]]
            return self.prices.of_lines(lines + shift, pinned[which], beside[at[which]] + shift)

        times = np.array([max((e.times for e in g.members), default=1.0) for g in self.groups])[at]
        halves = np.array([w.size if w.axis.entire else w.size / 2 for w in self.windows])
        lines, variances, times, started, scores = race(
            replace(patches, data=data), at, lines, pinned, times, prices, halves
        )
        firsts = np.flatnonzero(np.diff(at, prepend=-1))
        winners = np.lexsort((scores + _WORTH_A_MOVE * (np.diff(at, prepend=-1) == 0), at))[firsts]
        picked = np.union1d(firsts, winners)
        weights = {
            trial: found
            for some in heats(patches, lines, picked)
            for trial, found in zip(
                some, self._weights(patches, at[some], lines[some], times[some]), strict=True
            )
        }
        fitted = {
            trial: [
                self._fitted(
                    at[trial],
                    line.pinned,
                    lines[trial, k],
                    weights[trial][k],
                    variances[trial, k],
                    times[trial],
                )
                for k, line in enumerate(sets[trial])
            ]
            for trial in picked
        }
        return [
            (
                Outcome(fitted[first], started[first] - scores[first]),
                None if won == first else Outcome(fitted[won], scores[first] - scores[won]),
            )
            for first, won in zip(firsts, winners, strict=True)
        ]

    def _weights(
        self, patches: Patches, at: Integer, lines: Real, times: Real
    ) -> list[list[Complex]]:
        """Of each line's own modes: the first, and those along the axes where it is random."""
        found = Evidence(patches, at, lines, times).weights
        if self.mirrored:  # near 0 only the sum of a line and its image keeps its digits
            half = found.shape[2] // 2
            found = (found[:, :, :half] + found[:, :, half:].conj()) / 2
        more = [
            (rank > 1) * (modes - 1)
            for rank, modes in zip(ranks_of(shapes_of(lines)), self.record.modes, strict=True)
        ]
        own = np.repeat(is_random(shapes_of(lines)), more, axis=-1)
        return [
            [each[np.flatnonzero(np.r_[True, kept])] for each, kept in zip(*trial, strict=True)]
            for trial in zip(found, own, strict=True)
        ]

    def _table(self, sets: Sequence[Sequence[Line]], at: Integer) -> tuple[Real, Real]:
        """With frequencies from the centres of their patches."""
        lines, pinned = table(sets, len(self.windows))
        places = shapes_of(lines)[..., 0]
        places[:] = self.record.wrapped(places - self.centres[at, None])
        return lines, pinned

    def _patches(self, neighbours: Real) -> Patches:
        """Each patch has its own lines back, and no longer their skirts as noise."""
        record, noise, points = self.record, self.prices.noise, self.points
        data = self.spectrum.at(points).reshape(-1, *(window.size for window in self.windows))
        for window in reversed(self.windows):
            data = np.moveaxis(window.seen(data), -1, 1)
        data, levels = np.moveaxis(data.reshape(-1, *points.shape), 0, -1), noise.level[points]
        own, _ = self._table(
            [[e.line for e in g.members] for g in self.groups], np.arange(len(points))
        )
        at, ranks = np.arange(len(points)), 1 + 2 * is_random(shapes_of(own))
        for rank in np.unique(ranks[own[..., 0] > 0], axis=0):
            alike = (own[..., 0] > 0) & (ranks == rank).all(axis=-1)
            modes, _ = columns_of(self.responses, at, own, alike, rank)
            for p, k in np.argwhere(alike):
                weights = self.groups[p].members[k].weights
                signal = modes[p, k, : len(weights)].T @ weights
                data[p] += signal + signal[::-1].conj() if self.mirrored else signal
        for p, group in enumerate(self.groups):
            if random := [each.skirt for each in group.members if each.line.random]:
                places, values = map(np.concatenate, zip(*random, strict=True))
                skirts = np.bincount(places, values, len(noise.level))
                levels[p] -= record.with_mirrors(skirts)[points[p]]
        floors = noise.floor[points]
        levels = np.maximum(levels, floors)
        if self.spectrum.windowed:
            tops = scipy.ndimage.maximum_filter1d(floors, _CLIFF_BINS)
            tops = np.maximum(tops, _CLIFF * floors.max(axis=1, keepdims=True))
            levels = np.maximum(levels, _CLIFF * tops)
        # What is nearer to a peak that another group will fit is noise here.
        bins = box(window.bins for window in self.windows)
        for p, group in enumerate(self.groups):
            if pending := [line.shapes for line in group.neighbours if line.pinned]:
                theirs = record.wrapped(group.centre + bins[:, None] - np.array(pending)[..., 0])
                ours = record.wrapped(group.centre + bins - (group.low + group.high) / 2)
                ours = np.maximum(np.abs(ours) - (group.high - group.low) / 2 + 2, 0)
                foreign = np.vecdot(theirs, theirs).min(axis=1) < np.vecdot(ours, ours)
                levels[p] = np.maximum(levels[p], foreign * self.spectrum.plain[points[p]])
        shapes_of(coherent := neighbours.copy())[..., 3:] = 0
        others, _ = columns_of(
            self.responses,
            at,
            coherent,
            (neighbours[..., 0] > 0) & (shapes_of(neighbours)[..., 3:].sum(axis=(-1, -2)) < 1),
            np.ones(len(self.windows), int),
        )
        others = others.reshape(len(points), -1, points.shape[1])
        if self.spectrum.windowed:
            others = np.hstack((others, self._leaks(levels)))
        others = others[:, others.any(axis=(0, 2))]
        price = 1e30 if self.rough else -np.log(record.false_alarm)
        return Patches(
            self.responses, data, levels, others, noise.count / (1 + self.mirrored), price
        )

    def _leaks(self, levels: Real) -> Complex:
        """What the record's ends cast into each patch from outside: a polynomial, (P, 4, n)."""
        (window,), spectrum = self.windows, self.spectrum
        size, half = len(spectrum.plain), window.size // 2
        edges = np.unique(np.minimum(window.size * 1.5 ** np.arange(32), size // 2).astype(int))
        middles = self.points[:, half, None] + size
        rings = np.diff(spectrum.sums[middles + edges] - spectrum.sums[middles - edges]) / 2
        rings = np.maximum(rings - np.diff(edges) * np.median(levels, axis=1)[:, None], 0)
        away = np.sqrt(edges[1:] * edges[:-1])[:, None] / 2
        variances = rings @ ((0.6 * half / away) ** (2 * _LEAK_DEGREES) / (np.pi * away) ** 2)
        variances += 3 * spectrum.leak[self.points].min(axis=1)[:, None] * 0.1**_LEAK_DEGREES
        variances *= variances * window.size > 0.3 * levels.min(axis=1)[:, None]
        polynomials = np.polynomial.chebyshev.chebvander(window.bins / half, _LEAK_DEGREES[-1]).T
        polynomials = polynomials * np.exp(1j * np.pi * window.bins / window.axis.span)
        return window.seen(polynomials) * np.sqrt(variances)[..., None]

    def _fitted(
        self, p: int, pinned: bool, row: Real, weights: Complex, variances: Real, times: float
    ) -> Fitted:
        record, shapes = self.record, shapes_of(row).copy()
        skirt = np.zeros(0, int), np.zeros(0)
        if shapes[:, 3:].any():
            skirt = self._skirt(p, row[0], shapes)
        shapes[:, 0] = record.wrapped(shapes[:, 0] + self.centres[p])
        if record.real and shapes[0, 0] < 0:  # its mirror image stands for it
            shapes, weights = shapes * [-1, 1, -1, 1, 1], weights.conj()
        line = Line(float(row[0]), tuple(Shape(*each) for each in shapes.tolist()), pinned)
        return Fitted(line, weights, shapes_of(variances), skirt, times)

    def _skirt(self, p: int, energy: float, shapes: Real) -> tuple[Integer, Real]:
        """What a line's modes leave of it: in its patch, and in its tails along each axis."""
        record, sizes = self.record, [window.size for window in self.windows]
        near = np.zeros([2 * size - 1 for size in sizes])
        _, rest = self.responses(shapes[None], ranks_of(shapes), np.array([p]), False)
        near[(slice(None, None, 2),) * len(sizes)], centre = rest.reshape(sizes), self.centres[p]
        for axis in range(len(sizes)):
            near = scipy.ndimage.convolve1d(near, [0.5, 1, 0.5], axis, mode="constant")
        places = box(w.bins[0] + np.arange(2 * w.size - 1) / 2 for w in self.windows)
        points, values = [record.point(centre + places)], [energy * near.ravel()]
        for d, (window, shape) in enumerate(zip(self.windows, shapes, strict=True)):
            strength = energy * shape[3] / (2 * np.pi)
            last = min(
                10 * (strength / self.prices.noise.floor[points[0]].min()) ** 0.5,
                window.axis.period / 2,
            )
            away = np.arange(window.size, 2 * last) / 2
            places = np.tile(shapes[:, 0], (2 * len(away), 1))
            places[:, d] = np.r_[-away, away]
            points.append(record.point(centre + places))
            tails = strength / ((places[:, d] - shape[0]) ** 2 + shape[3] ** 2 / 4 + 1)
            # Tails that would stand over the spectrum are not there.
            highest = self.spectrum.median[points[-1]] * (1.1 + 0.5 / record.count**0.5)
            values.append(tails * np.minimum(highest / tails, 1) ** 2)
        return np.concatenate(points), np.concatenate(values)
