"""M3, M4 hourly and Tourism, each as one `hetgp.fit(frame, by="series")`.

    python benchmarks/series_competitions.py DATA [--only m3_monthly] [--ets m3_monthly] [--every 1]

DATA holds competitions/NAME.csv.gz. hetgp is told no period. `--ets` also runs statsforecast's
AutoETS on those sets, with their periods. Each run has one core, and `--jobs` of them go at once.
MASE and MSIS are scaled by the seasonal naive error in the history; WQL is at 0.1 to 0.9.
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import hetgp

SETS = {"m3_monthly": ("MS", 12), "m3_quarterly": ("QS", 4), "m4_hourly": ("h", 24)}
SETS |= {"tourism_monthly": ("MS", 12), "tourism_quarterly": ("QS", 4)}
QUANTILES = [0.025, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.975]
COLUMNS = ["series", "time", "value"]


def ours(train, test, frequency, season):
    model = hetgp.fit(train[COLUMNS], target="value", by="series", progress=False)
    found = model.predict(test[COLUMNS[:2]], quantiles=QUANTILES)
    return found[[f"quantile_{p}" for p in QUANTILES]].to_numpy().T


def auto_ets(train, test, frequency, season):
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS

    levels, keys = [20, 40, 60, 80, 95], {"id_col": "series", "time_col": "time"}
    found = StatsForecast([AutoETS(season)], frequency, n_jobs=1).forecast(
        len(test) // test.series.nunique(), train[COLUMNS], level=levels, target_col="value", **keys
    )
    names = [*(f"-lo-{n}" for n in levels[::-1]), "", *(f"-hi-{n}" for n in levels)]
    return test[COLUMNS[:2]].merge(found)[[f"AutoETS{name}" for name in names]].to_numpy().T


def measure(job):
    method, path, every = job
    name = path.name.removesuffix(".csv.gz")
    (frequency, season), frame = SETS[name], pd.read_csv(path)
    frame = frame[frame.series.isin(frame.series.unique()[::every])]
    frame["time"] = pd.date_range("1980-01-01", periods=frame.t.max() + 1, freq=frequency)[frame.t]
    train, test = frame[frame.split == "train"], frame[frame.split != "train"]
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        start = time.perf_counter()
        quantiles = method(train, test, frequency, season)
        seconds = time.perf_counter() - start
    scales = train.groupby("series").value.diff(season).abs().groupby(train.series).mean()
    y, scale = test.value.to_numpy(), test.series.map(scales).to_numpy()
    miss = y - quantiles
    pinball = miss * (np.array(QUANTILES)[:, None] - (miss < 0))
    outside = np.maximum(-miss[0], 0) + np.maximum(miss[-1], 0)
    mase, msis = (
        np.mean(np.abs(miss[5]) / scale),
        np.mean((miss[0] - miss[-1] + 40 * outside) / scale),
    )
    wql = 2 * pinball[1:-1].mean(axis=0).sum() / np.abs(y).sum()
    return (
        f"| {name} | {len(scales)} | {'hetgp' if method is ours else 'AutoETS'} | {mase:.3f} "
        f"| {wql:.4f} | {msis:.2f} | {np.mean(outside == 0):.1%} | {seconds:.0f} |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", default=",".join(SETS), help="sets, with commas between")
    parser.add_argument("--ets", default="", help="the sets on which AutoETS runs too")
    parser.add_argument("--every", type=int, default=1, help="take one series in so many")
    parser.add_argument("--jobs", type=int, default=2, help="processes")
    asked = parser.parse_args()
    jobs = [
        (method, asked.data / "competitions" / f"{name}.csv.gz", asked.every)
        for method, names in ((auto_ets, asked.ets), (ours, asked.only))
        for name in filter(None, names.split(","))
    ]
    print(
        "| Set | Series | Model | MASE | WQL | MSIS | 95% covers | Seconds |\n" + "|---" * 8 + "|"
    )
    with ProcessPoolExecutor(asked.jobs) as pool:
        for row in pool.map(measure, jobs):
            print(row, flush=True)


if __name__ == "__main__":
    main()
