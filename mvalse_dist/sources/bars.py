"""Error bars: a standard deviation for each sample of a record."""

from typing import Any

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.sources.sliceable import Sliceable

_WIDEST_RANGE = 1e8  # the squares of wider ones drown in rounding


def with_errors(source: Sliceable, given: Any) -> Sliceable:
    """`given` is in the order of the input's own rows, and follows them where they were moved."""
    if hasattr(source, "per_frame") or len(getattr(source, "parts", ())) > 1:
        raise InputError(
            f"errors (--errors) needs one record in one piece, and {source.label} is several"
        )
    rows, total = source.origins or (np.arange(source.n_sensors), source.n_sensors)
    errors = np.squeeze(given)
    if errors.dtype.kind not in "iuf" or errors.shape != (total,):
        raise InputError(
            f"errors must be the name of a column, or one number for each of the {total:,} samples "
            f"of {source.label}; got shape {errors.shape} and dtype {errors.dtype}"
        )
    errors = errors[rows].astype(float)
    if not (usable := np.isfinite(errors) & (errors > 0)).all():
        raise InputError(
            f"errors must be positive and finite; that of sample {rows[usable.argmin()]:,} "
            f"(counting from 0) is {errors[usable.argmin()]}"
        )
    if errors.max() > _WIDEST_RANGE * errors.min():
        errors = errors.clip(max=_WIDEST_RANGE * errors.min())
    return source.replace(errors=errors).noting("each sample is weighed by its error")
