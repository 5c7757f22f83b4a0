"""Run an experiment's trials, and keep their scores between runs on request."""

import re
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import trange

from benchmarks.paper.experiments import Experiment
from benchmarks.paper.methods import Method
from mvalse_dist.errors import MvalseWarning
from mvalse_dist.model.arrays import Real


def run_experiment(
    experiment: Experiment, n_trials: int, n_slow_trials: int, cache: Path | None
) -> dict[Method, Real]:
    """Each method's scores, (trials, points, fields of `Score`). Trial i has the seed i."""
    counts = {m: n_slow_trials if m.slow else n_trials for m in experiment.methods}
    rows = {method: _load(cache, experiment, method) for method in counts}
    # The matrices are too small for threads, and a fit that warns still counts as it stands.
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=MvalseWarning):
        for seed in trange(max(counts.values()), desc=experiment.name, unit=" trials"):
            trials = [experiment.draw(seed, point) for point in experiment.points]
            for method, count in counts.items():
                if len(rows[method]) == seed < count:
                    rows[method].append(np.array(method.run(trials), dtype=float))
    if cache is not None:
        (cache / experiment.name).mkdir(parents=True, exist_ok=True)
        for method in counts:
            np.save(_path(cache, experiment, method), rows[method])
    return {method: np.array(rows[method][:count]) for method, count in counts.items() if count}


def _load(cache: Path | None, experiment: Experiment, method: Method) -> list[Real]:
    if cache is None or not _path(cache, experiment, method).exists():
        return []
    return list(np.load(_path(cache, experiment, method)))


def _path(cache: Path, experiment: Experiment, method: Method) -> Path:
    return cache / experiment.name / (re.sub(r"\W+", "-", method.label) + ".npy")
