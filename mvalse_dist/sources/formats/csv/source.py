"""A text file as a table: its layout from the first lines, and then its body in pieces."""

import bz2
import gzip
import lzma
import re
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.limits import MAX_SENSORS
from mvalse_dist.model.arrays import Complex
from mvalse_dist.sources.arrange import check_shape
from mvalse_dist.sources.files import File
from mvalse_dist.sources.formats.csv.body import Body
from mvalse_dist.sources.formats.csv.labview import as_one_table
from mvalse_dist.sources.formats.csv.layout import Layout, find_layout, is_text
from mvalse_dist.sources.formats.csv.numbers import DecimalMark, is_number, parse
from mvalse_dist.sources.formats.csv.rows import COMMENT, Row, on_one_line, split, split_head
from mvalse_dist.sources.formats.csv.settings import mended, stated_rate
from mvalse_dist.sources.formats.decoding import decode
from mvalse_dist.sources.options import Options, doubt
from mvalse_dist.sources.recording import Opened
from mvalse_dist.sources.tables.column import HEAD_ROWS, Column, Values, column_of
from mvalse_dist.sources.tables.meaning import Meaning, from_values, interpret

_OPTIONS = ("samples", "columns", "time", "skip_rows", "encoding", "decimal")
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open, b"\xfd7z": lzma.open}
# The layout is judged by this many lines: enough that a preamble is the smaller part, and of a
# very wide table no more than it takes.
_MOST_LINES, _FEWEST_LINES, _HEAD_LETTERS = 4 * HEAD_ROWS, 4, 2**17
# In a file of one column, no other cell shows that such a line is no title.
_DAMAGED = re.compile(r"\W*\d\S*|[^\s=:]* ?[+-]?\d+[.,]\d[^\s=:]*( \S+)?")


def open_csv(file: File, options: Options) -> Opened:
    """The numbers of a text file, loaded into memory."""
    options.refuse_others(_OPTIONS, "a CSV file")
    with file.reading("CSV"), file.open() as stream, _unpacked(stream) as content:
        pieces = as_one_table(decode(content, options.encoding, file.name), file.name)
        return open_text(pieces, options, file.name)


def open_text(
    pieces: Iterator[str], options: Options, label: str, separator: str | None = None
) -> Opened:
    """The table in some pieces of text, each of whole lines."""
    first = (options.skip_rows or 0) + 1
    lines, rest = _head(on_one_line(pieces), first - 1)
    rows, separator = split_head(lines, first, separator, options.decimal, label)
    layout = find_layout(rows, label)
    decimal = DecimalMark(options.decimal, separator, label)
    columns = _columns(layout, options.decimal)
    start = layout.rows[0].line
    rate, error = stated_rate(layout, list(filter(COMMENT.match, lines[: start - first])))
    options = _by_name(options, layout)
    meaning = interpret(list(columns.values()), layout.named, options, label, rate)

    places = {column.name: place for place, column in columns.items()}
    axis = meaning.axis.columns if meaning.axis else ()
    numbers = [places[column.name] for column in axis if column.kind == "number"]
    texts = [places[column.name] for column in axis if column.kind != "number"]
    chosen = numbers + [places[name] for name in meaning.names]
    holes = len(chosen if axis and not meaning.across(options) else numbers)
    body = Body(layout, separator, decimal, label, chosen, texts, holes)
    pieces = chain(["\n".join([*lines[start - first :], ""])], rest)
    remarks: list[Row] = []
    numbered = _without_remarks(pieces, start, layout, separator, remarks)
    values, text = _read(body, numbered, partial(_check_length, meaning, options, label))
    if meaning.rate:
        rate, error = mended(meaning.rate, error, len(values))
        meaning = replace(meaning, rate=rate, rate_error=error)
    notes = list(layout.notes)
    if skipped := [row.line for row in layout.above + remarks if row is not layout.header]:
        more = " …" * (len(skipped) > 8)
        notes.append(f"lines that are not data: {', '.join(map(str, skipped[:8]))}{more}")
    if len(layout.names) == 1 and len(body.line_steps) > 1:
        notes.append(doubt(f"blank lines in {label} are skipped; are they missing samples?"))
    for row in layout.above[-1:] + remarks[:1] if len(layout.rows[0].cells) == 1 else ():
        if _DAMAGED.fullmatch(line := " ".join(row.cells)) and not is_number(line):
            found = f"{line!r} on line {row.line} of {label} is left out"
            notes.append(doubt(f"{found}; is it a damaged number?"))
    times, samples = [*values[:, : len(numbers)].real.T, *text.T], values[:, len(numbers) :]
    if samples.dtype.kind == "c" and not samples.imag.any():
        samples = samples.real
    meaning = replace(meaning, notes=(*notes, *meaning.notes))
    return from_values(meaning, samples, times, options, label)


