"""Files as instruments write them, made up from descriptions of their formats."""

import datetime as dt

import pytest

from hetgp.tables import ReadOptions, Table, TableError, encode, read_table, training_data

START = dt.datetime(2023, 5, 18)
ROWS = 72
HOURS = [START + dt.timedelta(hours=i) for i in range(ROWS)]
LEVELS = [round(10 + 0.37 * (i * 7 % 23), 2) for i in range(ROWS)]
SECONDS = [hour.replace(tzinfo=dt.UTC).timestamp() for hour in HOURS]


def lines(form):
    """`form` takes the row's number i, its time t and its value v."""
    pairs = enumerate(zip(HOURS, LEVELS, strict=True))
    return "".join(form.format(i=i, t=t, v=v) + "\n" for i, (t, v) in pairs)


STATION = '"TOA5","Ridge","CR1000","4711","CR1000.Std.32","CPU:met.CR1","2301","Hourly"\n'
TOA5 = (
    STATION
    + '"TIMESTAMP","RECORD","Air"\n"TS","RN","Deg C"\n"","","Avg"\n'
    + lines('"{t:%F %T}",{i},{v}')
)
HOBO = (
    '"Plot Title: 20481"\n"#","Date Time, GMT+02:00","Temp","Stopped (LGR S/N: 20481)"\n'
    + lines("{i},{t:%m/%d/%y %I:%M:%S %p},{v},")
)
NDBC = "#YY  MM DD hh mm WSPD  WVHT   PRES\n#yr  mo dy hr mn m/s      m    hPa\n" + lines(
    "{t:%Y %m %d %H} 00 {v} MM 9999.0"
)
# The file, the target, the time's name, hours east of UTC, and the target's unit.
LOGS = {
    "toa5": (TOA5, "Air", "TIMESTAMP", 0, "Deg C"),
    "toa5 saved by a spreadsheet": (
        TOA5.replace('"', "").replace(",", ";").replace(".", ","), "Air", "TIMESTAMP", 0, "Deg C"
    ),
    "toa5 under another name": (TOA5.replace("TOA5", "Log"), "Air", "TIMESTAMP", 0, "Deg C"),
    "hobo": (HOBO, "Temp", "Date Time, GMT+02:00", 2, None),
    "hobo with tabs": (
        "Plot Title: a\n#\tTime, GMT-05:30\tTemp\n" + lines("{i}\t{t:%y.%m.%d %T}\t{v}"),
        "Temp", "Time, GMT-05:30", -5.5, None,
    ),
    "hobo with two columns": (
        'Plot Title: a\n#,Date,"Time, GMT+02:00",Temp\n' + lines("{i},{t:%y.%m.%d},{t:%T},{v}"),
        "Temp", "Date", 2, None,
    ),
    "names in a comment": (
        "# SOURCE: KNMI\n# STN,YYYYMMDD,   HH,    T\n#\n" + lines("260,{t:%Y%m%d},{t.hour},{v}"),
        "T", "YYYYMMDD", 0, None,
    ),
    "a colon before milliseconds": (
        "Scan,Time,101 (C)\n" + lines("{i},{t:%m/%d/%Y %T}:000,{v}"), "101 (C)", "Time", 0, None
    ),
    "serial numbers under the units": (
        "time,a,b\n,degC,%\n,1001,1002\n,Avg,Avg\n" + lines("{t},{v},3"), "a", "time", 0, "degC"
    ),
    "ndbc": (NDBC, "WSPD", "time", 0, "m/s"),
    "usgs": (
        "# U.S. Geological Survey, provisional data\n" * 300
        + "agency_cd\tsite_no\tdatetime\ttz_cd\t7_00060\t7_00060_cd\n5s\t15s\t20d\t6s\t14n\t10s\n"
        + lines("USGS\t01646500\t{t:%F %H:%M}\tCDT\t{v}\tP"),
        "7_00060", "datetime", -5, None,
    ),
    "li-cor": (
        "Model:\tLI-7810\nSN:\tTG10-01\nTimestamp:\t2023-05-18 00:00:00\n"
        "DATAH\tDATE\tTIME\tCH4\nDATAU\tdate\ttime\tppb\n" + lines("DATA\t{t:%F}\t{t:%T}:000\t{v}"),
        "CH4", "DATE", 0, "ppb",
    ),
    "eddypro": (
        "file_info,,,fluxes,\nfilename,date,time,H,LE\n,[yyyy-mm-dd],[HH:MM],[W+1m-2],[W+1m-2]\n"
        + lines("f{i}.ghg,{t:%F},{t:%H:%M},{v},-9999"),
        "H", "date", 0, "W+1m-2",
    ),
    "fluxnet": (
        "# Site: XX-Abc,,\n# Version: 3-5,,\nTIMESTAMP_START,TA,FC\n"
        + lines("{t:%Y%m%d%H%M},{v},-9999"),
        "TA", "TIMESTAMP_START", 0, None,
    ),
    "german weather service": (
        "STATIONS_ID;MESS_DATUM;TT_TU;eor\n" + lines("  44;{t:%Y%m%d%H};  {v};eor"),
        "TT_TU", "MESS_DATUM", 0, None,
    ),
    "dotted clock": (
        "Date;Time;CO\n" + lines("{t:%d/%m/%Y};{t:%H.%M.%S};{v}"), "CO", "Date", 0, None
    ),
    "day of the year": (
        "Year,DOY,HHMM,Rn\n" + lines("{t:%Y},{t:%j},{t:%H%M},{v}"), "Rn", "time", 0, None
    ),
    "date and hour": ("date,hour,kW\n" + lines("{t:%Y%m%d},{t.hour},{v}"), "kW", "date", 0, None),
    "between blanks": ("Date Time Level\n" + lines("{t:%F %T} {v}"), "Level", "Date", 0, None),
    "a marked header": (
        "Serial number=K1\nRange=10,0\n[Data]\nDate/time;Level\n" + lines("{t:%Y/%m/%d %T};{v}"),
        "Level", "Date/time", 0, None,
    ),
    "many descriptive rows": (
        "Timestamp,Air,Soil\nTime of the scan,Air at two metres,Soil under grass\n"
        "UTC+01:00,degC,degC\nHeight,2,-0.1\nsensor,HMP155,T107\n,Avg,Smp\n"
        + lines("{t:%F %T},{v},4"),
        "Air", "Timestamp", 1, "degC",
    ),
    "descriptions and no units": (
        "date,Air,Soil\nlocal,north mast,south pit\n" + lines("{t:%F %T},{v},4"),
        "Air", "date", 0, None,
    ),
}  # fmt: skip


