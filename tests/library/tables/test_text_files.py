import gzip

import pytest

from hetgp.tables import ReadOptions, TableError, training_data

CLEAN = "t,y\n1.5,10\n2.5,-20\n3.5,30\n"
TABLE = {"t": [1.5, 2.5, 3.5], "y": [10, -20, 30]}

SAME_TABLE = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.strip(),
    "dos end of file": CLEAN + "\x1a",
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian, no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "tabs": CLEAN.replace(",", "\t"),
    "runs of tabs": "t\ty\n1.5\t\t10\n2.5\t-20\n3.5\t\t30\n",
    "pipes": CLEAN.replace(",", "|"),
    "markdown": "| t | y |\n|---|---|\n| 1.5 | 10 |\n| 2.5 | -20 |\n| 3.5 | 30 |\n",
    "blanks": "   t    y\n 1.5   10\n 2.5  -20\n 3.5   30\n",
    "blanks and decimal commas": "t y\n1,5 10\n2,5 -20\n3,5 30\n",
    "semicolons and decimal commas": "t;y\n1,5;10\n2,5;-20\n3,5;30\n",
    "quoted decimal commas": 't,y\n"1,5",10\n"2,5",-20\n"3,5",30\n',
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "all quoted": '"t","y"\n"1.5","10"\n"2.5","-20"\n"3.5","30"\n',
    "padded": ' t , y \n 1.5 , "10" \n\xa02.5,\t-20\n3.5 ,30\n',
    "title": "Crash test, run 4\n\n" + CLEAN,
    "title in a padded row": "Crash test,\n,\n" + CLEAN,
    "title over blanks": "Crash test of May\nt y\n1.5 10\n2.5 -20\n3.5 30\n",
    "details": "Instrument,XR-7\nRate,100\nExported,2024-01-01\n\n" + CLEAN,
    "details with no gap": "Instrument,XR-7\nOperator,Ann\n" + CLEAN,
    "comments": '# 5" probe, left\n#made today\n' + CLEAN.replace("2.5", "# paused, then on\n2.5"),
    "numpy header": "# t y\n1.5 10\n2.5 -20\n3.5 30\n",
    "numpy header with commas": "# " + CLEAN,
    "units": CLEAN.replace("y\n", "y\nms,m/s²\n"),
    "group names": "Input,Output\n" + CLEAN,
    "empty rows": "\n\nt,y\n\n1.5,10\n,\n2.5,-20\n  \n3.5,30\n,\n,\n",
    "empty columns": ",t,,y,\n,1.5,,10,\n,2.5,,-20,\n,3.5,,30,\n",
    "trailing delimiter on the data only": "t,y\n1.5,10,\n2.5,-20,\n3.5,30,\n",
    "files joined": "t,y\n1.5,10\nt,y\n2.5,-20\n3.5,30\n",
    "totals": CLEAN + "Total,20\n",
    "footer": CLEAN + "\n(3 rows)\nEnd of export\n",
    "a date as the title": "2024-01-05\n" + CLEAN,
    "tight comment": CLEAN.replace("2.5", "#paused, then on\n2.5"),
    "code fence": f"```csv\n{CLEAN}```\n",
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_every_form_gives_the_clean_table(values, form):
    assert values(SAME_TABLE[form]) == TABLE


@pytest.mark.parametrize("form", ["title", "details", "units", "totals", "footer", "files joined"])
def test_a_skipped_row_is_never_silent(read, form):
    assert any("kipped" in warning for warning in read(SAME_TABLE[form]).warnings)


@pytest.mark.parametrize(
    "text",
    [
        ",t,y\n0,1.5,10\n1,2.5,-20\n2,3.5,30\n",
        "Unnamed: 0,t,y\n7,1.5,10\n3,2.5,-20\n9,3.5,30\n",
        "index,t,y\n0,1.5,10\n1,2.5,-20\n2,3.5,30\n",
        '"","t","y"\n"1",1.5,10\n"2",2.5,-20\n"3",3.5,30\n',
        '"t" "y"\n"1" 1.5 10\n"2" 2.5 -20\n"3" 3.5 30\n',
        '"t","y"\n"Mazda",1.5,10\n"Fiat",2.5,-20\n"Volvo",3.5,30\n',
    ],
)
def test_an_index_column_is_no_feature(read, text):
    data = training_data(read(text), "y")
    assert data.input_names == ["t"]
    assert data.x[:, 0].tolist() == TABLE["t"]
    assert "row index" in data.warnings[0]


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("1.5,10\n2.5,20\n", [1.5, 2.5]),
        ("0,1\n1,3\n", [0, 1]),
        ("a,10\nb,20\n", ["a", "b"]),
        ("NA,10\n2.5,20\n", [None, 2.5]),
        ("# a remark: two words\n1 10\n2 20\n", [1, 2]),
        ("2024-01-13 10\n2024-01-14 11\n", ["2024-01-13T00:00:00Z", "2024-01-14T00:00:00Z"]),
    ],
)
def test_no_header_loses_no_row(read, values, text, first):
    assert values(text)["column_1"] == first
    assert read(text).describe()["guessed"]["header"] is False


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("400,410,yield\n1.5,2.5,3\n2.5,3.5,4\n", ["400", "410", "yield"]),
        ("0,1\n1.5,2.5\n2.5,3.5\n", ["0", "1"]),
        ('"t\n(s)","y, raw"\n1,2\n3,4\n', ["t (s)", "y, raw"]),
        ("[s],[m]\n1,2\n3,4\n", ["[s]", "[m]"]),
        ("t, s;y, m\n1,5;2,5\n3,5;4,5\n", ["t, s", "y, m"]),
        ("wind speed   power out\n1.5          2\n2.5          3\n", ["wind speed", "power out"]),
        ("time y\n2024-01-01 10:00:00 -5\n2024-01-01 11:00:00 -4\n", ["time", "y"]),
        ("site\nPlant 1\nPlant 2\nPlant 1\n", ["site"]),
        ("wind speed\n1,5\n2\n3,25\n", ["wind speed"]),
        ("time\n2024-01-01 10:00\n2024-01-01 11:00\n", ["time"]),
        ("Rate,100\ng,y\na,1\nb,2\n", ["g", "y"]),
        ("g,y\na,oops\nb,2\na,3\n", ["g", "y"]),
        ("g\ty\nred\t0,5\nblue\t1,5\n", ["g", "y"]),
        ("Details,Values\nday,y\n2024-01-01,1\n2024-01-02,2\n", ["day", "y"]),
        ("tags,y\na;b,1\nc;d,2\n", ["tags", "y"]),
        ("#,t,y\n1,5,2\n2,6,3\n", ["#", "t", "y"]),
    ],
)
def test_awkward_headers(read, text, names):
    table = read(text)
    assert table.names == names
    assert table.rows >= 2


