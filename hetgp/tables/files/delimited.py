"""Splitting CSV, TSV and whitespace-separated text into a grid of cells."""

import csv
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from hetgp.tables.errors import TableError
from hetgp.tables.files.delimiters import Delimiter, find_delimiter
from hetgp.tables.files.grid import SPARE_ROWS, Grid
from hetgp.tables.files.header import is_comment
from hetgp.tables.files.preamble import Body, without_preamble
from hetgp.tables.options import WHITESPACE, Limits, ReadOptions
from hetgp.tables.values.cells import PADDING, Cells, Integers, mask

_BLOCK = 2**20  # characters; no single call holds the interpreter for long
_SEP_LINE = re.compile(r'"?sep=([^\w"\n])"?[,;\t ]*\n', re.IGNORECASE)


@dataclass(frozen=True)
class _Lines:
    text: str
    first: int  # the number of its first line
    keep_empty: bool


@dataclass(frozen=True)
class _Records:
    """A run of records, with their fields end to end."""

    fields: pl.Series
    widths: Integers
    lines: Integers


class _NeedsFullParser(Exception):
    """A quoted field holds a delimiter, a quote or a line break."""


def split_text(
    text: str, options: ReadOptions, limits: Limits, expected: Collection[str]
) -> tuple[Grid, str]:
    """The cells, and the delimiter that parted them."""
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Twice the limit allows for a blank line after every row; the exact count comes later.
    limits.check_shape(text.count("\n") // 2, spare_rows=SPARE_ROWS + (options.skip_rows or 0))
    if declared := _SEP_LINE.match(text):
        text = text[declared.end() - 1 :]
        mark = WHITESPACE if declared[1] == " " else declared[1]
        options = options.model_copy(update={"delimiter": options.delimiter or mark})
    skipped = min(options.skip_rows or 0, text.count("\n") + 1)
    if skipped:
        text = "".join(text.split("\n", skipped)[skipped:])
    body = without_preamble(text) if options.skip_rows is None else Body(text)
    text = body.text
    delimiter = find_delimiter(text, options, expected)
    keep_empty = bool(expected) and not delimiter.field_pattern  # they may be rows to predict
    lines = _Lines(text.rstrip("\n \x1a") if keep_empty else text, skipped + 1, keep_empty)
    try:
        grid = _collect(_split_simply(lines, delimiter, limits), delimiter, limits)
    except _NeedsFullParser:
        grid = _collect(_split_quoted(lines, delimiter), delimiter, limits)
    has_quotes = '\n"' in text[:_BLOCK]
    return replace(grid, has_quotes=has_quotes, notes=body.notes, units=body.units), delimiter.name


def _blocks(text: str) -> Iterator[str]:
    """Whole lines, without the last line end."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK)
        end = len(text) if end < 0 else end
        if end - start > 16 * _BLOCK:
            raise TableError("A line is over 15 MB long. Put each row on a line of its own.")
        yield text[start:end]
        start = end + 1


def _split_simply(source: _Lines, delimiter: Delimiter, limits: Limits) -> Iterator[_Records]:
    first_line = source.first
    nothing = PADDING if delimiter.field_pattern else PADDING + delimiter.name
    for block in _blocks(source.text):
        lines = pl.Series([block]).str.split("\n").explode()
        numbers = np.arange(first_line, first_line + len(lines))
        first_line += len(lines)
        filled = (lines.str.strip_chars(nothing) != "") | source.keep_empty
        lines = lines.filter(filled)
        if lines.is_empty():
            continue
        if delimiter.field_pattern:
            records = lines.str.extract_all(delimiter.field_pattern)
        else:
            records = lines.str.split(delimiter.name)
        widths = records.list.len().to_numpy().astype(np.int64)
        limits.check_shape(columns=int(widths.max()))
        fields = records.explode()
        if '"' in block:
            fields = _unquote(fields, delimiter)
        yield _Records(fields, widths, numbers[mask(filled)])


def _unquote(fields: pl.Series, delimiter: Delimiter) -> pl.Series:
    fields = fields.str.strip_chars(" ")
    opened = fields.str.starts_with('"')
    closed = fields.str.contains(r'^"(?:[^"]|"")*"$')
    if not delimiter.field_pattern and (opened & ~closed).any():
        raise _NeedsFullParser
    inside = fields.str.strip_prefix('"').str.strip_suffix('"')
    return inside.str.replace_all('""', '"', literal=True).zip_with(closed, fields)


def _split_quoted(source: _Lines, delimiter: Delimiter) -> Iterator[_Records]:
    fields: list[str] = []
    widths: list[int] = []
    lines: list[int] = []
    for line, record in _quoted_records(source.text, delimiter, source.first):
        if not any(record) and not source.keep_empty:
            continue
        fields += record or [""]
        widths.append(len(record) or 1)
        lines.append(line)
        if len(fields) > 100_000:
            yield _Records(pl.Series(fields), np.array(widths), np.array(lines))
            fields, widths, lines = [], [], []
    if fields:
        yield _Records(pl.Series(fields), np.array(widths), np.array(lines))


def _quoted_records(text: str, delimiter: Delimiter, line: int) -> Iterator[tuple[int, list[str]]]:
    mark = re.escape(delimiter.name)
    field = rf'(?: *+"(?:[^"]|"")*+" *+|(?! *")[^{mark}\n]*+)'
    well_formed = re.compile(rf"{field}(?:{mark}{field})*+\n")
    pending: list[str] = []

    def feed() -> Iterator[str]:
        for block in _blocks(text):
            for raw in block.split("\n"):
                starts_comment = not pending and is_comment(raw)
                pending.append((raw.replace('"', "") if starts_comment else raw) + "\n")
                yield pending[-1]
        pending.append("")  # seen only by a record that is still open

    try:
        for record in csv.reader(feed(), delimiter=delimiter.name, skipinitialspace=True):
            # The parser is lenient: a stray quote would swallow the rows below without a word.
            if len(pending) > 1 and not well_formed.fullmatch("".join(pending)):
                raise csv.Error
            yield line, record
            line += len(pending)
            pending.clear()
    except csv.Error as error:
        raise TableError(
            f"Line {line} opens a quote that is not closed where the field ends. "
            'Close it, and write a quote inside a field as "".',
            row=line,
        ) from error


def _collect(runs: Iterator[_Records], delimiter: Delimiter, limits: Limits) -> Grid:
    """Each run is parted into columns as it comes, so that no cell is held twice."""
    pieces: list[list[pl.Series]] = []  # by column
    lines: list[Integers] = []
    widths: list[Integers] = []
    rows = 0
    for run in runs:
        width = max(len(pieces), int(run.widths.max()))
        limits.check_shape(rows + len(run.widths), width, spare_rows=SPARE_ROWS)
        pieces += [[run.fields.clear(rows)] for _ in range(width - len(pieces))]
        for position, column in enumerate(pieces):
            column.append(Cells.of_text(_column(run, position)).trimmed().text)
        lines.append(run.lines)
        widths.append(run.widths)
        rows += len(run.widths)
    if not rows:
        raise TableError("The file is empty.")
    columns = [Cells.of_text(pl.concat(pieces.pop(0), rechunk=True)) for _ in range(len(pieces))]
    return Grid(columns, np.concatenate(lines), np.concatenate(widths), delimiter.name)


def _column(run: _Records, position: int) -> pl.Series:
    places = pl.Series(np.cumsum(run.widths) - run.widths + position)
    short = run.widths <= position
    return run.fields.gather(places.set(pl.Series(short), None) if short.any() else places)