@pytest.mark.parametrize("kind", LOGS)
def test_a_log_gives_one_time_and_its_values(read, kind):
    text, target, time, east, unit = LOGS[kind]
    times = [second - 3600 * east for second in SECONDS]
    for table in (read(text), Table.from_bytes(read(text).to_bytes())):
        data = training_data(table, target)
        assert (data.input_names, data.encoding.target_unit) == ([time], unit)
        assert (data.x[:, 0].tolist(), data.y.tolist()) == (times, LEVELS)
    again = encode(data.encoding, read_table(text.encode(), expected=data.encoding.names))
    assert (again.x[:, 0].tolist(), again.y.tolist()) == (times, LEVELS)


def test_a_data_set_lists_units_and_the_skipped_rows(read):
    described = read(TOA5.replace(",10.0\n", ',"NAN"\n', 1)).describe()
    assert [(c["name"], c["type"], c.get("unit"), c["missing"]) for c in described["columns"]] == [
        ("TIMESTAMP", "timestamp", None, 0),
        ("RECORD", "index", None, 0),
        ("Air", "number", "Deg C", 1),
    ]
    assert (described["rows"], described["guessed"]["skip_after_header"]) == (ROWS, 2)
    assert "rows 3, 4" in described["warnings"][1]


def test_logs_that_were_joined_or_restarted(read):
    data = training_data(read(TOA5 + TOA5), "Air")
    assert (data.input_names, data.y.tolist()) == (["TIMESTAMP"], LEVELS * 2)


def test_a_counter_is_the_input_if_there_is_no_other(read):
    assert training_data(read("RECORD,y\n" + lines("{i},{v}"))).input_names == ["RECORD"]


def test_a_single_new_row_under_a_full_header(read):
    encoding = training_data(read(TOA5), "Air").encoding
    body = "\n".join(TOA5.split("\n")[:5]).encode()
    assert encode(encoding, read_table(body, expected=encoding.names)).x.tolist() == [[SECONDS[0]]]


def test_a_new_file_brings_its_own_offset(read):
    encoding = training_data(read(HOBO), "Temp").encoding
    winter = read_table(HOBO.replace("+02:00", "+01:00").encode(), expected=encoding.names)
    assert encode(encoding, winter).x[0, 0] == SECONDS[0] - 3600


