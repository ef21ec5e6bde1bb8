"""How much memory a workbook would take, measured before it is opened.

Calamine unpacks whole parts, fills each sheet's bounding box, and copies a shared string into every
cell that uses it. A small file can make any of the three huge.
"""

import re
import zipfile
from collections.abc import Iterator

import numpy as np
import polars as pl

from hetgp.tables.errors import TableError
from hetgp.tables.options import Limits
from hetgp.tables.values.cells import Integers, mask, not_null, to_floats

_SUBJECT = "Unpacked, the workbook is"
_BLOCK = 2**20
_ATTRIBUTES = r"""(?:\s(?:[^<>"']|"[^"]*"|'[^']*')*|/)?>"""
_TAG = rf"<(?:[\w.-]+:)?(?:row{_ATTRIBUTES}|c{_ATTRIBUTES}(?:\s*<(?:[\w.-]+:)?v>[0-9]+<)?)"
_ADDRESS = r"""\sr\s*=\s*["']([A-Za-z]*)([0-9]+)"""
_BOUNDARY = re.compile(rb"<(?:[\w.-]+:)?(?:row|c|si)[\s/>]")
_STRING_START = re.compile(rb"<(?:[\w.-]+:)?si[\s/>]")
_STRING_COUNT = re.compile(rb"""uniqueCount\s*=\s*["']0*(\d{1,30})""")


def check_unpacked_size(archive: zipfile.ZipFile, limits: Limits) -> None:
    """Raises ValueError, or what zipfile raises, for a damaged file."""
    parts = archive.infolist()
    if not any(part.filename.lower().endswith("workbook.xml") for part in parts):
        raise TableError(
            "The file is a zip archive but not an xlsx workbook. "
            "Unzip it, or save it as xlsx or CSV."
        )
    limits.check_bytes(sum(part.file_size for part in parts), _SUBJECT)
    shared = [part for part in parts if "sharedstrings" in part.filename.lower()]
    sizes = [size for part in shared for size in _string_sizes(archive, part)]
    string_sizes = np.concatenate([*sizes, np.zeros(1, np.int64)])
    for part in parts:
        if part not in shared:
            extent = _Extent(string_sizes)
            for xml in _blocks(archive, part):
                extent.add(xml)
                limits.check_cells(extent.cells)
                limits.check_bytes(extent.text_size, _SUBJECT)


def _blocks(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> Iterator[bytes]:
    """A part's XML, cut just before a row, a cell or a shared string."""
    if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("xlsx is compressed with deflate")
    declared, size = part.file_size, 0
    part.file_size += 1  # or zipfile would stop at the declared size, and hide an excess
    held: list[bytes] = []
    with archive.open(part) as stream:
        while block := stream.read(_BLOCK):
            size += len(block)
            if size > declared:
                raise ValueError("a part is larger than it says")
            if boundary := _BOUNDARY.search(block):
                yield b"".join([*held, block[: boundary.start()]])
                held, block = [], block[boundary.start() :]
            held.append(block)
    yield b"".join(held)


def _string_sizes(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> Iterator[Integers]:
    for xml in _blocks(archive, part):
        claimed = _STRING_COUNT.search(xml)
        if claimed and int(claimed[1]) > part.file_size:
            raise ValueError("more strings are claimed than the part can hold")
        starts = [found.start() for found in _STRING_START.finditer(xml)]
        yield np.diff([*starts, len(xml)]).astype(np.int64)


class _Extent:
    """An upper bound on one sheet. A row or cell with no address follows the one before it."""

    def __init__(self, string_sizes: Integers) -> None:
        self.string_sizes = string_sizes
        self.text_size = 0
        self.filled = 0
        self.last_row = self.last_column = 0.0
        self.bare_rows = self.bare_run = self.longest_bare_run = 0
        self.last_styled_row = self.last_styled_column = 0.0

    @property
    def cells(self) -> int:
        rows, columns = self.last_row, self.last_column
        if self.longest_bare_run:
            rows = self.last_styled_row + self.bare_rows + 1
            columns = self.last_styled_column + self.longest_bare_run
        return int(min(max(self.filled, rows * columns), 1e18))

    def add(self, xml: bytes) -> None:
        if not _BOUNDARY.search(xml):
            return
        tags = pl.Series([xml.decode("latin-1")]).str.extract_all(_TAG).explode().drop_nulls()
        is_row = mask(tags.str.contains(r"^<(?:[\w.-]+:)?row"))
        filled = ~is_row & ~mask(tags.str.ends_with("/>"))  # <c .../> only styles an empty cell
        letters, digits = tags.str.extract_groups(_ADDRESS).struct.unnest()
        rows = np.nan_to_num(to_floats(digits), posinf=1e18)
        self.filled += int(filled.sum())
        self.last_row = max(self.last_row, float(rows[filled].max(initial=0)))
        self.last_column = max(self.last_column, _last_column(letters.filter(pl.Series(filled))))
        self.last_styled_row = max(self.last_styled_row, float(rows.max(initial=0)))
        self.last_styled_column = max(self.last_styled_column, _last_column(letters))
        bare = ~not_null(digits)
        self.bare_rows += int((bare & is_row).sum())
        runs = np.diff(np.flatnonzero(is_row | ~bare), prepend=-1 - self.bare_run, append=len(tags))
        self.bare_run = int(runs[-1]) - 1
        self.longest_bare_run = max(self.longest_bare_run, int(runs.max()) - 1)
        self._add_strings(tags.filter(tags.str.contains(r"""\st\s*=\s*["']s["']""")))

    def _add_strings(self, tags: pl.Series) -> None:
        which = to_floats(tags.str.extract(r">([0-9]+)<$"))
        known = which < len(self.string_sizes)
        self.text_size += int(self.string_sizes[which[known].astype(np.int64)].sum())
        self.text_size += int((~known).sum()) * int(self.string_sizes.max())


def _last_column(letters: pl.Series) -> float:
    names = letters.drop_nulls().unique().str.to_uppercase().to_list()
    number = 0.0
    for letter in max(names, key=lambda name: (len(name), name), default="")[:10]:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number
