"""An experiment's scores as a figure and as Markdown tables."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.paper.experiments import Experiment
from benchmarks.paper.methods import Method
from benchmarks.paper.metrics import Metric
from mvalse_dist.model.arrays import Real


def save_figure(experiment: Experiment, scores: dict[Method, Real], path: Path) -> None:
    """One panel for each plotted metric, and one legend for all."""
    n_panels = len(experiment.plotted)
    figure = Figure(figsize=(max(8.5, 2.4 + 3.6 * n_panels), 4.4), layout="constrained")
    points = np.array(experiment.points)
    legend = {}
    panels = figure.subplots(1, n_panels, squeeze=False)[0]
    for axes, metric in zip(panels, experiment.plotted, strict=True):
        for method, values in _curves(metric, scores):
            shown = ~np.isnan(values)
            (legend[method],) = axes.plot(
                points[shown],
                values[shown],
                method.line,
                color=method.color,
                linewidth=1.2,
                markerfacecolor="none",
            )
        axes.set(xlabel=experiment.axis, ylabel=metric.label, xticks=points)
        axes.set_yscale("log" if metric.logarithmic else "linear")
        axes.grid(alpha=0.3)
    figure.legend(
        [legend[method] for method in scores],
        [method.label for method in scores],
        loc="outside right center",
        frameon=False,
        handlelength=3,
    )
    figure.suptitle(f"{experiment.title} ({_trial_counts(scores)})")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=80)


def tables(experiment: Experiment, scores: dict[Method, Real]) -> str:
    """A table for each metric, with a row for each method that it applies to."""
    lines = [f"## {experiment.title} ({_trial_counts(scores)})"]
    for metric in (*experiment.plotted, *experiment.only_tabulated):
        lines += ["", metric.label, "", _row(experiment.axis, *map(str, experiment.points))]
        lines.append(_row("---", *["---:"] * len(experiment.points)))
        for method, values in _curves(metric, scores):
            cells = ("" if np.isnan(v) else format(v, metric.number_format) for v in values)
            lines.append(_row(method.label, *cells))
    return "\n".join(lines) + "\n"


def _curves(metric: Metric, scores: dict[Method, Real]) -> Iterator[tuple[Method, Real]]:
    for method, method_scores in scores.items():
        values = metric.of(method_scores)
        if not np.isnan(values).all():
            yield method, values


def _trial_counts(scores: dict[Method, Real]) -> str:
    counts = {method.slow: len(method_scores) for method, method_scores in scores.items()}
    return f"{counts[False]} trials" + (f", {counts[True]} for SPA" if True in counts else "")


def _row(*cells: str) -> str:
    return "| " + " | ".join(cells) + " |"
