import gzip
import io
import json
import tracemalloc
import zipfile

import polars as pl
import pytest

from hetgp.tables import (
    Encoding,
    Limits,
    TableError,
    TooLargeError,
    encode_json,
    parse_json,
    read_table,
    training_data,
    update_data,
)

MEGABYTE = Limits(max_bytes=2**20)


def parquet(columns):
    body = io.BytesIO()
    pl.DataFrame(columns).write_parquet(body)
    return body.getvalue()


@pytest.fixture
def sheet_of(workbook):
    """A workbook whose sheet holds this XML, with one shared string."""

    def sheet_of(rows, shared="a"):
        body = io.BytesIO()
        parts = {
            "xl/worksheets/sheet1.xml": f"<worksheet><sheetData>{rows}</sheetData></worksheet>",
            "xl/sharedStrings.xml": f"<sst><si><t>{shared}</t></si></sst>",
        }
        with (
            zipfile.ZipFile(io.BytesIO(workbook({"S": [["a"]]}))) as plain,
            zipfile.ZipFile(body, "w", zipfile.ZIP_DEFLATED) as archive,
        ):
            for name in {*plain.namelist(), *parts}:
                archive.writestr(name, parts.get(name) or plain.read(name))
        return body.getvalue()

    return sheet_of


def test_the_row_limit_is_exact_in_every_format(workbook):
    rows = [[i, i] for i in range(11)]
    records = [{"t": t, "y": y} for t, y in rows]
    bodies = [
        ("Title\n\nt,y\n" + "".join(f"{t},{y}\n" for t, y in rows)).encode(),
        json.dumps(records).encode(),
        "\n".join(map(json.dumps, records)).encode(),
        workbook({"S": [["t", "y"], *rows]}),
        parquet(records),
    ]
    for body in bodies:
        assert read_table(body, limits=Limits(max_rows=11)).rows == 11
        with pytest.raises(TooLargeError, match="10 rows"):
            read_table(body, limits=Limits(max_rows=10))


@pytest.mark.parametrize(
    ("body", "limits"),
    [
        (gzip.compress(b"0" * 2**25, 1), MEGABYTE),
        (b"[" + b"1.5," * 10**6 + b"1]", Limits(max_rows=1000)),
        (b"[" + b"{}," * 10**6 + b"{}]", Limits(max_rows=1000)),
        (b"1,2\n" * 10**6, Limits(max_rows=1000)),
    ],
    ids=["gzip", "numbers", "objects", "lines"],
)
def test_refusal_comes_before_the_memory_is_spent(body, limits):
    tracemalloc.start()
    try:
        with pytest.raises(TooLargeError):
            read_table(body, limits=limits)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 32 * 2**20


@pytest.mark.parametrize(
    ("rows", "shared"),
    [
        ("<row><c><v>1</v></c></row>" * 50_000, "a"),
        ('<row><c r="A1"><v>1</v></c><c r="ZZ9000"><v>1</v></c></row>', "a"),
        ("<row>" + "<c><v>1</v></c>" * 900 + '</row><row r="9000"><c><v>1</v></c></row>', "a"),
        ('<row><c t="s"><v>0</v></c></row>' * 200, "a" * 10_000),
    ],
    ids=["xml", "far cell", "far row", "shared string"],
)
def test_small_workbooks_that_unpack_large(sheet_of, rows, shared):
    with pytest.raises(TooLargeError, match=r"workbook|cells"):
        read_table(sheet_of(rows, shared), limits=MEGABYTE)


def test_styled_empty_cells_do_not_count(sheet_of):
    rows = '<row r="1"><c r="A1"><v>1</v></c></row><row r="999999"><c r="XFD999999" s="0"/></row>'
    assert read_table(sheet_of(rows), limits=MEGABYTE).rows == 1


@pytest.mark.parametrize("texts", [["a" * 2**21], ["a" * 2**12] * 1000], ids=["page", "dictionary"])
def test_small_parquet_files_that_unpack_large(texts):
    with pytest.raises(TooLargeError, match="Unpacked, the Parquet file"):
        read_table(parquet({"a": texts}), limits=MEGABYTE)


def test_wide_and_sparse_tables():
    with pytest.raises(TooLargeError, match="2,000 columns"):
        read_table(b"1," * 3000)
    sparse = [{f"k{i % 1500}": 1} for i in range(1500)]
    with pytest.raises(TooLargeError, match="cells"):
        read_table(json.dumps(sparse).encode(), limits=MEGABYTE)


def test_json_depth():
    assert parse_json(b"[" * 32 + b"]" * 32)
    assert parse_json(b'["' + b"[" * 99 + b'"]') == ["[" * 99]
    for depth in (33, 10**6):
        with pytest.raises(TableError, match="deeper than the limit of 32"):
            parse_json(b"[" * depth + b"]" * depth)


def test_the_feature_limit_counts_encoded_columns(read):
    table = read("g,y\n" + "".join(f"g{i % 5},{i}\n" for i in range(20)))
    encoding = training_data(table, limits=Limits(max_features=5)).encoding
    with pytest.raises(TableError, match=r"limit is 4\. 'g' has 5 categories"):
        training_data(table, limits=Limits(max_features=4))
    with pytest.raises(TableError, match="limit is 5"):
        update_data(encoding, read("g,y\nnew,1\n"), limits=Limits(max_features=5))


def test_the_prediction_limit():
    with pytest.raises(TooLargeError, match="2 rows"):
        encode_json(Encoding.default(["x"]), x=[1, 2, 3], limits=Limits(max_prediction_rows=2))
