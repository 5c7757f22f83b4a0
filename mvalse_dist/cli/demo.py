"""Find three simulated sources, two of them closer than the beam is wide."""

import math
from argparse import ArgumentParser, Namespace

import numpy as np

from mvalse_dist.api import fit
from mvalse_dist.cli import showing
from mvalse_dist.cli.console import Console
from mvalse_dist.cli.parsing import whole
from mvalse_dist.simulate import Simulation

_ANGLES = (-20.0, 10.0, 12.0)
_SENSORS, _SNAPSHOTS, _SNR = 32, 20_000, -5


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--workers", type=whole, default=0, metavar="N", help="up to N Ray actors")
    showing.add_arguments(parser)
    parser.set_defaults(spacing=0.5)


def run(arguments: Namespace, console: Console) -> None:
    showing.check_plot(arguments)
    frequencies = arguments.sign * 2 * np.pi * arguments.spacing * np.sin(np.radians(_ANGLES))
    if showing.is_plain(arguments):
        beam = math.degrees(1 / (_SENSORS * arguments.spacing))
        print(
            f"Simulated: sources at {', '.join(f'{angle:g}°' for angle in _ANGLES)}, each "
            f"{-_SNR} dB under the noise, seen by {_SENSORS} sensors whose beam is {beam:.1f}° "
            "wide.\nThe fit is told neither how many there are nor how strong the noise is.\n",
            flush=True,
        )
    data = Simulation(frequencies, _SENSORS, _SNAPSHOTS, snr=_SNR)
    result = fit(data, workers=arguments.workers, spacing=arguments.spacing)
    showing.show(result, arguments)
    showing.plot(result, arguments)
