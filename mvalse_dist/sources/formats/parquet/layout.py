"""Where a Parquet schema keeps the samples of a row, and how to get them out of a batch."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Real
from mvalse_dist.sources.options import Options, listed, spell
from mvalse_dist.sources.tables.column import Column, Values, column_of, plain_values
from mvalse_dist.sources.tables.meaning import Meaning, interpret
from mvalse_dist.sources.tables.names import expand, find_pairs
from mvalse_dist.sources.tables.selection import select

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


def find_layout(
    schema: pa.Schema, options: Options, label: str, read_head: Callable[[], Any] = lambda: None
) -> tuple[Layout, Meaning | None]:
    """Lists of numbers are the samples, if there are any; else flat columns are, with a meaning."""
    found = (end for field in schema for end in _ends(field.type, (field.name,), ()))
    leaves = {}
    for index, (path, sizes, kind) in enumerate(found):
        if (dtype := _dtype(kind)) is not None and len(sizes) <= 2:
            leaves[".".join(path)] = Leaf(path, sizes, dtype, index)
    if not leaves:
        columns = listed([f"{field.name}: {field.type}" for field in schema])
        raise InputError(f"{label} has no numbers or lists of numbers; its columns are {columns}")
    names = expand(options.columns, list(leaves), label) if options.columns else list(leaves)
    meaning = None
    if any(leaves[name].sizes for name in names):
        layout = _of_lists({name: leaves[name] for name in names}, options, label)
    else:
        flat = _flat_columns(schema, leaves, read_head())
        meaning = replace(interpret(flat, True, options, label), by_rows=True)
        layout = Layout(
            tuple(leaves[name] for name in meaning.names), meaning.paired, meaning.notes
        )
    used = set(layout.columns)
    if meaning and meaning.axis and not meaning.across(options):
        used |= set(meaning.axis.names)
    if ignored := [name for name in schema.names if name not in used]:
        layout = replace(layout, notes=(*layout.notes, f"columns ignored: {listed(ignored)}"))
    return layout, meaning


def flat_values(table: pa.Table, name: str) -> Values:
    """A column, or a struct's field such as ch0.re, with NaN or NaT for its nulls."""
    while name not in table.column_names and any(map(pa.types.is_struct, table.schema.types)):
        table = table.flatten()
    column = table[name]
    return plain_values(column.cast("float64") if pa.types.is_decimal(column.type) else column)


def _of_lists(leaves: dict[str, Leaf], options: Options, label: str) -> Layout:
    lists = [name for name, leaf in leaves.items() if leaf.sizes]
    if options.time:
        raise InputError(f"time (--time) does not apply to {label}, whose rows are snapshots")
    selection = select([_unseen(n) for n in (leaves if options.columns else lists)], options, label)
    chosen = tuple(leaves[name] for name in selection.names)
    if len(pairs := find_pairs([name for name in leaves if name not in lists])) > 1:
        raise InputError(
            f"{label} has both lists, {listed(lists)}, and flat pairs such as {listed(pairs[0])}; "
            f"name the samples with {spell('columns', 'NAMES')}"
        )
    most = 2 if selection.paired or options.samples == "interleaved" else 1
    if len(chosen) > (most if {len(leaf.sizes) for leaf in chosen} == {1} else 1):
        raise InputError(
            f"{label} has the columns {listed(selection.names)}; expected one list a row, or "
            f"a real and an imaginary one. Choose with {spell('columns', 'NAMES')}"
        )
    return Layout(chosen, selection.paired or len(chosen[0].sizes) == 2, selection.notes)


def _flat_columns(schema: pa.Schema, leaves: dict[str, Leaf], head: Any) -> list[Column]:
    columns = []
    table = None if head is None else pa.table(head)
    for field in schema:
        for path, sizes, _ in _ends(field.type, (field.name,), ()):
            name = ".".join(path)
            if name in leaves and not sizes:
                seen = table and Column(name, "number", partial(flat_values, table, name))
                columns.append(seen or _unseen(name))
        if field.name not in leaves and not pa.types.is_nested(field.type):
            values = flat_values(table, field.name) if table else np.array([], str)
            columns.append(column_of(field.name, values))
    return columns


def _unseen(name: str) -> Column:
    """A column that only its name speaks for: values that count contradict no name."""
    return column_of(name, np.arange(2))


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
            expected, fixed = next(lengths), pa.types.is_fixed_size_list(array.type)
            found = np.array([array.type.list_size]) if fixed else np.diff(array.offsets.to_numpy())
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
