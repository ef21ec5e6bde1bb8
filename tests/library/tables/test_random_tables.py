"""Seeded: random tables in random dialects read back equal, and damaged files fail clearly."""

import contextlib
import csv
import datetime as dt
import gzip
import io
import json
import os
import random

import orjson
import polars as pl
import pytest

from hetgp.tables import (
    Encoding,
    ReadOptions,
    Table,
    TableError,
    encode,
    encode_json,
    parse_request,
    read_table,
    training_data,
    update_data,
)

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "60"))
WORDS = ["north", "Zürich", "a, b", 'say "hi"', "x;y", "two words", "it's", "p|q", "Plant 7"]
NAMES = ["load", "wind speed", "Température", "v (m/s)", "a,b", "q1", "Größe"]
TIME_FORMATS = ["%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d %b %Y %X"]
SCRAPS = [
    *(
        b'"',
        b",",
        b";",
        b"\t",
        b" ",
        b"\n",
        b"\r",
        b"\0",
        b"#",
        b"[",
        b"]",
        b"{",
        b"}",
        b":",
        b"\\",
    ),
    *(b"-", b".", b"%", b"e", b"9" * 30, b"NaN", b"null", b"1e999", b"\xff", b"\xc3", b"sep=;\n"),
]


def random_table(rng):
    """Columns of Python values. The first row settles the decimal mark and the date order."""
    rows = rng.randint(6, 25)
    start = dt.datetime(2024, 1, 25)
    makers = [
        lambda i: round(rng.gauss(0, 10 ** rng.randint(0, 6)), 3) if i else 0.25,
        lambda i: float(rng.randint(-5000, 5000)),
        lambda i: start + dt.timedelta(seconds=rng.randrange(10**8) if i else 0),
        lambda i: rng.choice(WORDS),
        lambda i: rng.random() < 0.5,
    ]
    columns = {name: rng.choice(makers) for name in rng.sample(NAMES, rng.randint(1, 4))}
    table = {
        name: [None if i and rng.random() < 0.1 else make(i) for i in range(rows)]
        for name, make in columns.items()
    }
    return {**table, "y": [0.25 + i for i in range(rows)]}


def as_text(table, rng):
    decimal, thousands = rng.choice([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0")])
    time_format, missing = rng.choice(TIME_FORMATS), rng.choice(["", "NA", "NaN", "null", "#N/A"])
    truth, pad = rng.choice([("false", "true"), ("No", "Yes")]), rng.choice(["", " "])

    def spell(value):
        if isinstance(value, bool):
            return truth[value]
        if isinstance(value, float):
            digits = f"{value:_}".removesuffix(".0")
            return digits.replace(".", decimal).replace("_", thousands)
        if isinstance(value, dt.datetime):
            return value.strftime(time_format)
        return missing if value is None else value

    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=rng.choice(",;\t|"),
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    )
    writer.writerows(rng.choice([[], [["Export of May"], []], [["# logger 7"]]]))
    writer.writerow(table)
    for row in zip(*table.values(), strict=True):
        writer.writerow(pad + spell(value) + pad for value in row)
        if rng.random() < 0.05:
            writer.writerow([])
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def as_file(table, rng, workbook):
    rows = list(zip(*table.values(), strict=True))
    form = rng.choice(["text"] * 8 + ["records", "lines", "columns", "parquet", "xlsx"])
    records = [dict(zip(table, row, strict=True)) for row in rows]
    if form == "text":
        return as_text(table, rng)
    if form == "xlsx":
        return workbook({"S": [list(table), *rows]})
    if form == "parquet":
        body = io.BytesIO()
        pl.DataFrame(table).write_parquet(body)
        return body.getvalue()
    if form == "lines":
        return b"\n".join(map(orjson.dumps, records))
    return orjson.dumps(records if form == "records" else table)


def test_random_tables_read_back_equal(values, workbook):
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        table = random_table(rng)
        body = as_file(table, rng, workbook)
        expected = orjson.loads(orjson.dumps(table, option=orjson.OPT_NAIVE_UTC | orjson.OPT_UTC_Z))
        assert values(gzip.compress(body) if seed % 7 == 0 else body) == expected, seed


def damage(body, rng):
    body = bytearray(body)
    for _ in range(rng.choice([1, 1, 3, 10])):
        at = rng.randrange(len(body) + 1)
        scrap = rng.choice([*SCRAPS, rng.randbytes(1), b"", bytes(body[:20])])
        body[at : at + rng.choice([0, 1, len(scrap), 30])] = scrap
    return bytes(body[: rng.randrange(60)] if rng.random() < 0.1 else body)


def use_every_way(body, options, encoding):
    with contextlib.suppress(TableError):
        parse_request(body)
    with contextlib.suppress(TableError):
        encode(encoding, read_table(body, options, expected=encoding.names))
    table = read_table(body, options)
    described = json.dumps(table.describe(), allow_nan=False)
    assert json.dumps(Table.from_bytes(table.to_bytes()).describe()) == described
    with contextlib.suppress(TableError):
        update_data(encoding, table)
    data = training_data(table)
    assert abs(data.x).max() < float("inf")


@pytest.mark.filterwarnings("error")
def test_damaged_files_give_only_clear_errors(workbook):
    choices = [{}] * 6 + [{"header": False}, {"header": True}, {"decimal": ","}, {"skip_rows": 2}]
    choices += [{"delimiter": "whitespace"}, {"types": {"y": "timestamp"}}, {"encoding": "utf-16"}]
    messages = []
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        body = as_file(random_table(rng), rng, workbook)
        encoding = Encoding.default(["load"])
        with contextlib.suppress(TableError):
            encoding = training_data(read_table(body)).encoding
        try:
            use_every_way(damage(body, rng), ReadOptions(**rng.choice(choices)), encoding)
        except TableError as error:
            messages.append(str(error))
        except BaseException as error:
            error.add_note(f"seed {seed}")
            raise
    assert ROUNDS / 10 < len(messages) < ROUNDS
    assert all(message.endswith(".") and len(message) < 1500 for message in messages)


def random_json(rng, depth=0):
    leaves = [None, True, 0, -1.5, 2**63, 1e308, "", "a", "1,5", "2024-01-01", "1/2/03", "9" * 400]
    if depth > 2 or rng.random() < 0.25 * depth:
        return rng.choice(leaves)
    items = [random_json(rng, depth + 1) for _ in range(rng.randrange(4))]
    keys = rng.sample(["t", "T", "y", "", "0", "1", "columns", "data", "schema"], len(items))
    return items if rng.random() < 0.6 else dict(zip(keys, items, strict=True))


@pytest.mark.filterwarnings("error")
def test_any_json_gives_rows_or_a_clear_error(read):
    cells = [("1", "2"), ("a", "b"), ("2024-01-01", "2024-01-02"), ("yes", "no")]
    encodings = [training_data(read(f"t,y\n{a},1\n{b},2\n")).encoding for a, b in cells]
    accepted = 0
    for seed in range(ROUNDS * 4):
        rng = random.Random(seed)
        encoding, value = rng.choice(encodings), random_json(rng, rng.choice([0, 1]))
        y = random_json(rng, 2) if rng.random() < 0.2 else None
        with contextlib.suppress(TableError):
            inputs = encode_json(encoding, **{rng.choice(["x", "data"]): value}, y=y)
            assert inputs.x.shape == (inputs.complete.sum(), 1)
            accepted += 1
        with contextlib.suppress(TableError):
            encoding.features[0].encode_value(value)
        with contextlib.suppress(TableError):
            use_every_way(orjson.dumps(value), None, encoding)
    assert accepted
