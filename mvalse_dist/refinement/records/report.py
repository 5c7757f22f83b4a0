"""The estimate of a record, read off the account that has won."""

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model import shape
from mvalse_dist.model.arrays import Real
from mvalse_dist.model.estimate import Estimate
from mvalse_dist.model.priors import assign, unclaimed
from mvalse_dist.model.separation import gain_of
from mvalse_dist.model.steering import wrap
from mvalse_dist.model.von_mises import VonMises, kappa_of
from mvalse_dist.refinement.noise.words import colour
from mvalse_dist.refinement.records.lines import Fitted, pure
from mvalse_dist.refinement.records.search import Account, with_line
from mvalse_dist.refinement.records.spectrum import drawn

_STEEP = 1e3  # a noise with this range leaks, without a window, as much as its lowest part holds
_TREND_CYCLES = 0.25
_FADING = 0.5  # bins; complex data may have a true line at 0, such as a source at broadside
_SHARED = 0.1  # of a random width: the floor may have taken or given so much of its skirts
_BEAT = 0.22  # of their power, by which two resolved tones can differ from their sum
_NOTICEABLE = 0.01  # of the data's power


def estimate_of(
    account: Account, slope: float, priors: VonMises, most: int, exact: bool
) -> Estimate:
    """With at most, or `exact`ly, so many lines. Its phases are referred to the first time.

    `slope` is the power of a parabola that was taken off first.
    """
    record, noise = account.spectrum.record, account.noise
    (axis,) = record.axes
    trend = _trend(account, bool(slope))
    floor = noise.floor.copy()
    for each in trend:  # what is no smooth curve is a floor that rises towards 0
        floor += record.with_mirrors(np.bincount(*each.skirt, len(floor)))
    others = [each for each in account.lines if each not in trend]
    outside = [e for e in others if record.beyond(e.shapes[:, 0]) and not e.line.known]
    lines = _chosen(account, [e for e in others if e not in outside], floor, priors, most, exact)
    rows, slow = _rows(lines, account), _rows(trend + outside, account, skirts=False)
    slow = np.vstack([slow, *[[slope] + [0] * 8] * bool(slope)])
    powers, shapes, radians = rows[:, 0], rows[:, 1:6], 2 * np.pi / axis.span
    kappa = np.array([kappa_of(variance) for variance in (rows[:, 6] * radians**2).tolist()])
    posterior = _sharpened(VonMises(wrap(shapes[:, 0] * radians), kappa), priors)

    flat = noise.flat and not any(each.line.random for each in trend)
    steep = account.spectrum.leak > noise.level
    tapered = bool(
        steep[record.point(shapes[:, :1])].any() or noise.level.max() > _STEEP * noise.level.min()
    )
    stretch = np.ptp(axis.times) / axis.span
    envelopes = shapes[:, 1] * stretch + 1j * np.pi * shapes[:, 2] * stretch**2
    starts = powers * shape.magnitude(shapes, axis.x.min(keepdims=True))[:, 0] ** 2
    floors = floor[record.point(shapes[:, :1])]
    unexplained = _unexplained(account, powers[shapes[:, 0] != 0].sum()) or _cancelling(account)
    findings = [colour("coloured", floor)] * (not flat)
    findings += ["The record has a trend, which was taken off."] * bool(trend or slope)
    return Estimate(
        frequencies=posterior.mean,
        kappa=posterior.kappa,
        powers=starts,
        gain=gain_of(axis.times, posterior.mean, envelopes, floors / starts, tapered),
        noise_variance=float(floor.mean()),
        converged=True,
        model_fits=flat
        and not (len(slow) or unexplained or shapes[:, 1:].any())
        and len(lines) >= len(account.lines)
        and noise.count == record.count,
        unexplained=unexplained,
        effective_snapshots=noise.count,
        widths=shape.full_width(shapes) * radians,
        envelopes=envelopes,
        wanders=shapes[:, shape.WANDER] * radians,
        spreads=shapes[:, shape.SPREAD] * radians,
        width_std=rows[:, 7] * radians,
        # A prior turns a line about the middle of its energy.
        phases=rows[:, 8]
        - wrap(posterior.mean - shapes[:, 0] * radians)
        * ((0.5 + shape.centre(shapes[:, 1])) * axis.span),
        trend=slow[:, :6],
        tapered=tapered,
        floor=None if flat else drawn(axis, floor, closed=True),
        spectrum=drawn(
            axis, _restored(account, np.vstack((rows, slow)), tapered), lines=posterior.mean
        ),
        findings=tuple(findings),
    )


