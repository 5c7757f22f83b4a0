"""Names for the array types in signatures. Shapes are given in docstrings."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

# NumPy's stubs widen most arithmetic, so these name the intent and leave the dtype open.
Complex: TypeAlias = NDArray[Any]
Real: TypeAlias = NDArray[Any]
Integer: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[Any]
