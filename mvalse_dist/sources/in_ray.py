"""Telling Ray's data from any other, without importing Ray or pyarrow."""

import sys
from typing import Any


def is_dataset(data: Any) -> bool:
    """Whether `data` is a `ray.data.Dataset`."""
    return isinstance(data, getattr(sys.modules.get("ray.data"), "Dataset", ()))


def is_in_ray(data: Any) -> bool:
    """Whether `data` is a Dataset, an object reference, or a list that has one."""
    reference = getattr(sys.modules.get("ray"), "ObjectRef", ())
    items = data if isinstance(data, list | tuple) else [data]
    return is_dataset(data) or any(isinstance(item, reference) for item in items)
