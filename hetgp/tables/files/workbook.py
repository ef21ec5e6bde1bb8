"""Reading a sheet of an xlsx workbook."""

import io
import zipfile
import zlib
from collections.abc import Collection
from itertools import islice

import numpy as np
import polars as pl
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from hetgp.tables.errors import TableError, list_names, quote
from hetgp.tables.files.grid import SPARE_ROWS, Grid
from hetgp.tables.files.header import is_value
from hetgp.tables.files.sections import Expected, read_grid
from hetgp.tables.files.workbook_size import check_unpacked_size
from hetgp.tables.names import fold, match
from hetgp.tables.options import Limits, ReadOptions
from hetgp.tables.table import Source, Table
from hetgp.tables.values.cells import Cells

_DAMAGED = "The workbook is damaged, or protected by a password. Save it again as xlsx or CSV."
_FAULTS = (
    *(CalamineError, zipfile.BadZipFile, zlib.error),
    *(ValueError, OverflowError, OSError, EOFError, RuntimeError),
)
_BATCH_ROWS = 5_000


def read_workbook(
    body: bytes, source: Source, options: ReadOptions, limits: Limits, expected: Expected
) -> Table:
    try:
        with zipfile.ZipFile(io.BytesIO(body)) as archive:
            check_unpacked_size(archive, limits)
        with CalamineWorkbook.from_filelike(io.BytesIO(body)) as workbook:
            name, notes = _choose_sheet(workbook, options.sheet, expected.names)
            grid = _read_sheet(workbook, name, options.skip_rows or 0, limits)
    except TableError:
        raise
    except BaseException as error:
        # A panic in the Rust reader is a BaseException whose class cannot be imported.
        is_panic = type(error).__name__ == "PanicException"
        if is_panic or isinstance(error, _FAULTS):
            raise TableError(_DAMAGED) from error
        raise
    source = source.model_copy(update={"sheet": name, "notes": notes})
    return read_grid(grid, source, options, limits, expected)


def _choose_sheet(
    workbook: CalamineWorkbook, wanted: str | int | None, expected: Collection[str]
) -> tuple[str, tuple[str, ...]]:
    sheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if wanted is not None:
        return _named_sheet(wanted, names), ()
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible] or names
    if not visible:
        raise TableError("The workbook has no sheet of cells.")
    if len(visible) == 1:
        return visible[0], ()
    ranks = {name: _rank(workbook, name, expected) for name in visible}
    best = [name for name in visible if ranks[name] == max(ranks.values())]
    if len(best) > 1 and any(ranks[best[0]]):
        raise TableError(
            f"The workbook has tables on several sheets: {list_names(best)}. "
            "Set `sheet` to the one to read."
        )
    others = list_names([name for name in visible if name != best[0]])
    return best[0], (f"Read the sheet {quote(best[0])}, not {others}. `sheet` picks another.",)


def _named_sheet(wanted: str | int, names: list[str]) -> str:
    positions = {str(number): name for number, name in enumerate(names, start=1)}
    if isinstance(wanted, str) and (found := match([wanted], names)):
        return names[found[wanted]]
    if str(wanted) in positions:
        return positions[str(wanted)]
    if str(wanted) in names:
        return str(wanted)
    raise TableError(
        f"The workbook has no sheet {quote(wanted)}. Set `sheet` to one of {list_names(names)}, "
        "or to a position from 1."
    )


def _rank(workbook: CalamineWorkbook, name: str, expected: Collection[str]) -> tuple[bool, ...]:
    """Whether a sheet has the expected names, rows of values, and anything at all."""
    sheet = workbook.get_sheet_by_name(name)
    if sheet.start is None:
        return False, False, False, False
    rows = [[str(c) for c in row if c != ""] for row in islice(sheet.iter_rows(), SPARE_ROWS)]
    rows = [row for row in rows if row][:100]
    named = any(fold(cell) in expected for row in rows for cell in row) if expected else False
    valued = [row for row in rows if any(map(is_value, row))]
    is_table = sum(len(row) > 1 for row in valued) >= max(2, len(rows) / 2)
    return named, is_table, bool(valued), bool(rows)


def _read_sheet(workbook: CalamineWorkbook, name: str, skip: int, limits: Limits) -> Grid:
    sheet = workbook.get_sheet_by_name(name)
    if sheet.start is None:
        raise TableError(f"The sheet {quote(name)} is empty.")
    limits.check_shape(sheet.height - skip, sheet.width, spare_rows=SPARE_ROWS)
    rows = islice(sheet.iter_rows(), skip, None)  # they start at the sheet's first row
    batches: list[list[Cells]] = []
    # Cells end to end: a list kept for each row would set off full garbage collections.
    while batch := [None if c == "" else c for row in islice(rows, _BATCH_ROWS) for c in row]:
        batches.append([Cells.of_values(batch[i :: sheet.width]) for i in range(sheet.width)])
    cells = [
        Cells(pl.concat([p.text for p in parts]), np.concatenate([p.numbers for p in parts]))
        for parts in zip(*batches, strict=True)
    ]
    height = len(cells[0]) if cells else 0
    return Grid([column.trimmed() for column in cells], np.arange(height) + skip + 1)
