"""The flags that shape the estimate: the options of `fit`."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

import numpy as np

from mvalse_dist.cli.parsing import count, names, number, places, probability, whole
from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Complex
from mvalse_dist.model.von_mises import VonMises
from mvalse_dist.sources import read

_OPTIONS = (
    "band",
    "refine",
    "order",
    "max_order",
    "false_alarm",
    "positions",
    "noise",
    "spacing",
    "known",
    "prior",
    "point_estimates",
    "tol",
    "max_iter",
)


def add_arguments(parser: ArgumentParser) -> Any:
    """Add the flags of `options`; return their group."""
    group = parser.add_argument_group("model")
    add = group.add_argument
    add("--no-refine", dest="refine", action="store_false", help="the published algorithm alone")
    add("--order", type=whole, metavar="K", help="the number of lines, if it is known")
    add("--max-order", type=count, metavar="N", help="the most lines to look for")
    add("--known", type=names, metavar="F,...", help="frequencies to measure, however faint")
    add("--false-alarm", type=probability, metavar="P", help="the chance of a false line (0.01)")
    add("--positions", type=places, metavar="0..3,7.5", help="of the sensors, in spacings")
    add("--noise", choices=("auto", "white", "unequal", "coloured"), help="what to learn (auto)")
    add("--gains", metavar="FILE", help="of the sensors, as calibrate writes them")
    add("--prior", type=_prior, metavar="MEAN:KAPPA,...", help="von Mises priors, in radians")
    add("--point-estimates", action="store_true", help="take frequencies as certain (VALSE-pt)")
    add("--tol", type=number, metavar="X", help="the change at which to stop (1e-5)")
    add("--max-iter", type=count, metavar="N", help="the most iterations (200)")
    return group


def options(arguments: Namespace) -> dict[str, Any]:
    """Keyword arguments for `fit`; what was not given keeps the default there."""
    given = {
        name: value for name in _OPTIONS if (value := getattr(arguments, name, None)) is not None
    }
    return given | ({"gains": read_gains(arguments.gains)} if arguments.gains else {})


def read_gains(path: str) -> Complex:
    """One number a sensor, from a file."""
    source = read(path, transpose=False)
    if 1 not in (source.n_sensors, source.n_snapshots):
        raise InputError(
            f"--gains takes one number a sensor, but {source.label} is {source.n_sensors:,} × "
            f"{source.n_snapshots:,}; make the file with mvalse-dist calibrate"
        )
    return np.hstack([block.values for block in source.blocks()]).ravel()


def _prior(text: str) -> VonMises:
    try:
        means, kappas = zip(*(map(float, item.split(":")) for item in names(text)), strict=True)
        return VonMises(means, kappas)
    except ValueError:
        raise ArgumentTypeError(
            f"expected MEAN:KAPPA pairs with KAPPA from 0, such as 0.5:1e4,-1:1e4; not {text!r}"
        ) from None
