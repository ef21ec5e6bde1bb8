"""The way in: any file or JSON value to a table. The format is told from the content alone."""

import re
from collections.abc import Sequence
from typing import Any

from hetgp.tables.errors import TableError
from hetgp.tables.files import json_tables
from hetgp.tables.files.decoding import decode, decompress, is_gzip, marked_encoding
from hetgp.tables.files.delimited import split_text
from hetgp.tables.files.json_text import JsonText, to_utf8
from hetgp.tables.files.parquet import read_parquet
from hetgp.tables.files.sections import Expected, check_table_number, read_grid
from hetgp.tables.files.workbook import read_workbook
from hetgp.tables.names import fold
from hetgp.tables.options import DEFAULT_LIMITS, NO_OPTIONS, WHITESPACE, Limits, ReadOptions
from hetgp.tables.table import Source, Table

_UNREAD_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (xls), or one protected by a password",
    b"%PDF-": "a PDF document",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"\x93NUMPY": "a NumPy array",
    b"ARROW1": "an Arrow or Feather file",
    b"\x89HDF": "an HDF5 file",
    b"SQLite format 3": "a SQLite database",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"\xfd7zXZ": "compressed with xz",
    b"BZh91AY": "compressed with bzip2",
    b"\x1f\x8b": "compressed twice",
}
# A header such as "[s],[m]" or a title such as "[Data]" is not JSON.
_JSON_START = re.compile(
    r"""\s*+(?://.*+\s*+)*+(?:\{|\[\s*(?:[\[\]{"'0-9-]|null|true|false|NaN|$))"""
)
_MARKUP_START = re.compile(r"\s*<(?:!doctype|html|\?xml|table)", re.IGNORECASE)
_FENCED = re.compile(r"\s*```\w*[ \t]*(?=\r?\n)")
_REQUEST_KEYS = frozenset({"model", "dataset_id", "x", "data"})


def read_table(
    body: bytes,
    options: ReadOptions | None = None,
    limits: Limits = DEFAULT_LIMITS,
    *,
    expected: Sequence[str] = (),
    usual_table: int | None = None,
) -> Table:
    """Read a file. `expected` holds a model's column names, which help to find the header.

    Of several tables with those names, `usual_table` is taken: the one that the model came from.
    """
    known = Expected(frozenset(map(fold, expected)), usual_table)
    table = _read(body, options or NO_OPTIONS, limits, known)
    return table if expected else table.typed()  # a model brings its own types


def table_from_json(
    data: Any, options: ReadOptions | None = None, limits: Limits = DEFAULT_LIMITS
) -> Table:
    return json_tables.from_data(data, options or NO_OPTIONS, limits, Source(format="json")).typed()


def table_from_arrays(
    x: Any, y: Any = None, options: ReadOptions | None = None, limits: Limits = DEFAULT_LIMITS
) -> Table:
    return json_tables.from_arrays(x, y, options or NO_OPTIONS, limits).typed()


def parse_request(body: bytes, limits: Limits = DEFAULT_LIMITS) -> dict[str, Any] | None:
    """The body as a JSON request, or None if it is a file."""
    body = decompress(body, limits)
    head = body[:4000].decode(marked_encoding(body) or "latin-1", "ignore")
    if not head.lstrip("\ufeff \t\r\n").startswith("{"):
        return None
    document = JsonText(to_utf8(body), limits)
    if document.has_several_values():
        return None
    (value,) = document.values()
    is_request = not _REQUEST_KEYS.isdisjoint(value) and not json_tables.is_pandas_form(value)
    return value if is_request else None


def _read(body: bytes, options: ReadOptions, limits: Limits, expected: Expected) -> Table:
    source = Source(format="xlsx", compression="gzip" if is_gzip(body) else None)
    body = decompress(body, limits)
    if body.startswith(b"PK\x03\x04"):
        return read_workbook(body, source, options, limits, expected)
    if options.sheet is not None:
        raise TableError("`sheet` is set, but the file is not an xlsx workbook. Leave it out.")
    if body.startswith(b"PAR1\x15") or (body.startswith(b"PAR1") and body.endswith(b"PAR1")):
        check_table_number(options, 1)
        return read_parquet(body, source.model_copy(update={"format": "parquet"}), options, limits)
    for magic, what in _UNREAD_FORMATS.items():
        if body.startswith(magic):
            raise TableError(
                f"The file is {what}. Send CSV, JSON, xlsx or Parquet, or gzip of one."
            )
    text, encoding, notes = decode(body, options.encoding)
    source = source.model_copy(update={"encoding": encoding, "notes": notes})
    if fence := _FENCED.match(text):
        text = text[fence.end() :].rstrip().removesuffix("```")
    if _MARKUP_START.match(text):
        raise TableError("The file is a web page or XML. Send CSV, JSON, xlsx or Parquet.")
    if _JSON_START.match(text) and not options.delimiter:
        return _read_json(text.encode(), source, options, limits)
    grid, delimiter = split_text(text, options, limits, expected.names)
    kind = {"\t": "tsv", WHITESPACE: "text"}.get(delimiter, "csv")
    source = source.model_copy(update={"format": kind, "delimiter": delimiter})
    return read_grid(grid, source, options, limits, expected)


def _read_json(body: bytes, source: Source, options: ReadOptions, limits: Limits) -> Table:
    check_table_number(options, 1)
    values = JsonText(body, limits).values()
    source = source.model_copy(update={"format": "jsonl" if len(values) > 1 else "json"})
    data = values if len(values) > 1 else values[0]
    if isinstance(data, dict) and data.keys() <= {"x", "y"} and _is_rows(data.get("x")):
        return json_tables.from_arrays(data["x"], data.get("y"), options, limits)
    if isinstance(data, dict) and data.keys() == {"data"} and isinstance(data["data"], dict):
        data = data["data"]
    return json_tables.from_data(data, options, limits, source)


def _is_rows(value: object) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], list)