def _restored(account: Account, rows: Real, tapered: bool) -> Real:
    """The spectrum of the residual with these lines put back, but not their sidelobes, (G,)."""
    (axis,) = account.spectrum.record.axes
    spectrum = (account.spectrum.tapered if tapered else account.spectrum.plain).copy()
    for power, shapes in zip(rows[:, 0], rows[:, 1:6], strict=True):
        reach = int(min(20 + 24 * shape.full_width(shapes), axis.period - 1))
        places = np.rint(2 * shapes[0]) / 2 + np.arange(-reach, reach + 1) / 2
        own = power * len(axis.x) * shape.profile(shapes, places - shapes[0])
        near = axis.point(places)  # what wanders has left its skirts in the residual
        random = shape.is_random(shapes)
        spectrum[near] = np.maximum(spectrum[near], own) if random else spectrum[near] + own
    return spectrum


def _trend(account: Account, sloping: bool) -> list[Fitted]:
    """The lines at 0 or π, if one of them has a shape or turns by less than a quarter."""
    record, trend = account.spectrum.record, []
    fading = _FADING * (not record.real)
    for end in (0, record.periods[0] / 2):
        near = _TREND_CYCLES * record.real
        there = [e for e in account.lines if abs(e.shapes[0, 0] - end) <= near and not e.line.known]
        if (sloping and not end) or any(
            each.widths[0] > fading if each.line.pinned else record.real for each in there
        ):
            trend += there
    return trend


def _rows(lines: list[Fitted], account: Account, skirts: bool = True) -> Real:
    """The row of each line, and then those of their mirror images, (K, 9)."""
    rows = np.reshape([_row(each, account, skirts) for each in lines], (-1, 9))
    paired = [account.spectrum.record.real and not each.line.pinned for each in lines]
    return np.vstack((rows, rows[np.array(paired, bool)] * [1, -1, 1, -1, 1, 1, 1, 1, -1]))


