"""How stored numbers become samples."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Complex

INT24 = {
    "<": np.dtype([("low", "u1"), ("high", "<i2")]),
    ">": np.dtype([("high", ">i2"), ("low", "u1")]),
}
"""Three bytes in either order, for which NumPy has no type."""


@dataclass(frozen=True)
class Encoding:
    """The type of each stored number, and what it means."""

    stored: np.dtype[Any]
    paired: bool = False
    """Whether a sample is two numbers in turn: its real and its imaginary part."""
    full_scale: bool = False
    """Whether integers stand for the range from −1 to 1, as a converter's do."""

    @property
    def size(self) -> int:
        """Bytes a sample."""
        return self.stored.itemsize * (2 if self.paired else 1)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The dtype of the samples."""
        return np.result_type(self._part, np.complex64) if self.paired else self._part

    @property
    def quantum(self) -> float | None:
        """See `Source.quantum`."""
        if self.stored.kind not in "iu" or self.stored.itemsize > 2:
            return None
        if self.full_scale:
            return 2.0 ** (1 - 8 * self.stored.itemsize)
        return 1.0 if np.can_cast(self.stored, np.int16) else None

    def decode(self, numbers: Complex) -> Complex:
        """Samples from rows of numbers: a view, where they are native floats in C order."""
        if self.stored.names:
            numbers = numbers["high"] * np.float32(256) + numbers["low"]
        values = numbers.astype(self._part, order="C", copy=False)
        if self.full_scale and self.stored.kind not in "fc":
            half = 2.0 ** (8 * self.stored.itemsize - 1)
            values = values / half - (1 if self.stored.kind == "u" else 0)
        return values.view(self.dtype)

    @property
    def _part(self) -> np.dtype[Any]:
        return np.result_type(np.float32 if self.stored.names else self.stored, np.float32)


def count_pairs(count: int, dtype: np.dtype[Any], label: str) -> int:
    """How many samples a row of `count` interleaved numbers holds."""
    if dtype.kind == "c":
        raise InputError(f"{label} is complex already; leave out samples (--samples)")
    if count % 2:
        raise InputError(
            f"{label} has {count:,} numbers a row, which cannot be interleaved real and "
            "imaginary parts"
        )
    return count // 2