def test_another_unit_in_new_rows_gets_a_warning(read):
    encoding = training_data(read(TOA5), "Air").encoding
    (*_, warning) = encode(encoding, read(TOA5.replace("Deg C", "Deg F"))).warnings
    assert "'Deg F', but was in 'Deg C'" in warning


SEGMENT = (
    "Channels\t1\t\nSamples\t2\t\nY_Unit_Label\tVolts\t\nX0\t0,0E+0\t\nDelta_X\t0,5\t\n"
    "***End_of_Header***\t\t\nX_Value\tv\tComment\n"
)
WAVES = {
    "labview": (
        "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDate\t2023/05/18\n"
        f"***End_of_Header***\t\n\t\n{SEGMENT}0,0\t1,5\n0,5\t2,5\n\t\n{SEGMENT}1,0\t3,5\n",
        "v", "Volts",
    ),
    "settings above": (
        "Model,DPO4104\nHorizontal Units,s\nSample Interval,0.5\nVertical Units,V\nLabel,\n"
        "TIME,CH1\n0,1.5\n0.5,2.5\n1,3.5\n",
        "CH1", None,
    ),
    "numbered channels": (
        "x-axis,1,2\nsecond,Volt,Volt\n+0.0E+00,1.5,0\n+500.0E-03,2.5,0\n+1.0E+00,3.5,0\n",
        "1", "Volt",
    ),
    "units that are not known": (
        "depth,cond\nfathom,mho\nSmp,Avg\n0,1.5\n0.5,2.5\n1,3.5\n", "cond", None
    ),
    "start and increment": (
        "X,CH1,Start,Increment,\nSequence,Volt,-1.2e-04,2.0e-07\n0,1.5,\n0.5,2.5,\n1,3.5,\n",
        "CH1", "Volt",
    ),
}  # fmt: skip


@pytest.mark.parametrize("kind", WAVES)
def test_waveforms(read, kind):
    text, target, unit = WAVES[kind]
    data = training_data(read(text), target)
    assert (data.x.tolist(), data.y.tolist()) == ([[0], [0.5], [1]], [1.5, 2.5, 3.5])
    assert data.encoding.target_unit == unit


def test_settings_beside_a_waveform(read):
    settings = ["Record Length,72,", "Sample Interval,1,", "Source,CH1,", *[",,"] * ROWS]
    rows = zip(settings, lines("{i},{v},").split(), strict=False)
    data = training_data(read("".join(f"{left},{right}\n" for left, right in rows)))
    assert (data.x[:, 0].tolist(), data.y.tolist()) == (list(range(ROWS)), LEVELS)


@pytest.mark.parametrize("first", ["ERR,ERR", "1,ERR", "ERR,OVERLOAD"])
def test_a_bad_first_row_is_no_description(read, first):
    with pytest.raises(TableError, match=r"row 2: '(ERR|OVERLOAD)'"):
        training_data(read(f"x,y\n{first}\n" + lines("{i},{v}")))


def test_a_first_row_of_listed_words_is_data(read):
    table = read("x,y\nwarm,cold\n" + lines("{i},{v}"), missing_values="warm,cold")
    assert (table.names, table.rows) == (["x", "y"], ROWS + 1)


def test_rows_that_the_user_skips_are_skipped_in_new_files_only_if_they_are_there(read):
    text = "x,y\n4711,4712\n" + lines("{i},{v}")
    data = training_data(read(text, skip_after_header=1))
    assert (data.y.tolist(), data.encoding.describe()["skip_after_header"]) == (LEVELS, 1)
    assert encode(data.encoding, read(text)).y.tolist() == LEVELS
    assert encode(data.encoding, read("x,y\n1,2\n3,4\n")).y.tolist() == [2, 4]


def test_skip_after_header_overrules_the_guess(read):
    assert read("a,b\nleft,right\n1,2\n3,4\n", skip_after_header=1).names == ["a", "b"]
    assert read("a,b\nm,s\n1,2\n3,4\n", skip_after_header=0).rows == 3
    with pytest.raises(TableError, match="no rows"):
        read("a,b\n1,2\n", skip_after_header=5)
    with pytest.raises(TableError, match="needs a header"):
        read_table(b"1,2\n3,4\n", ReadOptions(header=False, skip_after_header=1))
