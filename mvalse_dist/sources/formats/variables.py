"""Choosing the array in a file that holds several."""

import math
from collections.abc import Mapping, Sequence

from mvalse_dist.errors import InputError
from mvalse_dist.sources.arrange import check_shape
from mvalse_dist.sources.array import matrix_shape
from mvalse_dist.sources.formats.columns import listed
from mvalse_dist.sources.options import Options, spell


def choose_variable(shapes: Mapping[str, Sequence[int]], options: Options, label: str) -> str:
    """The one that the user named, or the only one that is no scalar, or the one called Y."""
    arrays = [name for name, shape in shapes.items() if math.prod(shape) > 1]
    name = options.variable or (arrays[0] if len(arrays) == 1 else "Y")
    if name not in shapes:
        found = listed([f"{name}: {' × '.join(map(str, shapes[name]))}" for name in arrays])
        if options.variable:
            raise InputError(f"{label} has no numeric array {name!r}; it has {found}")
        if not arrays:
            raise InputError(
                f"{label} holds no numeric array; cells, structs, sparse matrices and pickled "
                "objects are not read"
            )
        raise InputError(
            f"{label} holds several arrays, {found}; choose with {spell('variable', 'NAME')}"
        )
    shape = matrix_shape(shapes[name], f"{name} in {label}")
    if options.samples != "interleaved":  # which changes the shape
        check_shape(shape, f"{name} in {label}", options)
    return name