def _unpacked(stream: Any) -> Any:
    unpack = _UNPACKERS.get(stream.read(3), nullcontext)
    stream.seek(0)
    return unpack(stream)


def _head(pieces: Iterator[str], skip: int) -> tuple[list[str], Iterator[str]]:
    """The first lines after those to skip, and the rest of the text."""
    lines: list[str] = []
    for piece in pieces:
        more = piece.split("\n")[:-1]
        lines += more[skip:]
        skip = max(skip - len(more), 0)
        if sum(1 for line in lines if line.strip() and not COMMENT.match(line)) >= _FEWEST_LINES:
            break
    rows = letters = 0
    for count, line in enumerate(lines):
        if rows >= _MOST_LINES or (rows >= _FEWEST_LINES and letters > _HEAD_LETTERS):
            return lines[:count], chain(["\n".join([*lines[count:], ""])], pieces)
        if line.strip() and not COMMENT.match(line):
            rows, letters = rows + 1, letters + len(line)
    return lines, pieces


def _columns(layout: Layout, decimal: str | None) -> dict[int, Column]:
    """The columns by their places. One that is blank has numbers that are all missing."""
    rows, columns = layout.rows[:HEAD_ROWS], {}
    for place, name in enumerate(layout.names):
        unit = layout.units[place] if layout.units else ""
        if place not in layout.numeric and any(is_text(row[place]) for row in rows):
            columns[place] = column_of(name, np.array([row[place] for row in rows]), unit)
        elif place in layout.numeric or (layout.named and name and not is_number(unit)):
            columns[place] = Column(name, "number", partial(_numbers, rows, place, decimal), unit)
    return columns


def _by_name(options: Options, layout: Layout) -> Options:
    """A column can be chosen by its number even if it has a name."""
    if not options.columns or any(name.isdecimal() for name in layout.names):
        return options
    places = {str(place): name for place, name in enumerate(layout.names)}
    return replace(options, columns=[places.get(each, each) for each in options.columns])


def _numbers(rows: list[Row], place: int, decimal: str | None) -> Values:
    """With whichever decimal mark reads more of them; a mark is preferred to grouped thousands."""
    cells = [row[place] for row in rows]
    marks = decimal or (",." if any("," in cell for cell in cells) else ".")
    readings = ([parse(cell, mark) for cell in cells] for mark in marks)
    values = np.array(min(readings, key=lambda numbers: numbers.count(None)), complex)
    return values if values[values == values].imag.any() else values.real


def _without_remarks(
    pieces: Iterator[str], line: int, layout: Layout, separator: str, remarks: list[Row]
) -> Iterator[tuple[str, int]]:
    """Each piece with the number of its first line. What closes the file goes to `remarks`."""
    held = [next(pieces)]
    for piece in pieces:
        if len(held) > 1:  # the last piece could be a part of the remarks alone
            yield held[0], line
            line += held.pop(0).count("\n")
        held.append(piece)
    lines = "".join(held).split("\n")
    while len(lines) > 1:
        rows = split(lines[-1:], line + len(lines) - 1, separator)
        if rows and not layout.is_remark(rows[0]):
            break
        remarks[:0] = rows
        lines.pop()
    yield "\n".join([*lines, ""]), line


def _read(
    body: Body, pieces: Iterator[tuple[str, int]], check: Callable[[int], None]
) -> tuple[Complex, Values]:
    """All numbers and texts. A table that `check` refuses is counted to its end, but not parsed."""
    values, texts, count = np.empty((0, len(body.numbers))), [], 0
    for piece, line in pieces:
        numbers, text = body.read(piece, line)
        values = values.astype(np.result_type(values, numbers), copy=False)
        # Growing in place spares the memory of a second copy.
        values.resize((count + len(numbers), numbers.shape[1]), refcheck=False)
        values[count:] = numbers
        texts.append(text)
        count += len(numbers)
        try:
            check(count)
        except InputError:
            check(count + sum(piece.count("\n") for piece, _ in pieces))
            raise
    return values, np.concatenate(texts)


def _check_length(meaning: Meaning, options: Options, label: str, rows: int) -> None:
    """Refuse more rows than a snapshot can have, unless they can be cut or are snapshots."""
    if rows > MAX_SENSORS and not (meaning.clocked or meaning.by_rows or options.samples):
        check_shape((rows, len(meaning.names)), label, options)
