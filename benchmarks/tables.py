"""How reading a table scales: `python benchmarks/tables.py [ROWS]`.

Each format is read at a tenth of ROWS and at ROWS, in a fresh process, from bytes to the design
matrix. Ten times the rows may cost at most twelve times the time and the memory. pandas reads the
same bytes as the peer. The stall is the longest that another thread waited for the interpreter.
"""

import io
import json
import resource
import subprocess
import sys
import tempfile
import threading
import time
import timeit
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl

from hetgp.tables import Encoding, InputRules, encode_json, read_table, training_data

WARM_UP_ROWS = 200
REPEATS = 2
PEERS = {
    "csv": pd.read_csv,
    "regional csv": lambda file: pd.read_csv(
        file, sep=";", decimal=",", parse_dates=["time"], date_format="%d.%m.%Y %H:%M:%S"
    ),
    "logger csv": lambda file: pd.read_csv(file, skiprows=[1], na_values=[-999]),
    "json": pd.read_json,
    "parquet": None,  # pandas needs pyarrow for it
    "xlsx": lambda file: pd.read_excel(file, engine="calamine"),
}


def write(form, rows):
    rng = np.random.default_rng(0)
    frame = pl.DataFrame(
        {
            "time": np.datetime64("2024-01-13", "ms") + np.arange(rows) * np.timedelta64(1, "m"),
            "shift": rng.choice(["early", "late", "night"], rows),
            "load": rng.normal(500, 200, rows).round(2),
            "y": rng.normal(size=rows).round(4),
        }
    )
    body = io.BytesIO()
    if form == "csv":
        frame.write_csv(body, datetime_format="%Y-%m-%dT%H:%M:%SZ")
    elif form == "regional csv":
        frame.write_csv(body, separator=";", decimal_comma=True, datetime_format="%d.%m.%Y %T")
    elif form == "logger csv":
        moment, load = pl.col("time").dt, pl.when(pl.col("y") > 2).then(-999).otherwise("load")
        parts = moment.date().alias("date"), moment.strftime("%T"), load.alias("load"), "y"
        body.write(b"date,time,load,y\nyyyy-mm-dd,hh:mm:ss,kW,mV\n")
        frame.select(parts).write_csv(body, include_header=False)
    elif form == "json":
        frame.write_json(body)
    elif form == "parquet":
        frame.write_parquet(body)
    else:
        pd.DataFrame(frame.to_dict(as_series=False)).to_excel(body, index=False)
    return body.getvalue()


def peak_megabytes():
    status = Path("/proc/self/status")
    if status.exists():  # where ru_maxrss starts from the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def timed(work):
    """Seconds in a thread, and the longest stall of this one."""
    worker = threading.Thread(target=work)
    start = last = time.perf_counter()
    stall = 0.0
    worker.start()
    while worker.is_alive():
        worker.join(0.005)
        now = time.perf_counter()
        stall, last = max(stall, now - last), now
    return last - start, stall


def as_design(body):
    return training_data(read_table(body), rules=InputRules(on_missing="use"))


def measure(form, path, warm_up):
    as_design(Path(warm_up).read_bytes())
    before = peak_megabytes()
    body = Path(path).read_bytes()
    results = []
    seconds, stall = timed(lambda: results.append(len(as_design(body).y)))
    memory = peak_megabytes() - before
    peer = PEERS[form] and timed(lambda: PEERS[form](io.BytesIO(body)))[0]
    print(
        json.dumps({"rows": results[0], "s": seconds, "mb": memory, "stall": stall, "peer": peer})
    )


def in_fresh_process(form, rows, folder):
    paths = [Path(folder, "table"), Path(folder, "warm-up")]
    for path, size in zip(paths, (rows, WARM_UP_ROWS), strict=True):
        path.write_bytes(write(form, size))
    # A second read in one process would find a small table's memory mapped, but not a large one's.
    command = [sys.executable, __file__, "--measure", form, *paths]
    runs = [json.loads(subprocess.check_output(command)) for _ in range(REPEATS)]
    result = min(runs, key=lambda run: run["s"])
    assert result["rows"] == rows
    return result


def main(rows):
    print("| Format | Rows | Time | Memory | Time, 10x | Memory, 10x | To pandas | Longest stall |")
    print("|---|---|---|---|---|---|---|---|")
    passed = True
    with tempfile.TemporaryDirectory() as folder:
        for form in PEERS:
            size = rows // 10 if form == "xlsx" else rows  # writing a workbook is slow
            small, large = (in_fresh_process(form, n, folder) for n in (size // 10, size))
            growth = large["s"] / small["s"], large["mb"] / max(small["mb"], 1)
            peer = f"{large['s'] / large['peer']:.1f}x" if large["peer"] else ""
            print(
                f"| {form} | {size:,} | {large['s']:.2f} s | {large['mb']:.0f} MB "
                f"| {growth[0]:.1f}x | {growth[1]:.1f}x | {peer} | {large['stall'] * 1e3:.0f} ms |"
            )
            passed &= max(growth) <= 12
    encoding = Encoding.default(["x"])
    one_row = min(timeit.repeat(lambda: encode_json(encoding, x=[1.5]), number=2000)) / 2000
    print(f"\nEncoding a one-row JSON request: {one_row * 1e6:.0f} µs")
    return 0 if passed else 1


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(*sys.argv[2:])
    else:
        sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000))
