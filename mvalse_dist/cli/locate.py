"""Find the directions of sources with any array, at one frequency or over a band."""

import json
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

from mvalse_dist.cli import exporting, model, reading, showing, summing
from mvalse_dist.cli.console import Console
from mvalse_dist.cli.parsing import count, names, number, numbers, positive, probability, whole
from mvalse_dist.disk import storage
from mvalse_dist.errors import InputError
from mvalse_dist.limits import MAX_SENSORS
from mvalse_dist.location import locate, positions
from mvalse_dist.options import NOISES
from mvalse_dist.sources import read_recording
from mvalse_dist.sources.arrange import UnclearChannels
from mvalse_dist.sums.covariances import Covariance, as_covariance

WAVES = "wavelength", "band", "speed", "min_speed", "elevation"
_OPTIONS = *WAVES, "order", "max_order", "false_alarm", "noise", "workers"


def add_arguments(parser: ArgumentParser) -> None:
    reading.add_arguments(parser)
    add_array(parser, "--positions", required=True)
    add = parser.add_argument_group("model").add_argument
    add("--order", type=whole, metavar="K", help="the number of sources, if it is known")
    add("--max-order", type=count, metavar="N", help="the most sources to report")
    add("--false-alarm", type=probability, metavar="P", help="the chance of a false one (0.01)")
    add("--noise", choices=NOISES, help="what to learn (auto)")
    add("--gains", metavar="FILE", help="the complex gain of each sensor")
    add("--workers", type=whole, metavar="N", help="read on up to N Ray actors; 0: no Ray")
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object in place of the table")
    add("--plot", nargs="?", const="", metavar="FILE", help="draw the sky, in a window or a file")
    add("--save", metavar="FILE", help="write the result as JSON")
    add("--signals", metavar="FILE", help="write a channel for each source, as .wav or .npy")
    add("--level", type=probability, default=0.95, metavar="P", help="of the intervals (0.95)")
    add("--overwrite", action="store_true", help="replace output files that exist")


def add_array(parser: ArgumentParser, flag: str, required: bool) -> None:
    """Add the flags of `positions_of`, and those of `WAVES`."""
    group = parser.add_argument_group("the array, in metres")
    add = group.add_mutually_exclusive_group(required=required).add_argument
    add(flag, dest="sensors", metavar="FILE", help="a CSV file with x, y and z of each sensor")
    add("--ring", type=_size, metavar="M,RADIUS", help="counter-clockwise, the first on +x")
    add("--line", type=_size, metavar="M,SPACING", help="along +x")
    add = parser.add_argument_group("the waves").add_argument
    add("--band", type=_band, metavar="LOW,HIGH", help="of a recording, in Hz")
    add("--wavelength", type=positive, metavar="METRES", help="of complex snapshots")
    add("--speed", type=positive, metavar="M/S", help="343 in air; if left out, it is estimated")
    add("--min-speed", type=positive, metavar="M/S", help="the least speed to seek")
    add("--elevation", type=number, metavar="DEG", help="of all sources, if it is known")


def run(arguments: Namespace, console: Console) -> None:
    if arguments.save:
        storage.locate(arguments.save).check_writable(overwrite=arguments.overwrite)
    showing.check_plot(arguments)
    options = {name: value for name in _OPTIONS if (value := getattr(arguments, name)) is not None}
    if arguments.gains:
        options["gains"] = model.read_gains(arguments.gains)
    if arguments.band:
        if arguments.frequency is not None:
            raise InputError("--band does not go with --frequency")
        given = reading.options(arguments)
        options["segment"] = given.pop("segment")
        data: Any = as_covariance(arguments.paths) or read_recording(arguments.paths, **given)
    elif arguments.wavelength or (arguments.frequency is not None and arguments.speed):
        try:
            data = summing.open_data(arguments.paths, arguments, console)
        except UnclearChannels:  # with a wavelength, each instant is a snapshot
            arguments.transpose = False
            data = summing.open_data(arguments.paths, arguments, console)
    else:
        raise InputError(
            "give --band LOW,HIGH for a recording, or --frequency and --speed; for complex "
            "snapshots, give --wavelength"
        )
    if arguments.signals:
        if isinstance(data, Covariance):
            raise InputError(f"--signals needs the samples, and {data.label} has only their sums")
        wav = exporting.suits_wav(data)
        exporting.check_signals(arguments.signals, "signals", wav, arguments.overwrite)
    found = locate(data, positions_of(arguments), **options)
    console.notes(found.notes)
    if arguments.save:
        found.save(arguments.save, overwrite=arguments.overwrite)
    text = json.dumps(found.to_dict()) if arguments.json else found.table(level=arguments.level)
    print(text, flush=True)
    if arguments.signals and not found.order:
        console.tell("warning", f"there is no source, so {arguments.signals} was not written")
    elif arguments.signals:
        signals = found.signals(data).T
        exporting.write_signals(signals, found.sample_rate, arguments.signals, arguments.overwrite)
    if arguments.plot is not None:
        showing.deliver(found.plot(level=arguments.level), arguments)


def positions_of(arguments: Namespace) -> Any:
    """The sensors' positions, their file, or None."""
    if arguments.ring:
        return positions.ring(*arguments.ring)
    return positions.line(*arguments.line) if arguments.line else arguments.sensors


def _size(text: str) -> tuple[int, float]:
    if len(parts := names(text)) != 2 or count(parts[0]) > MAX_SENSORS:
        raise ArgumentTypeError(f"expected a count and metres, such as 8,0.05; not {text!r}")
    return count(parts[0]), positive(parts[1])


def _band(text: str) -> list[float]:
    if len(edges := numbers(text)) != 2:
        raise ArgumentTypeError(f"expected two frequencies, such as 300,4000; not {text!r}")
    return edges
