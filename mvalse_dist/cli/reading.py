"""The flags that say how to read the input: the options of `read`."""

import re
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from dataclasses import fields
from typing import Any

from mvalse_dist.cli.parsing import count, integers, names, number, positive, whole
from mvalse_dist.sources.formats.registry import FORMATS
from mvalse_dist.sources.options import Options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", metavar="PATH", help="a file, folder, glob or URI")
    add = parser.add_argument_group("input").add_argument
    add(
        "--transpose",
        action=BooleanOptionalAction,
        help="swap sensors and snapshots; --no-transpose confirms a shape that looks wrong, and "
        "reads one file for each antenna as one array",
    )
    add("--segment", type=count, metavar="N", help="cut a recording into snapshots of N samples")
    add(
        "--frequency",
        type=number,
        metavar="HZ",
        help="reduce a multichannel recording to snapshots at this frequency, for directions",
    )
    add("--sample-rate", type=positive, metavar="HZ", help="samples a second; lines are then in Hz")
    add("--channels", type=_channels, metavar="0,2..5", help="of a recording: numbers or names")
    add("--samples", choices=("real", "interleaved"), help="what plain numbers stand for")
    add("--columns", type=names, metavar="A,B", help="a table's columns: names or patterns")
    add("--time", metavar="NAME", help="the column or variable that holds the times")
    add(
        "--no-time",
        dest="time",
        action="store_const",
        const=False,
        help="take the rows as evenly spaced, whatever their times",
    )
    add("--time-unit", metavar="UNIT", help="of times that are plain numbers: ms, s, day, ...")
    add("--errors", metavar="NAME", help="the column of error bars, to weigh each sample by")
    add("--variable", metavar="NAME", help="a .npz, .mat or HDF5 array; a TDMS group; a sheet")
    add("--dtype", metavar="TYPE", help="the sample type of a raw recording: cf32, ci16, cu8, ...")
    add("--n-channels", type=count, metavar="N", help="how many channels take turns in it")
    add(
        "--skip-rows", type=whole, metavar="N", help="lines to pass over at the start of a CSV file"
    )
    add("--encoding", metavar="NAME", help="the character encoding of a CSV file")
    add("--decimal", choices=(".", ","), metavar="MARK", help="its decimal mark: . or ,")
    add("--format", choices=FORMATS, help="where the extension does not tell")
    add("--start", metavar="N|TIME", help="where to begin: samples, snapshots, or a time as 90s")
    add("--stop", metavar="N|TIME", help="where to end, likewise")


def options(arguments: Namespace) -> dict[str, Any]:
    """Keyword arguments for `read`."""
    return {field.name: getattr(arguments, field.name) for field in fields(Options)}


def _channels(text: str) -> list[int | str]:
    channels: list[int | str] = []
    for item in names(text):
        channels += integers(item) if re.fullmatch(r"\d+(\.\.\d+)?", item) else [item]
    return channels
