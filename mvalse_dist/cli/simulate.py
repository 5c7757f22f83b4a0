"""Write a Parquet store of simulated snapshots, of any size."""

from argparse import ArgumentParser, Namespace

import numpy as np

from mvalse_dist.cli import writing
from mvalse_dist.cli.console import Console
from mvalse_dist.cli.parsing import count, number, numbers, whole
from mvalse_dist.model.steering import wrap
from mvalse_dist.simulate import Simulation


def add_arguments(parser: ArgumentParser) -> None:
    scene = parser.add_argument_group("scene")
    add = scene.add_argument
    add("-M", "--sensors", type=count, default=64, metavar="M", help="samples a snapshot (64)")
    add("-L", "--snapshots", type=count, default=100_000, metavar="L", help="such as 1e7 (1e5)")
    add("--snr", type=number, default=0.0, metavar="DB", help="of each line at one sensor (0)")
    add("--seed", type=whole, default=0, metavar="N", help="the same seed gives the same data (0)")
    add("--dtype", choices=("complex64", "complex128"), default="complex64", help="(complex64)")
    add = scene.add_mutually_exclusive_group().add_argument
    add(
        "--frequencies",
        type=numbers,
        default=[-1.0, 0.5, 2.0],
        metavar="RAD,...",
        help="the lines, in radians a sample (-1,0.5,2)",
    )
    add("--angles", type=numbers, metavar="DEG,...", help="or directions, at half a wavelength")
    writing.add_arguments(parser)


def run(arguments: Namespace, console: Console) -> None:
    frequencies = np.array(arguments.frequencies)
    if arguments.angles is not None:
        frequencies = np.pi * np.sin(np.radians(arguments.angles))
    simulation = Simulation(
        frequencies,
        arguments.sensors,
        arguments.snapshots,
        snr=arguments.snr,
        seed=arguments.seed,
        dtype=arguments.dtype,
    )
    writing.write(simulation, arguments)
    truth = ", ".join(f"{value:.6g}" for value in np.sort(wrap(frequencies))) or "none"
    print(f"Lines (rad): {truth}. Noise variance {simulation.noise_variance:.4g}.", flush=True)
