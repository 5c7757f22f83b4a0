"""The paper's experiments: their scenes, their metrics, and one trial of each."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.paper import methods
from benchmarks.paper.experiments import EXPERIMENTS
from benchmarks.paper.metrics import Answer, paired_frequencies, score
from benchmarks.paper.runner import run_experiment
from benchmarks.paper.scenes import grid_trial
from mvalse_dist.baselines import spa
from mvalse_dist.model.steering import distance


def run_command(*arguments):
    return subprocess.check_output(
        [sys.executable, "-m", "benchmarks.paper", "--trials", "1", *arguments],
        cwd=Path(__file__).parents[2],
        encoding="utf-8",
    )


def test_the_command_makes_every_figure_and_the_table(tmp_path):
    output = run_command("--spa-trials", "0", "--output", tmp_path)
    for experiment in EXPERIMENTS:
        assert (tmp_path / f"paper-{experiment.name}.png").read_bytes().startswith(b"\x89PNG")
        assert experiment.title in output
        for method in experiment.methods:
            assert (f"| {method.label} |" in output) != method.slow
    assert output.count("Order overestimated") == 2


def test_one_experiment_runs_alone(tmp_path):
    output = run_command("--only", "snr", "--output", tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["paper-snr.png"]
    assert "| SPA, K known |" in output


def test_scenes_have_the_stated_snr_and_separation():
    trials = [grid_trial(seed, 20, 8, 4) for seed in range(100)]
    signal = sum(np.linalg.norm(trial.signal) ** 2 for trial in trials)
    noise = sum(np.linalg.norm(trial.data - trial.signal) ** 2 for trial in trials)
    assert 10 * np.log10(signal / noise) == pytest.approx(4, abs=0.1)
    for trial in trials:
        assert distance(trial.frequencies, np.roll(trial.frequencies, 1)).min() > 2 * np.pi / 20
        assert distance(trial.frequencies[:, None], trial.prior.mean).min(axis=1).max() < 0.05


@pytest.mark.parametrize(
    ("found", "confidence", "expected"),
    [
        ([-3.1, -1.0, 0.5], [1, 1, 1], [-1.0, 0.5, -3.1]),
        ([-1.0, 0.5, 0.9, 3.0], [9, 1, 9, 9], [-1.0, 0.9, 3.0]),
        ([-1.0, 3.0], [1, 1], [-1.0, 0.0, 3.0]),
        ([], [], [0.0, 0.0, 0.0]),
    ],
    ids=["across pi", "too many", "too few", "none"],
)
def test_frequencies_are_paired_by_the_papers_rules(found, confidence, expected):
    truth = np.array([-1.0, 0.5, 3.1])
    assert paired_frequencies(truth, np.array(found), np.array(confidence)).tolist() == expected


def test_the_spa_curve_is_the_public_spa():
    trial = grid_trial(0, 12, 4, 10)
    estimate = spa(trial.data)
    answer = Answer(estimate.frequencies, estimate.powers, estimate.reconstruct(trial.data))
    (curve_score,) = methods.spa(order_known=False).run([trial])
    np.testing.assert_allclose(curve_score, score(trial, answer, order_known=False))


def test_a_cache_adds_only_the_missing_trials(tmp_path):
    runs = []

    def counted(trials):
        runs.append(trials)
        return methods.nomp().run(trials)

    method = replace(methods.nomp(), run=counted)
    experiment = replace(EXPERIMENTS[0], methods=[method])
    run_experiment(experiment, 2, 0, tmp_path)
    extended = run_experiment(experiment, 3, 0, tmp_path)
    assert len(runs) == 3
    np.testing.assert_array_equal(extended[method], run_experiment(experiment, 3, 0, None)[method])
