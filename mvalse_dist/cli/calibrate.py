"""Find each sensor's gain from one source at a known angle, for fit --gains."""

import io
import os
from argparse import ArgumentParser, Namespace

import numpy as np

from mvalse_dist.api import covariance
from mvalse_dist.calibration import calibrate
from mvalse_dist.cli import reading, summing
from mvalse_dist.cli.console import Console
from mvalse_dist.cli.parsing import number, places, positive
from mvalse_dist.disk.storage import locate
from mvalse_dist.errors import InputError

_HEADER_BYTES = 4096


def add_arguments(parser: ArgumentParser) -> None:
    reading.add_arguments(parser)
    parser.add_argument("out", metavar="OUT", help="the .npy file to write the gains to")
    add = parser.add_argument_group("the source and the array").add_argument
    add("--angle", type=number, required=True, metavar="DEG", help="from broadside")
    add("--spacing", type=positive, default=0.5, metavar="D", help="in wavelengths (0.5)")
    add("--sign", type=int, choices=(1, -1), default=1, help="in theta = sign 2 pi D sin(angle)")
    add("--positions", type=places, metavar="0..3,7.5", help="of the sensors, in spacings")
    summing.add_arguments(parser)
    parser.add_argument("--overwrite", action="store_true", help="replace OUT if it exists")


def run(arguments: Namespace, console: Console) -> None:
    out = locate(arguments.out)
    if not out.path.endswith(".npy"):
        raise InputError(f"the gains are written as a .npy file; {out} is named otherwise")
    out.check_writable(overwrite=arguments.overwrite)
    data = summing.open_data(arguments.paths, arguments, console)
    if os.path.isfile(out.path) and os.path.getsize(out.path) > 16 * data.n_sensors + _HEADER_BYTES:
        raise InputError(f"will not replace {out}: it is too large to be gains. Is OUT missing?")
    gains = calibrate(
        covariance(data, **summing.options(arguments)),
        **{name: getattr(arguments, name) for name in ("angle", "spacing", "sign", "positions")},
    )
    content = io.BytesIO()
    np.save(content, gains)
    out.write(content.getvalue(), overwrite=arguments.overwrite)
    print("sensor  gain (dB)  phase (°)")
    for sensor, gain in enumerate(gains):
        print(f"{sensor:6}  {20 * np.log10(abs(gain)):z9.2f}  {np.angle(gain, deg=True):z9.1f}")
    print(f"Wrote the gains to {out}", flush=True)
