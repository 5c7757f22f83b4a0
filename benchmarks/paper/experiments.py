"""What each experiment sweeps, and which methods and metrics it shows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from benchmarks.paper import methods
from benchmarks.paper.methods import Method
from benchmarks.paper.metrics import (
    ANGLE_RMSE,
    FREQUENCY_NMSE,
    OVERESTIMATES,
    RIGHT_ORDER,
    SIGNAL_NMSE,
    Metric,
)
from benchmarks.paper.scenes import Trial, direction_trial, grid_trial, uniform_trial


@dataclass(frozen=True)
class Experiment:
    name: str
    title: str
    axis: str
    points: Sequence[int]
    draw: Callable[[int, int], Trial]  # from a seed and a point
    methods: Sequence[Method]
    plotted: Sequence[Metric] = (SIGNAL_NMSE, RIGHT_ORDER, FREQUENCY_NMSE)
    only_tabulated: Sequence[Metric] = ()


_BOTH = (False, True)
_GROUPS = (1, 4, 8)
_SNAPSHOTS = (1, 3, 5, 7, 10, 15)
_BATCH_METHODS = (
    *(methods.mvalse(refine=refine, prior=prior) for refine in _BOTH for prior in _BOTH),
    methods.nomp(),
    methods.spa(order_known=False),
    methods.spa(order_known=True),
    methods.spa(order_known=True, window=12),
    methods.bound(),
)

EXPERIMENTS = (
    Experiment(
        name="snr",
        title="By SNR: M = 20, L = 8",
        axis="SNR (dB)",
        points=(-6, -3, 0, 3, 6, 10, 15),
        draw=lambda seed, snr: grid_trial(seed, 20, 8, snr),
        methods=_BATCH_METHODS,
    ),
    Experiment(
        name="snapshots-text",
        title="By snapshots, as in the text: M = 20, 4 dB",
        axis="Snapshots L",
        points=_SNAPSHOTS,
        draw=lambda seed, n_snapshots: grid_trial(seed, 20, n_snapshots, 4),
        methods=_BATCH_METHODS,
        only_tabulated=(OVERESTIMATES,),
    ),
    Experiment(
        name="snapshots-caption",
        title="By snapshots, as in the caption: M = 30, 0 dB",
        axis="Snapshots L",
        points=_SNAPSHOTS,
        draw=lambda seed, n_snapshots: grid_trial(seed, 30, n_snapshots, 0),
        methods=_BATCH_METHODS,
        only_tabulated=(OVERESTIMATES,),
    ),
    Experiment(
        name="sensors",
        title="By sensors: L = 8, 0 dB",
        axis="Sensors M",
        points=(12, 16, 20, 25, 30, 40),
        draw=lambda seed, n_sensors: grid_trial(seed, n_sensors, 8, 0),
        methods=_BATCH_METHODS,
    ),
    Experiment(
        name="sequential-snr",
        title="Sequential, in G groups, by SNR: M = 20, L = 8",
        axis="SNR (dB)",
        points=(-5, 0, 5, 10, 15),
        draw=lambda seed, snr: uniform_trial(seed, 20, 8, snr),
        methods=(
            *(methods.sequential(refine=r, n_groups=g) for r in _BOTH for g in _GROUPS),
            methods.bound(),
        ),
    ),
    Experiment(
        name="sequential-arrival",
        title="Sequential, as 8 snapshots arrive in G groups: M = 20, 10 dB",
        axis="Snapshots so far",
        points=range(1, 9),
        draw=lambda seed, arrived: uniform_trial(seed, 20, 8, 10).first(arrived),
        methods=(
            *(methods.sequential_on_arrival(refine=r, n_groups=g) for r in _BOTH for g in _GROUPS),
            methods.bound(),
        ),
        plotted=(FREQUENCY_NMSE,),
        only_tabulated=(RIGHT_ORDER,),
    ),
    Experiment(
        name="doa",
        title="Directions 5°, 9° and 70°: M = 40, L = 20",
        axis="SNR (dB)",
        points=(-12, -10, -8, -6, 0, 10, 15, 20),
        draw=lambda seed, snr: direction_trial(seed, 40, 20, snr),
        methods=(
            *(
                methods.mvalse(refine=refine, prior=prior, order_known=order_known)
                for refine in _BOTH
                for order_known in _BOTH
                for prior in _BOTH
            ),
            methods.epuma(),
            methods.root_music(),
            methods.bound(),
        ),
        plotted=(ANGLE_RMSE,),
        only_tabulated=(RIGHT_ORDER,),
    ),
)
