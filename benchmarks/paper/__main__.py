"""Regenerate the figures and the table of the MVALSE paper's section VI."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from benchmarks.paper.experiments import EXPERIMENTS
from benchmarks.paper.report import save_figure, tables
from benchmarks.paper.runner import run_experiment

_FIGURES = Path(__file__).resolve().parents[2] / "docs" / "figures"
_TRIALS = 100
_TRIALS_PER_SPA_TRIAL = 2


def main(arguments: Sequence[str] | None = None) -> None:
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.spa_trials is None:
        options.spa_trials = max(1, options.trials // _TRIALS_PER_SPA_TRIAL)
    if options.trials < 1 or options.spa_trials < 0:
        parser.error("--trials must be at least 1, and --spa-trials at least 0")
    for experiment in EXPERIMENTS:
        if options.only is None or experiment.name in options.only:
            scores = run_experiment(experiment, options.trials, options.spa_trials, options.cache)
            save_figure(experiment, scores, options.output / f"paper-{experiment.name}.png")
            print(tables(experiment, scores), flush=True)


def _parser() -> argparse.ArgumentParser:
    names = [experiment.name for experiment in EXPERIMENTS]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument(
        "--trials", type=int, default=_TRIALS, metavar="N", help="at each point (%(default)s)"
    )
    parser.add_argument(
        "--spa-trials",
        type=int,
        metavar="N",
        help="for SPA, which is slow (half of --trials); 0 leaves it out",
    )
    parser.add_argument(
        "--only", nargs="+", choices=names, metavar="NAME", help="any of: " + ", ".join(names)
    )
    parser.add_argument(
        "--output", type=Path, default=_FIGURES, metavar="DIR", help="for the plots (docs/figures)"
    )
    parser.add_argument(
        "--cache",
        type=Path,
        metavar="DIR",
        help="keep scores here and run only the trials it lacks; empty it when the code changes",
    )
    return parser


if __name__ == "__main__":
    main()
