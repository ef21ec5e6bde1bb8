import datetime as dt
import io

import openpyxl
import pytest

from hetgp.tables import ReadOptions, read_table


@pytest.fixture
def read():
    """Read text or bytes, with options as keywords."""

    def read(content, **options):
        body = content.encode() if isinstance(content, str) else content
        return read_table(body, ReadOptions(**options))

    return read


@pytest.fixture
def values(read):
    """A file's columns as the reader understood them. A column's problem is raised."""

    def values(content, **options):
        table = read(content, **options)
        for column in table.columns:
            column.check()
        rows = table.describe(preview=table.rows)["preview"]
        return {name: [row[name] for row in rows] for name in table.names}

    return values


@pytest.fixture(scope="session")
def workbook():
    """An xlsx file from sheet names and their rows."""

    def workbook(sheets, mac_dates=False):
        book = openpyxl.Workbook()
        book.remove(book.active)
        if mac_dates:
            book.epoch = dt.datetime(1904, 1, 1)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        body = io.BytesIO()
        book.save(body)
        return body.getvalue()

    return workbook
