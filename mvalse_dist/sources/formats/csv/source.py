"""From a table to snapshots: which columns are samples, and which way they run."""

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.sources.array import ArraySource, is_covariance
from mvalse_dist.sources.files import File
from mvalse_dist.sources.formats.columns import (
    SENSOR_WORDS,
    Selection,
    check_wide,
    expand,
    family,
    listed,
    select,
)
from mvalse_dist.sources.formats.csv.numbers import parse
from mvalse_dist.sources.formats.csv.rows import split
from mvalse_dist.sources.formats.csv.table import Table, find_table
from mvalse_dist.sources.formats.decoding import decode
from mvalse_dist.sources.memory import from_array
from mvalse_dist.sources.options import Options, doubt, spell
from mvalse_dist.sources.sliceable import Sliceable

_SNAPSHOT_WORDS = {"snapshot", "snap", "segment", "frame", "trial", "run"}
_MIN_AXIS_ROWS = 4


def open_csv(file: File, options: Options) -> Sliceable:
    """The numbers of a text file, loaded into memory."""
    options.refuse_others(("samples", "columns", "encoding", "decimal"), "a CSV file")
    with file.reading("CSV"), file.open() as stream:
        text = decode(stream.read(), options.encoding, file.name)
        rows, separator = split(text, options.decimal, file.name)
    table = find_table(rows, file.name)
    selection = _select(table, options)
    decimal = options.decimal or table.decimal(selection.names, separator)
    values = table.values(selection.names, decimal)
    if selection.paired and values.dtype.kind == "c":
        raise InputError(f"{file.name} has complex numbers in its real and imaginary columns")
    samples = "interleaved" if selection.paired else options.samples
    values = from_array(values, file.name, Options(samples=samples)).load()

    notes = [*table.notes, *selection.notes]
    if values.dtype.kind != "c" and not samples and values.shape[1] % 2 == 0:
        notes.append(
            "the numbers are read as real samples; if the columns are real and imaginary parts in "
            f"turn, say {spell('samples', 'interleaved')}"
        )
    hints = set(family(selection.names[0])) if table.header else {"snapshot"}
    by_rows = (selection.paired or hints & SENSOR_WORDS) and not hints & _SNAPSHOT_WORDS
    by_rows = by_rows and not is_covariance(values)
    if min(values.shape) > 1 and options.transpose is None and not options.segment:
        note = (
            f"each {'row' if by_rows else 'column'} is read as a snapshot; for the other way, "
            f"use {spell('transpose', True)}"
        )
        sure = by_rows or hints & _SNAPSHOT_WORDS or options.frequency is not None
        notes.append(note if sure else doubt(note))
    return ArraySource(values.T if by_rows else values, file.name).noting(*notes)


def _select(table: Table, options: Options) -> Selection:
    names, notes = list(table.columns), []
    if not options.columns and _starts_with_axis(table):
        note = f"column {names.pop(0)!r} rises evenly, so it is left out as a time or an index"
        notes.append(note if table.header else doubt(f"{note}; see {spell('columns', 'NAMES')}"))
    if not table.header:
        chosen = expand(options.columns, names, table.label) if options.columns else names
        return Selection(tuple(chosen), False, tuple(notes))
    selection = select(names, options, table.label)
    check_wide(selection, table.header, options, table.label)
    if ignored := sorted(set(names) - set(selection.names), key=table.columns.__getitem__):
        notes.append(f"columns ignored: {listed(ignored)}")
    return Selection(selection.names, selection.paired, (*notes, *selection.notes))


def _starts_with_axis(table: Table) -> bool:
    names = list(table.columns)
    if len(names) < 2 or len(table.rows) < _MIN_AXIS_ROWS:
        return False
    if table.header and any(family(name) == family(names[0]) for name in names[1:]):
        return False
    return _rises_evenly(table, names[0]) and not _rises_evenly(table, names[1])


def _rises_evenly(table: Table, name: str) -> bool:
    cells = [row[table.columns[name]].replace(",", ".") for row in table.rows]
    steps = np.diff(np.array([parse(cell, ".") for cell in cells], complex))
    return bool(steps[0].real > 0 and np.allclose(steps, steps[0].real, rtol=0.01, atol=0))