def _row(each: Fitted, account: Account, skirt: bool) -> Real:
    """A line's mean power in this very record, and its shape; the variance of its frequency, and
    the standard deviation of its random width; and its first phase in the first snapshot."""
    record, level = account.spectrum.record, account.noise.level
    energy, weights, shapes = each.line.energy, each.weights, each.shapes
    alone = record.real and each.line.pinned  # it is its own mirror image
    weights = weights.real * 2**0.5 if alone and not each.line.random else weights
    if each.line.random:
        x = record.axes[0].x[:: max(len(record.axes[0].x) // 1024, 1)]
        modes = shape.modes(shapes[0], x) * shape.magnitude(shapes[0], x)
        gram, (points, rest) = modes @ modes.T / len(x), each.skirt
        doubt = gram.diagonal() / (
            1 + energy * gram.diagonal() / account.noise.floor[record.point(shapes[:, 0])]
        )
        share = np.minimum(rest / level[points], 1)
        held = (
            rest
            @ (
                1
                + share
                * (account.spectrum.plain[points] / (level + account.spectrum.leak)[points] - 1)
            )
            / 2
        )
        own = record.transform(record.signal([each]))[:, points]
        held += share @ np.vecdot(own.T, account.spectrum.bins[:, points].T).real
        energy *= np.vdot(weights, gram @ weights).real + doubt.sum()
        energy = max(energy + held * skirt, rest.sum() / 100)
        # The modes can turn, so a narrow line's own mean frequency lies beside theirs.
        even = np.linspace(x.min(), x.max(), 65)
        wave = weights.T @ shape.modes(shapes[0], even) * shape.magnitude(shapes[0], even)
        turns = np.vdot(wave[:, :-1], wave[:, 1:]).imag / (2 * np.pi * np.ptp(x))
        shapes = shapes + np.eye(1, 5) * turns * each.line.energy / energy * (not each.line.pinned)
    elif each.line.known:  # over several snapshots, the noise would add to its power
        energy *= np.vdot(weights, weights).real
        noise = account.noise.level[record.point(shapes[:, 0])] * (1 - 1 / record.count)
        energy = max(energy - float(noise), energy / 1e4, 1e-100)
    else:  # the search leaves the energy only roughly right, and the weights exactly
        energy *= np.vdot(weights, weights).real + 1 / (
            1 + energy / float(level[record.point(shapes[:, 0])])
        )
    first = weights[0, 0] * shape.envelope(shapes[0], record.axes[0].x.min(keepdims=True))[0]
    # Wander and spread trade against each other, so their sum is known better than either.
    widths, variances = shapes[0, shape.WANDER :], each.variances[0, shape.WANDER :]
    blur = shape.full_width(shapes[0] * [0, 0, 0, 1, 1])
    return np.r_[
        energy * (1 + alone) / record.factor.shape[1],
        shapes[0],
        each.variances[0, 0] * (not each.line.pinned),
        blur * np.sqrt(np.abs(variances[widths.argmax()]) + _SHARED**2),
        np.angle(first),
    ]


def _chosen(
    account: Account, lines: list[Fitted], floor: Real, priors: VonMises, most: int, exact: bool
) -> list[Fitted]:
    """The lines that stand highest. An `exact` count is made up from priors, then peaks."""
    record, radians = account.spectrum.record, 2 * np.pi / account.spectrum.record.axes[0].span
    lines = sorted(
        lines,
        key=lambda e: (not e.line.known, -e.line.energy / floor[record.point(e.shapes[:, 0])]),
    )

    def add(frequency: float, pinned: bool = False) -> Fitted:
        nonlocal account
        place = np.array([abs(frequency) if record.real else frequency])
        line = pure(float(account.spectrum.plain[record.point(place)]), place)
        account = with_line(account, line._replace(pinned=pinned))
        return account.lines[-1]

    if exact and priors:
        places = np.array([each.shapes[0, 0] for each in lines]) * radians
        found = VonMises(places, radians**-2)
        expected = ~unclaimed(found, priors)
        missing = priors.mean[unclaimed(priors, found) & ((priors.mean > 0) | (not record.real))]
        first = [e for e, is_expected in zip(lines, expected, strict=True) if is_expected]
        first += [add(mean / radians) for mean in missing[:most]]
        lines = first + [each for each in lines if each not in first]
    ends = [each for each in lines if each.line.pinned]  # of real data, these count once
    lines = [each for each in lines if not each.line.pinned]
    each_counts = 1 + record.real
    if len(ends) + each_counts * len(lines) > most or exact:
        ends = ends if len(ends) == 2 <= most and not most % 2 else ends[: most % each_counts]
    if exact and most % each_counts > len(ends):
        ends = [add(0.0, pinned=True)]
    room = (most - len(ends)) // each_counts
    while exact and len(lines) < room:
        places = record.axes[0].grid
        places = places[
            (np.abs(places) <= record.reach[0]) & (record.beyond(places[:, None]) < 0.5)
        ]
        others = [0, record.periods[0] / 2] * record.real + [e.shapes[0, 0] for e in account.lines]
        gaps = np.abs(record.wrapped((np.abs(places) if record.real else places)[:, None] - others))
        ratios = (account.spectrum.plain / account.noise.level)[record.point(places[:, None])]
        lines.append(add(places[(ratios * gaps.min(axis=1, initial=1) ** 8).argmax()]))
    return ends + lines[:room]


def _sharpened(lines: VonMises, priors: VonMises) -> VonMises:
    if not priors or not lines:
        return lines
    own = assign(lines, priors, len(lines))
    kappa = lines.kappa + own.kappa
    return VonMises(wrap(lines.mean + wrap(own.mean - lines.mean) * own.kappa / kappa), kappa)


def _unexplained(account: Account, lines: float) -> tuple[float, float, float] | None:
    """The band, in radians, with the most power beyond the account; and the share of all such.

    `lines` is the power of those that are neither an offset nor a trend.
    """
    spectrum, noise, record = account.spectrum, account.noise, account.spectrum.record
    (axis,) = record.axes
    points = np.arange(0 if record.real else -axis.span, axis.span)
    shown, level = scipy.ndimage.uniform_filter1d([spectrum.plain[points], noise.level[points]], 9)
    # Chance raises four bins so high in one record of a thousand.
    count = 4 * min(noise.count, 4) * record.density
    limit = scipy.special.gammainccinv(count, 1e-3 / axis.span) / count
    bands, _ = scipy.ndimage.label(
        (shown > limit * level) & (record.beyond(points[:, None] / 2) == 0)
    )
    excess = np.bincount(bands, (shown - level) * (bands > 0)) / len(points)
    if (share := float(excess.sum() / (lines + spectrum.energy / len(axis.x)))) < _NOTICEABLE:
        return None
    worst = bands == excess.argmax()  # of which the leaks at its ends are left off
    band = np.quantile(points[worst], [0.02, 0.98], weights=shown[worst], method="inverted_cdf")
    band = band * (np.pi / axis.span)
    return float(band[0]), float(band[-1]), min(share, 1)


def _cancelling(account: Account) -> tuple[float, float, float] | None:
    """The same, of lines that are so close and so coherent that their powers do not add up."""
    record = account.spectrum.record
    steady = [e for e in account.lines if not (e.line.random or e.line.pinned or e.line.known)]
    places = np.array([each.shapes[0, 0] for each in steady])
    close = (np.abs(places[:, None] - places) < 2).sum(axis=1) > 1
    some = [each for each, is_close in zip(steady, close, strict=True) if is_close]
    apart = sum(each.line.energy * np.linalg.norm(each.weights) ** 2 for each in some)
    excess = abs(apart * (1 + record.real) - np.linalg.norm(record.signal(some)) ** 2)
    if (share := float(excess / np.linalg.norm(record.factor) ** 2)) < _BEAT:
        return None
    loudest = max(some, key=lambda each: each.line.energy).shapes[0, 0]
    low, high = (loudest + np.array([-2, 2])) * (2 * np.pi / record.axes[0].span)
    return low, high, share
