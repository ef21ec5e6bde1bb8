"""How the fit of one long series, and an hour's update of it, grow with the rows.

    python benchmarks/series_scale.py [--rows 20000,200000,1000000]

The rows are five minutes apart: a daily cycle, lower weekends, a random walk, and noise of sd 1 at
night and 3 by day. Each size runs in a process of its own, on one BLAS thread. The early error is
the root mean square distance from the true function over the first 2,000 rows.
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import hetgp

AN_HOUR, EARLY = 12, 2000


def series(rows):
    random, times = np.random.default_rng(0), pd.date_range("2015-01-01", periods=rows, freq="5min")
    day = np.sin(2 * np.pi * np.arange(rows) / 288)
    truth = 200 + 20 * day - 10 * (times.weekday >= 5) + 0.05 * random.normal(size=rows).cumsum()
    return pd.DataFrame({"time": times, "y": truth + (2 + day) * random.normal(size=rows)}), truth


def timed(work, *args, **options):
    start = time.perf_counter()
    return work(*args, **options), time.perf_counter() - start


def measure(rows):
    """The update brings the model to `rows`, so that a million stays within the row limit."""
    frame, truth = series(rows)
    with threadpool_limits(1):
        hetgp.fit(frame[:1000], progress=False)  # so that no import is timed
        model, fit = timed(hetgp.fit, frame[:-AN_HOUR], progress=False)
        _, update = timed(model.update, frame[-AN_HOUR:], progress=False)
        _, forecast = timed(model.forecast, 288)
        early, past = timed(model.predict, frame[["time"]][:EARLY])
    error = np.sqrt(np.mean(np.square(early["mean"].to_numpy() - truth[:EARLY])))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return fit, update, forecast, past, error, peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", default="20000,200000,1000000")
    sizes, first = [int(rows) for rows in parser.parse_args().rows.split(",")], None
    print(
        "| Rows | Fit | Over the first | Update / fit | Forecast | The past | Early error | Peak |"
    )
    print("|---" * 8 + "|")
    for rows in sizes:
        with ProcessPoolExecutor(1) as pool:
            fit, update, forecast, past, error, peak = pool.submit(measure, rows).result()
        first = first or fit
        print(
            f"| {rows:,} | {fit:.1f} s | {fit / first:.1f} | {update / fit:.3f} | {forecast:.2f} s "
            f"| {past:.1f} s | {error:.2f} | {peak:.2f} GB |",
            flush=True,
        )


if __name__ == "__main__":
    main()
