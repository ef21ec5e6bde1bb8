"""A fit and a prediction from each file format. CI runs this on the lowest stated versions too."""

import gzip
import io

import openpyxl
import polars as pl
import pytest

from tests.app.harness import MOTORCYCLE, PLAIN, fit


def workbook(frame):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in (frame.columns, *frame.rows()):
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def parquet(frame):
    frame.write_parquet(file := io.BytesIO())
    return file.getvalue()


WRITERS = {
    "csv": lambda frame: frame.write_csv().encode(),
    "tsv": lambda frame: frame.write_csv(separator="\t").encode("utf-16"),
    "csv.gz": lambda frame: gzip.compress(frame.write_csv().encode()),
    "json": lambda frame: frame.write_json().encode(),
    "jsonl": lambda frame: frame.write_ndjson().encode(),
    "xlsx": workbook,
    "parquet": parquet,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_fit_and_a_prediction(client, kind):
    write, rows = WRITERS[kind], pl.read_csv(MOTORCYCLE)
    model = fit(client, files={"file": write(rows)}, data={"target": "accel", **PLAIN})
    assert model["rows"] == 133
    new = {"file": write(pl.DataFrame({"times": [5.5, 20.0]}))}
    reply = client.post("/predict", files=new, data={"model": model["id"]}).raise_for_status()
    assert reply.json()["mean"] == pytest.approx([0, -112], abs=15)
