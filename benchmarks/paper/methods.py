"""The curves of the figures: each runs one method along a sweep."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from benchmarks.paper.metrics import Answer, Score, bound_score, score
from benchmarks.paper.scenes import ORDER, Trial
from mvalse_dist import baselines, fit, fit_sequential
from mvalse_dist.baselines.covariance_fit import fit_toeplitz_covariance, toeplitz_frequencies
from mvalse_dist.baselines.estimate import least_squares_estimate
from mvalse_dist.baselines.subspace import snapshot_factor
from mvalse_dist.model.arrays import Complex


@dataclass(frozen=True)
class Method:
    """A curve. `run` takes one seed's trials, one for each point of the sweep."""

    label: str
    run: Callable[[Sequence[Trial]], list[Score]]
    color: str
    line: str  # a Matplotlib format: marker and dashes
    slow: bool = False


def mvalse(*, refine: bool, prior: bool = False, order_known: bool = False) -> Method:
    def answer(trial: Trial) -> Answer:
        result = fit(
            trial.data,
            refine=refine,
            order=ORDER if order_known else None,
            max_order=trial.max_order,
            prior=trial.prior if prior else None,
        )
        return Answer(result.frequencies, result.kappa, result.reconstruct(trial.data))

    label = _name(refine) + (", prior" if prior else "") + (", K known" if order_known else "")
    line = ("s" if order_known else "o") + ("--" if prior else "-")
    return Method(label, _at_each_point(answer, order_known), _color(refine), line)


def sequential(*, refine: bool, n_groups: int) -> Method:
    """Seq-MVALSE's answer after its last group."""

    def answer(trial: Trial) -> Answer:
        return _answers_by_group(trial, refine, n_groups)[-1]

    return _sequential_curve(_at_each_point(answer, order_known=False), refine, n_groups)


def sequential_on_arrival(*, refine: bool, n_groups: int) -> Method:
    """Seq-MVALSE's answer after each group, for a sweep whose last point holds all snapshots."""

    def run(trials: Sequence[Trial]) -> list[Score]:
        answers = {a.signal.shape: a for a in _answers_by_group(trials[-1], refine, n_groups)}
        return [
            score(trial, answers[trial.data.shape], order_known=False)
            if trial.data.shape in answers
            else Score()
            for trial in trials
        ]

    return _sequential_curve(run, refine, n_groups)


def nomp() -> Method:
    """NOMP, told the true noise variance that its stopping rule needs."""

    def answer(trial: Trial) -> Answer:
        return _answer(baselines.nomp(trial.data, noise_variance=trial.noise_variance), trial)

    return Method("NOMP", _at_each_point(answer, order_known=False), "#009E73", "^-")


def spa(*, order_known: bool, window: int | None = None) -> Method:
    """`baselines.spa` in its two steps, so that its curves share one semidefinite programme."""

    def answer(trial: Trial) -> Answer:
        order = ORDER if order_known else None
        frequencies = toeplitz_frequencies(_spa_fit(trial), order, window or len(trial.data))
        return _answer(least_squares_estimate(frequencies, snapshot_factor(trial.data)), trial)

    label = "SPA" + (", K known" if order_known else "") + (f", window {window}" if window else "")
    line = ("s" if order_known else "v") + (":" if window else "-")
    return Method(label, _at_each_point(answer, order_known), "#CC79A7", line, slow=True)


def epuma() -> Method:
    def answer(trial: Trial) -> Answer:
        return _answer(baselines.epuma(trial.data, order=ORDER, forward_backward=True), trial)

    return Method("EPUMA, K known", _at_each_point(answer, order_known=True), "#009E73", "s-")


def root_music() -> Method:
    def answer(trial: Trial) -> Answer:
        return _answer(baselines.root_music(trial.data, order=ORDER, forward_backward=True), trial)

    return Method("root-MUSIC, K known", _at_each_point(answer, order_known=True), "#CC79A7", "s-")


def bound() -> Method:
    return Method("CRB", lambda trials: [bound_score(trial) for trial in trials], "black", "-")


def _at_each_point(
    answer: Callable[[Trial], Answer], order_known: bool
) -> Callable[[Sequence[Trial]], list[Score]]:
    return lambda trials: [score(trial, answer(trial), order_known=order_known) for trial in trials]


def _answer(estimate: baselines.Estimate, trial: Trial) -> Answer:
    return Answer(estimate.frequencies, estimate.powers, estimate.reconstruct(trial.data))


@lru_cache(maxsize=32)
def _spa_fit(trial: Trial) -> Complex:
    return fit_toeplitz_covariance(snapshot_factor(trial.data))


def _answers_by_group(trial: Trial, refine: bool, n_groups: int) -> list[Answer]:
    """Each group is reconstructed when it arrives, and is not visited again."""
    groups = np.split(trial.data, n_groups, axis=1)
    results = fit_sequential(groups, refine=refine, max_order=trial.max_order)
    pieces, answers = [], []
    for group, result in zip(groups, results, strict=True):
        pieces.append(result.reconstruct(group))
        answers.append(Answer(result.frequencies, result.kappa, np.hstack(pieces)))
    return answers


def _sequential_curve(
    run: Callable[[Sequence[Trial]], list[Score]], refine: bool, n_groups: int
) -> Method:
    line = {1: "o-", 4: "s--", 8: "^:"}[n_groups]
    return Method(f"{_name(refine)}, G = {n_groups}", run, _color(refine), line)


def _name(refine: bool) -> str:
    return "default" if refine else "MVALSE"


def _color(refine: bool) -> str:
    return "#D55E00" if refine else "#0072B2"
