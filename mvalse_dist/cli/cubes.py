"""`fit --axes`: the flags of `fit_nd`, and its run."""

import json
from argparse import ArgumentParser, ArgumentTypeError, Namespace

from mvalse_dist.cli import exporting, showing
from mvalse_dist.cli.parsing import integers, names, numbers, places, positive
from mvalse_dist.cubes import fit_nd
from mvalse_dist.cubes.inputs import as_array
from mvalse_dist.cubes.layout import NUMBERS
from mvalse_dist.errors import InputError

_PASSED = "axes", "positions", "order", "max_order", "false_alarm", "layout", "delays", *NUMBERS
_USED = "paths", "variable", "axis_positions", "json", "csv", "level", "plot", "save", "overwrite"


def add_arguments(parser: ArgumentParser) -> None:
    parser.set_defaults(default_of=parser.get_default)
    add = parser.add_argument_group("cubes").add_argument
    add("--axes", type=integers, metavar="0,1,2", help="find lines along these axes at once")
    add("--layout", type=names, metavar="A,B", help="samples, chirps, antennas or subcarriers")
    add("--axis-positions", nargs=2, action="append", metavar=("AXIS", "0..3,7"), help="along one")
    add("--delays", type=numbers, metavar="0,0.5", help="of each antenna, in chirp periods")
    add("--slope", type=positive, metavar="HZ/S", help="of a chirp; with --sample-rate, for metres")
    add("--carrier", type=positive, metavar="HZ", help="with --chirp-period, for speeds")
    add("--chirp-period", type=positive, metavar="S", help="between the chirps of the cube")
    add("--subcarrier-spacing", type=positive, metavar="HZ", help="for delays in nanoseconds")


def check(arguments: Namespace) -> None:
    """Refuse flags that would do nothing."""
    given = [name for name, value in vars(arguments).items() if value != arguments.default_of(name)]
    own = {"layout", "axis_positions", "delays", *NUMBERS} - {"sample_rate", "spacing"}
    for name in given:
        flag = f"--{name.replace('_', '-')}".replace("refine", "no-refine")
        if arguments.axes is None and name in own:
            raise InputError(f"{flag} needs --axes")
        if arguments.axes is not None and name not in _PASSED + _USED:
            raise InputError(f"--axes does not go with {flag}")
    if arguments.axes is not None and len(arguments.paths) > 1:
        raise InputError("--axes takes one file")


def run(arguments: Namespace) -> None:
    options = {name: value for name in _PASSED if (value := getattr(arguments, name)) is not None}
    if given := dict(arguments.axis_positions or ()):
        if arguments.positions or not set(given) <= set(map(str, arguments.axes)):
            raise InputError("--axis-positions takes one of --axes, and replaces --positions")
        try:
            options["positions"] = [places(given.get(str(a), "")) or None for a in arguments.axes]
        except ArgumentTypeError as error:
            raise InputError(f"--axis-positions: {error}") from None
    plain = showing.is_plain(arguments)
    result = fit_nd(as_array(arguments.paths[0], arguments.variable), **options)
    if arguments.save:
        result.save(arguments.save, overwrite=arguments.overwrite)
    if arguments.csv:
        print(exporting.as_csv(result.columns(), True), end="", flush=True)
    else:
        text = result.table(level=arguments.level) if plain else json.dumps(result.to_dict())
        print(text, flush=True)
    if arguments.plot is not None:
        showing.deliver(result.plot(), arguments)
