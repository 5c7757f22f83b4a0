"""Results as a table, as JSON and as a picture."""

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mvalse_dist.cli import exporting
from mvalse_dist.cli.parsing import positive, probability
from mvalse_dist.disk.atomic import atomic_path, check_writable
from mvalse_dist.errors import InputError
from mvalse_dist.extras import import_extra
from mvalse_dist.result import Result
from mvalse_dist.result.columns import NAMES, columns
from mvalse_dist.result.plots import plot_tracks
from mvalse_dist.result.table import as_text, by_channel

_WINDOW = ""
_MOST_CHANNELS = 16


def add_arguments(parser: ArgumentParser) -> Any:
    """Add the flags of `show` and `plot`; return their group."""
    group = parser.add_argument_group("output")
    add = group.add_argument
    add("--json", action="store_true", help="print one JSON object in place of the table")
    add("--brief", action="store_true", help="print a short one, with the rows of the table")
    add("--csv", action="store_true", help="print those rows as CSV")
    add(
        "--plot",
        nargs="?",
        const=_WINDOW,
        metavar="FILE",
        help="draw the lines, in a window or to a .png, .svg or .pdf",
    )
    add("--spacing", type=positive, metavar="D", help="sensor spacing in wavelengths, for angles")
    add("--sign", type=int, choices=(1, -1), default=1, help="in theta = sign 2 pi D sin(angle)")
    add("--level", type=probability, default=0.95, metavar="P", help="of the intervals (0.95)")
    add("--overwrite", action="store_true", help="replace output files that exist")
    return group


def is_plain(arguments: Namespace) -> bool:
    """Whether the output is for people, and not for programs."""
    if arguments.csv and (arguments.json or arguments.brief):
        raise InputError("--csv does not go with --json or --brief")
    return not (arguments.json or arguments.brief or arguments.csv)


def show(
    result: Result, arguments: Namespace, source: Any = None, group: int | None = None
) -> None:
    """Print a result, and each line on each channel if `source` has a few that are named."""
    names = getattr(source, "channels", ())
    names = names if result.order and len(names) <= _MOST_CHANNELS else ()
    if is_plain(arguments):
        tables = by_channel(result.shapes(source), names) if names else []
        text = "\n".join([result.table(**_units(arguments)), *map(as_text, tables)])
    elif arguments.brief or arguments.csv:
        table = columns(result, arguments.spacing, arguments.sign)
        table |= exporting.channel_columns(result.shapes(source), names) if names else {}
        if group is not None:  # all groups have the same columns
            count = len(table["line"])
            kept = {name: table.get(name, np.full(count, np.nan)) for name in NAMES}
            table = {"group": np.full(count, group)} | (kept if arguments.csv else table)
        brief = exporting.as_brief(result, table) + "\n"
        print(brief if arguments.brief else exporting.as_csv(table, not group), end="", flush=True)
        return
    else:
        text = json.dumps(result.to_dict())
    print(text, flush=True)


def check_plot(arguments: Namespace) -> None:
    """Refuse before the fit a plot that would fail after it."""
    if arguments.plot is None:
        return
    pyplot = import_extra("matplotlib.pyplot", "plot", "--plot")
    if arguments.plot != _WINDOW:
        check_writable(arguments.plot, overwrite=arguments.overwrite)
        pyplot.switch_backend("agg")
    canvas = pyplot.figure().canvas
    pyplot.close()
    if arguments.plot == _WINDOW:
        if not canvas.required_interactive_framework:
            raise InputError("there is no display for --plot; name a file, as in --plot lines.png")
    elif Path(arguments.plot).suffix[1:].lower() not in canvas.get_supported_filetypes():
        raise InputError(f"--plot takes a picture such as lines.png or .pdf, not {arguments.plot}")


def plot(results: Result | Sequence[Result], arguments: Namespace) -> None:
    """Draw a result, or the tracks of several, if that was asked for."""
    if arguments.plot is None:
        return
    units = _units(arguments)
    axes = results.plot(**units) if isinstance(results, Result) else plot_tracks(results, **units)
    deliver(axes, arguments)


def deliver(axes: Any, arguments: Namespace) -> None:
    """Show a picture in a window, or write it to its file."""
    from matplotlib import pyplot

    if arguments.plot == _WINDOW:
        pyplot.show()
    else:
        with atomic_path(arguments.plot, overwrite=arguments.overwrite) as temporary:
            axes.figure.savefig(temporary, dpi=150)
    pyplot.close(axes.figure)


def _units(arguments: Namespace) -> dict[str, Any]:
    return {"spacing": arguments.spacing, "sign": arguments.sign, "level": arguments.level}
