"""Forecasts of many real series, beside Chronos-2 in the same run.

    python -m benchmarks.series_wide FOLDER [--half development|held-out] [--recorded] [--plot FILE]

FOLDER has series.csv.gz (series,time,value) and tasks.json. At each origin both methods get the
history's times and values, and no options. The loss is twice the mean pinball loss at 0.05 to 0.95.
In the order of their names, every second series is held out: the defaults were not developed on it.
A window is a blunder if its loss is over twice the peer's, after a tenth of the peer's mean loss on
that series is added to both. `--recorded` takes the peer's losses from tasks.json instead.
"""

import argparse
import json
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

import hetgp

LEVELS = np.arange(1, 20) / 20
HALVES = {"development": slice(0, None, 2), "held-out": slice(1, None, 2)}


def pinball(y, quantiles):
    """`quantiles` is (levels, rows)."""
    miss = y - quantiles
    return float(2 * np.mean(miss * (LEVELS[:, None] - (miss < 0))))


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def windows(folder, names):
    tasks = json.loads((folder / "tasks.json").read_text())
    types = {"time": pl.String, "value": pl.Float64}
    rows = pl.read_csv(folder / "series.csv.gz", schema_overrides=types)
    for name in names:
        task, own = tasks[name], rows.filter(series=name).drop("series")
        for origin, recorded in zip(task["origins"], task["chronos2"], strict=True):
            past = own[max(origin - task["history"], 0) : origin]
            yield name, past, own[origin : origin + task["horizon"]], recorded


def ours(past, future):
    model = hetgp.fit(past, "value", progress=False)
    predicted = model.predict(future.select("time"), quantiles=LEVELS.tolist())
    return model, predicted.select(pl.col("^quantile_.*$")).to_numpy().T


@cache
def chronos():
    import torch
    from chronos import BaseChronosPipeline

    torch.set_num_threads(1)
    return BaseChronosPipeline.from_pretrained("amazon/chronos-2", device_map="cpu")


def on_a_grid(times, values, ahead):
    """Gaps are NaN, unless they would add 30% or the step is a month, a working day or longer."""
    step = np.median(np.diff(times))
    cells = np.round((np.append(times, ahead) - times[0]) / step).astype(int)
    past, future = cells[: len(times)], cells[len(times) :]
    if step > 27 * 86_400 or past[-1] >= 1.3 * len(times) or future[0] <= past[-1]:
        return values, np.arange(len(ahead))
    grid = np.full(past[-1] + 1, np.nan)
    grid[past] = values
    return grid, future - past[-1] - 1


def peer(model, future):
    times = model.encoding.feature("time")
    ahead = np.array([times.encode_value(text)[0] for text in future["time"]])
    order = np.argsort(model.core.x[:, 0], kind="stable")
    context, places = on_a_grid(model.core.x[order, 0], model.core.y[order], ahead)
    pipeline, started = chronos(), time.process_time()
    quantiles = pipeline.predict_quantiles(
        [context.astype(np.float32)],
        prediction_length=int(places.max()) + 1,
        quantile_levels=LEVELS.tolist(),
    )[0][0]
    return quantiles[0].numpy().T[:, places], time.process_time() - started


def run(window, with_peer):
    name, past, future, recorded = window
    y = future["value"].to_numpy()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        started = time.process_time()
        model, quantiles = ours(past, future)
        seconds = time.process_time() - started
        theirs, peer_seconds = peer(model, future) if with_peer else (None, np.nan)
    return {
        "series": name,
        "loss": pinball(y, quantiles),
        "peer": pinball(y, theirs) if with_peer else recorded,
        "covered": float(np.mean((quantiles[0] <= y) & (y <= quantiles[-1]))),
        "seconds": seconds,
        "peer_seconds": peer_seconds,
        "picture": np.vstack([y, quantiles[[0, 9, -1]]]).tolist(),
        "past": past["value"].tail(4 * len(y)).to_list(),
    }


def report(title, results):
    slack = 0.1 * pl.col("peer").mean().over("series")
    blunders = results.select(pl.col("loss") + slack > 2 * (pl.col("peer") + slack)).mean().item()
    each = results.group_by("series").agg(
        ratio=pl.sum("loss") / pl.sum("peer"), covered=pl.mean("covered")
    )
    worst = each.sort("ratio").row(-1)
    print(
        f"{title}: {len(each)} series, loss {geometric_mean(each['ratio'].to_numpy()):.3f} of "
        f"Chronos-2's, worst {worst[1]:.2f} ({worst[0]}), blunders {blunders:.1%}, "
        f"90% bands cover {each['covered'].mean():.1%}, "
        f"time {results['seconds'].sum() / results['peer_seconds'].sum():.2f} of Chronos-2's"
    )


def plot(results, file):
    """The twelve windows that we lose by most."""
    import matplotlib.pyplot as plt

    lost = (pl.col("loss") - pl.col("peer")) / pl.col("peer").mean().over("series")
    figure, axes = plt.subplots(4, 3, figsize=(16, 11), layout="constrained")
    for axis, row in zip(axes.flat, results.sort(-lost).iter_rows(named=True), strict=False):
        y, lower, median, upper = row["picture"]
        ahead = len(row["past"]) + np.arange(len(y))
        axis.plot(row["past"] + y, "k", linewidth=0.7)
        axis.plot(ahead, median)
        axis.fill_between(ahead, lower, upper, alpha=0.3)
        axis.set_title(f"{row['series']}: {row['loss'] / row['peer']:.2f}")
    figure.savefig(file, dpi=80)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--half", choices=HALVES)
    parser.add_argument("--recorded", action="store_true")
    parser.add_argument("--plot", type=Path)
    asked = parser.parse_args()
    names = sorted(json.loads((asked.folder / "tasks.json").read_text()))
    work, halves = partial(run, with_peer=not asked.recorded), []
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for half in [asked.half] if asked.half else HALVES:
            tasks = windows(asked.folder, names[HALVES[half]])
            halves.append(pl.DataFrame(list(pool.map(work, tasks, chunksize=4))))
            report(half, halves[-1])
    if len(halves) > 1:
        report("all", pl.concat(halves))
    if asked.plot:
        plot(pl.concat(halves), asked.plot)


if __name__ == "__main__":
    main()
