"""Follow lines or sources that move, come and go, window by window."""

from argparse import ArgumentParser, Namespace
from typing import Any

from mvalse_dist.cli import locate, model, reading, showing
from mvalse_dist.cli.console import Console
from mvalse_dist.cli.parsing import positive, whole
from mvalse_dist.disk import storage
from mvalse_dist.tracking import track

_OWN = "window", "hop", "silence", "snapshot_rate", "sign", "workers", "checkpoint"


def add_arguments(parser: ArgumentParser) -> None:
    reading.add_arguments(parser)
    add = parser.add_argument_group("windows: samples, snapshots, or a time as 0.5s").add_argument
    add("--window", required=True, metavar="N|TIME", help="how much to fit at once")
    add("--hop", metavar="N|TIME", help="from one window to the next (a window)")
    add("--silence", metavar="N|TIME", help="the longest that a track outlasts (five windows)")
    add("--snapshot-rate", type=positive, metavar="HZ", help="gives times to those of a store")
    model.add_arguments(parser)
    locate.add_array(parser, "--sensors", required=False)
    add = parser.add_argument_group("how to run").add_argument
    add("--workers", type=whole, metavar="N", help="fit on up to N CPUs of Ray; 0: no Ray")
    add("--checkpoint", metavar="DIR", help="keep the lines here, and fit only what is new")
    add = parser.add_argument_group("output").add_argument
    add("--plot", nargs="?", const="", metavar="FILE", help="draw the tracks over a waterfall")
    add("--save", metavar="FILE", help="write each track in each window, as Parquet")
    add("--spacing", type=positive, metavar="D", help="sensor spacing in wavelengths, for angles")
    add("--sign", type=int, choices=(1, -1), help="in theta = sign 2 pi D sin(angle)")
    add("--overwrite", action="store_true", help="replace output files that exist")


def run(arguments: Namespace, console: Console) -> None:
    if arguments.save:
        storage.locate(arguments.save).check_writable(overwrite=arguments.overwrite)
    showing.check_plot(arguments)
    given: dict[str, Any] = {name: getattr(arguments, name) for name in (*_OWN, *locate.WAVES)}
    given |= reading.options(arguments) | model.options(arguments)
    for name, default in ("refine", True), ("point_estimates", False):  # `locate` has neither
        if given[name] == default:
            del given[name]
    given["sensors"] = locate.positions_of(arguments)
    tracks = track(arguments.paths, **{k: v for k, v in given.items() if v is not None})
    console.notes(tracks.notes)
    if arguments.save:
        tracks.save(arguments.save, overwrite=arguments.overwrite)
    print(tracks, flush=True)
    if arguments.plot is not None:
        showing.deliver(tracks.plot(), arguments)
