"""Twelve real series, beside seasonal naive, MSTL and Prophet in the same run.

    python benchmarks/series_real.py DATA [--regressors] [--only taxi,co2] [--windows 5] [--jobs 2]

DATA holds series/NAME.csv.gz and series/tasks.json. Each window fits on the rows before an origin
and predicts those after it. hetgp gets `hetgp.fit(frame)` and no period; the peers are told the
step and the seasons. The loss is twice the mean pinball loss at 0.05 to 0.95, and times are of the
fit and the forecast, on one BLAS thread. `--regressors` adds the weather and the holidays.
"""

import argparse
import json
import logging
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from prophet import Prophet
from scipy.stats import gmean
from statsforecast.models import MSTL
from threadpoolctl import threadpool_limits

import hetgp

QUANTILES = np.arange(1, 20) / 20
WITH_REGRESSORS = ("electricity", "bikes")


def ours(past, future, task):
    model = hetgp.fit(past, target="value", progress=False)
    assert model.describe()["kind"] == "series"
    found = model.predict(future, quantiles=QUANTILES.tolist())
    return found[[f"quantile_{p}" for p in QUANTILES.tolist()]].to_numpy().T


def on_steps(past, future, task):
    """The history on whole steps with its gaps interpolated, and how far ahead each row lies."""
    step, start = pd.Timedelta(task["step"]), past.time.iloc[0]
    known, asked = (((f.time - start) / step).round().to_numpy(int) for f in (past, future))
    means = past.value.groupby(known).mean()
    return np.interp(np.arange(known[-1] + 1), means.index, means), np.maximum(asked - known[-1], 1)


def naive(past, future, task):
    """Of the season with the least error in the history, with the quantiles of those errors."""
    y, ahead = on_steps(past, future, task)
    seasons = [m for m in task["seasons"] if m < len(y) / 2]
    season = min(seasons, key=lambda m: np.abs(y[m:] - y[:-m]).mean())
    lags = -(-ahead // season) * season
    errors = {lag: np.quantile(y[lag:] - y[:-lag], QUANTILES) for lag in np.unique(lags)}
    return y[len(y) - 1 + ahead - lags] + np.array([errors[lag] for lag in lags]).T


def mstl(past, future, task):
    y, ahead = on_steps(past, future, task)
    levels = list(range(10, 100, 10))
    model = MSTL([m for m in task["seasons"] if m < len(y) / 2])
    found = model.forecast(y, int(ahead.max()), level=levels)
    names = [*(f"lo-{level}" for level in levels[::-1]), "mean", *(f"hi-{n}" for n in levels)]
    return np.array([np.asarray(found[name])[ahead - 1] for name in names])


def prophet(past, future, task):
    def columns(frame):
        frame = frame.rename(columns={"time": "ds", "value": "y"})
        return frame.assign(ds=frame.ds.dt.tz_localize(None))

    logging.getLogger("cmdstanpy").disabled = logging.getLogger("prophet").disabled = True
    np.random.seed(0)  # noqa: NPY002 (Prophet draws from the global generator)
    model = Prophet()
    for name in future.columns.drop("time"):
        model.add_regressor(name)
    draws = model.fit(columns(past)).predictive_samples(columns(future))["yhat"]
    return np.quantile(draws, QUANTILES, axis=1)


def window(job):
    """The loss, the coverage of the 90% band and the seconds."""
    method, past, test, task = job
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        start = time.perf_counter()
        quantiles = method(past, test.drop(columns="value"), task)
        seconds = time.perf_counter() - start
    miss = test.value.to_numpy() - quantiles
    loss = 2 * np.mean(miss * (QUANTILES[:, None] - (miss < 0)))
    return loss, np.mean((miss[0] >= 0) & (miss[-1] <= 0)), seconds


def warm_up():
    """So that no import is timed."""
    times = pd.date_range("2024-01-01", periods=80, freq="h", tz="UTC")
    frame = pd.DataFrame({"time": times, "value": np.random.default_rng(0).random(80)})
    for method in (ours, prophet):
        window((method, frame[:70], frame[70:], {}))


def measure(pool, method, frame, task, windows):
    jobs = [
        (method, frame[max(at - task["history"], 0) : at], frame[at : at + task["horizon"]], task)
        for at in task["origins"][:windows]
    ]
    return np.mean(list(pool.map(window, jobs)), axis=0)


def from_time_alone(run, series):
    print("| Series | hetgp | Naive | MSTL | Prophet | Ratio | 90% covers | Seconds | Prophet's |")
    print("|---" * 9 + "|")
    rows = []
    for name, (frame, task) in series.items():
        own, *peers = (run(m, frame[["time", "value"]], task) for m in (ours, naive, mstl, prophet))
        ratio = own[0] / min(peer[0] for peer in peers)
        rows.append([ratio, own[1], own[2] / peers[-1][2]])
        losses = " | ".join(f"{found[0]:.4g}" for found in (own, *peers))
        times = f"{own[2]:.2f} | {peers[-1][2]:.2f}"
        print(f"| {name} | {losses} | {ratio:.3f} | {own[1]:.1%} | {times} |", flush=True)
    ratios, coverage, speed = np.array(rows).T
    print(f"\nLoss over the best peer's: {gmean(ratios):.3f}, at worst {ratios.max():.3f}.")
    print(f"The 90% bands cover {coverage.mean():.1%}. Time over Prophet's: {gmean(speed):.2f}.")


def with_regressors(run, series):
    print("| Series | hetgp | hetgp from time alone | Prophet | 90% covers |\n" + "|---" * 5 + "|")
    for name in (name for name in WITH_REGRESSORS if name in series):
        frame, task = series[name]
        own, alone = run(ours, frame, task), run(ours, frame[["time", "value"]], task)
        peer = run(prophet, frame, task)
        print(
            f"| {name} | {own[0]:.4g} | {alone[0]:.4g} | {peer[0]:.4g} | {own[1]:.1%} |", flush=True
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--regressors", action="store_true")
    parser.add_argument("--only", help="names of series, with commas between")
    parser.add_argument("--windows", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=2, help="processes")
    asked = parser.parse_args()
    folder = asked.data / "series"
    series = {
        name: (pd.read_csv(folder / f"{name}.csv.gz", parse_dates=["time"]), task)
        for name, task in json.loads((folder / "tasks.json").read_text()).items()
        if not asked.only or name in asked.only.split(",")
    }
    with ProcessPoolExecutor(asked.jobs, initializer=warm_up) as pool:
        report = with_regressors if asked.regressors else from_time_alone
        report(lambda *job: measure(pool, *job, asked.windows), series)


if __name__ == "__main__":
    main()
