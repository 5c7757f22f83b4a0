"""Where a Parquet schema keeps the samples of a row, and how to get them out of a batch."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Real
from mvalse_dist.sources.formats.columns import check_wide, expand, find_pairs, listed, select
from mvalse_dist.sources.options import Options, spell

_LISTS = (pa.ListType, pa.LargeListType, pa.FixedSizeListType)


@dataclass(frozen=True)
class Leaf:
    """The numbers at the end of a column's structs and lists."""

    path: tuple[str, ...]
    """The column, and the field to take from each struct on the way."""
    sizes: tuple[int | None, ...]
    """The length of each list on the way, where the schema fixes it."""
    dtype: np.dtype[Any]
    index: int
    """Among the file's physical columns."""

    @property
    def name(self) -> str:
        return ".".join(self.path)


@dataclass(frozen=True)
class Layout:
    """The leaves that hold samples. A row is their numbers in turn."""

    leaves: tuple[Leaf, ...]
    paired: bool
    """Whether names or nesting say that those are real and imaginary parts."""
    notes: tuple[str, ...]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(leaf.path[0] for leaf in self.leaves))

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(*{leaf.dtype for leaf in self.leaves})

    def numbers(self, batch: pa.RecordBatch, length: int, label: str, first: int) -> Real:
        """A row of numbers for each row of `batch`, whose lists must have `length` items."""
        parts = [_numbers(batch, leaf, length, label, first) for leaf in self.leaves]
        if len(parts) == 1:
            return parts[0].reshape(len(batch), -1)
        return np.stack(parts, axis=1).reshape(len(batch), -1)

    def first_length(self, batch: pa.RecordBatch) -> int:
        """How many items the first row's list has; 0 if it is null."""
        value, fields = batch.to_pylist()[0], iter(self.leaves[0].path)
        while isinstance(value, dict):
            value = value[next(fields)]
        return len(value or ())


def find_layout(schema: pa.Schema, options: Options, label: str) -> Layout:
    """Lists of numbers are the samples, if there are any; else flat columns are."""
    found = (end for field in schema for end in _ends(field.type, (field.name,), ()))
    leaves = {}
    for index, (path, sizes, kind) in enumerate(found):
        if (dtype := _dtype(kind)) is not None and len(sizes) <= 2:
            leaves[".".join(path)] = Leaf(path, sizes, dtype, index)
    if not leaves:
        columns = listed([f"{field.name}: {field.type}" for field in schema])
        raise InputError(f"{label} has no numbers or lists of numbers; its columns are {columns}")
    names = expand(options.columns, list(leaves), label) if options.columns else list(leaves)
    lists = [name for name in names if leaves[name].sizes]
    selection = select(names if options.columns else lists or names, options, label)
    chosen = tuple(leaves[name] for name in selection.names)
    paired = selection.paired or len(chosen[0].sizes) == 2
    if not lists:
        check_wide(selection, schema.names, options, label)
    elif len(pairs := find_pairs([name for name in names if name not in lists])) > 1:
        raise InputError(
            f"{label} has both lists, {listed(lists)}, and flat pairs such as {listed(pairs[0])}; "
            f"name the samples with {spell('columns', 'NAMES')}"
        )
    else:
        most = 2 if selection.paired or options.samples == "interleaved" else 1
        alike = {len(leaf.sizes) for leaf in chosen} == {1}
        if len(chosen) > (most if alike else 1):
            raise InputError(
                f"{label} has the columns {listed(selection.names)}; expected one list a row, or "
                f"a real and an imaginary one. Choose with {spell('columns', 'NAMES')}"
            )
    used = {leaf.path[0] for leaf in chosen}
    notes = list(selection.notes)
    if ignored := [name for name in schema.names if name not in used]:
        notes.append(f"columns ignored: {listed(ignored)}")
    return Layout(chosen, paired, tuple(notes))


def _ends(
    kind: pa.DataType, path: tuple[str, ...], sizes: tuple[int | None, ...]
) -> Iterator[tuple[tuple[str, ...], tuple[int | None, ...], pa.DataType]]:
    """Every physical column under `kind`, in the file's order."""
    kind = getattr(kind, "storage_type", kind)  # tensors are lists underneath
    if pa.types.is_map(kind):
        for field in (kind.key_field, kind.item_field):
            yield from ((path, sizes, pa.null()) for _ in _ends(field.type, path, sizes))
    elif isinstance(kind, _LISTS):
        yield from _ends(kind.value_type, path, (*sizes, getattr(kind, "list_size", None)))
    elif pa.types.is_struct(kind):
        for field in kind:
            yield from _ends(field.type, (*path, field.name), sizes)
    else:
        yield path, sizes, kind


def _dtype(kind: pa.DataType) -> np.dtype[Any] | None:
    if pa.types.is_decimal(kind):
        return np.dtype(float)
    if pa.types.is_floating(kind):
        return np.dtype(f"f{kind.byte_width}")
    return np.dtype(str(kind)) if pa.types.is_integer(kind) else None


def _numbers(batch: pa.RecordBatch, leaf: Leaf, length: int, label: str, first: int) -> Real:
    """Walk down to a leaf, refusing nulls and lists of the wrong length on the way."""
    array, fields = batch.column(leaf.path[0]), iter(leaf.path[1:])
    lengths = iter((length, 2))  # a list within a list is a real and an imaginary part

    def row(bad: Any) -> str:
        index = int(np.argmax(bad)) // (len(array) // len(batch))
        return f"row {first + index} (counting from 0) of column {leaf.name!r}"

    while True:
        array = getattr(array, "storage", array)
        if array.null_count:
            raise InputError(
                f"{label} has a null in {row(array.is_null().to_numpy(zero_copy_only=False))}; "
                "drop or fill the rows with missing values"
            )
        if pa.types.is_struct(array.type):
            array = array.field(next(fields))
        elif isinstance(array.type, _LISTS):
            expected, found = next(lengths), _lengths(array)
            if (bad := found != expected).all() and not first:
                raise InputError(
                    f"{label} differs in width: the lists of column {leaf.name!r} have "
                    f"{found[0]:,} items, where the other files or columns call for {expected:,}"
                )
            if bad.any():
                raise InputError(
                    f"{label} is ragged: a list in {row(bad)} has {found[bad][0]:,} items where "
                    f"{expected:,} were expected; every snapshot must be as long"
                )
            array = array.flatten()
        else:
            return (array.cast("float64") if pa.types.is_decimal(array.type) else array).to_numpy()


def _lengths(lists: pa.Array) -> Real:
    if pa.types.is_fixed_size_list(lists.type):
        return np.array([lists.type.list_size])
    return np.diff(lists.offsets.to_numpy())