def test_options_override_the_layout(values):
    assert values("2023,2024\n1,2\n", header=True) == {"2023": [1], "2024": [2]}
    assert values("a,b\nc,d\n", header=False) == {"column_1": ["a", "c"], "column_2": ["b", "d"]}
    assert values('"open\n1,2\n' + CLEAN, skip_rows=2) == TABLE
    assert values(CLEAN.replace(",", "~"), delimiter="~") == TABLE


def test_quoted_fields_and_the_line_numbers_after_them(read, values):
    text = 'note,y\n"a, ""b""",1\n"two\n\nlines",2\n5" pipe,3\n'
    assert values(text)["note"] == ['a, "b"', "two\n\nlines", '5" pipe']
    assert read(text).row_numbers.tolist() == [2, 3, 6]


@pytest.mark.parametrize(
    ("encoding", "word"),
    [
        ("cp1252", "Zürich €"),
        ("cp1250", "Białystok żółty"),
        ("cp1251", "Температура воздуха"),
        ("cp932", "東京の気温です"),
    ],
)
def test_windows_code_pages(read, encoding, word):
    table = read(f"{word},y\n1,2\n3,4\n".encode(encoding))
    assert table.names == [word, "y"]
    assert "set `encoding`" in table.warnings[0]


def test_the_encoding_option_settles_a_code_page(read):
    assert read("čas,y\n1,2\n".encode("cp1250"), encoding="windows-1250").names == ["čas", "y"]


def test_a_short_line_is_reported(read, values):
    assert values("a,b,y\n1,2,3\n4,5\n6,7,8\n")["y"] == [3, None, 8]
    assert "row 3" in read("a,b,y\n1,2,3\n4,5\n6,7,8\n").warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("t,y\n", "no rows"),
        ("t,y\n1,2\n3,4,5\n6,7\n8,9\n", "Line 3 has 3 fields"),
        ("t,y\n1,5,10\n2,5,20\n4,5,30\n", "Line 2 has 3 fields"),
        ("t,y\n1,5,10\n2,5,20\n3,5,30\n", "Line 2 has 3 fields"),
        ("a b y\n1 2 3\n4 6\n7 8 9\n1 1 1\n", "Line 3 has 2 fields"),
        ('g,y\na,1\n"b,2\nc,3\n', "Line 3 opens a quote"),
        ('g,y\n"a,1\nb,2\n"c",3\n', "Line 2 opens a quote"),
        ("t,t,y\n1,2,3\n", "2 columns are named 't'"),
        ("g,y\nZürich,1\n".encode() + "Genève,2\n".encode("cp1252"), "Line 3 is not valid utf-8"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-6], "gzip file is damaged"),
        (bytes(range(256)), "not text"),
        (b"%PDF-1.7", "PDF"),
        ("<!DOCTYPE html><html>", "web page"),
    ],
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(TableError, match=message):
        read(content)


def test_the_description_shows_guesses_and_first_rows(read):
    described = read("Log\nTag;Wert\n13.01.2024;1,5\n14.01.2024;\n".encode("utf-16")).describe()
    assert described["guessed"] == {
        "format": "csv",
        "encoding": "utf-16",
        "delimiter": ";",
        "decimal": ",",
        "date_order": "dmy",
        "header": True,
        "header_row": 2,
    }
    assert described["preview"][0] == {"Tag": "2024-01-13T00:00:00Z", "Wert": 1.5}
    assert [(c["type"], c["missing"]) for c in described["columns"]] == [
        ("timestamp", 0),
        ("number", 1),
    ]


def test_options_as_a_query_string_spells_them():
    options = ReadOptions(types="a:b:category, c:datetime", delimiter="tab", encoding="Latin-1")
    assert options.types == {"a:b": "category", "c": "timestamp"}
    assert (options.delimiter, options.encoding) == ("\t", "iso8859-1")
    assert ReadOptions(types='{"a": "number"}').types == {"a": "number"}


@pytest.mark.parametrize(
    "bad",
    [{"encoding": "zlib"}, {"encoding": "punycode"}, {"delimiter": "ab"}, {"types": "{"}, {"x": 1}],
)
def test_bad_options_are_refused(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        ReadOptions(**bad)
