"""How a noise is put in words."""

import numpy as np

from mvalse_dist.model.arrays import Real


def colour(name: str, floor: Real) -> str:
    """The sentence for a noise that is correlated between the rows."""
    if floor.max() < 1.1 * floor.min():
        return f"The noise is {name}, but its floor is nearly flat."
    return f"The noise is {name}: its floor spans {decibels(floor.max() / floor.min())}."


def decibels(ratio: float) -> str:
    """A ratio of powers, to a precision that suits its size."""
    level = 10 * np.log10(ratio)
    return f"{level:.{0 if level >= 2 else 1}f} dB"
