"""Forecasts of related series and of their total, beside Chronos-2 in the same run.

    python -m benchmarks.panels FOLDER [--half development|held-out] [--alone] [--plot FILE]

FOLDER has tasks.json and a table for each panel. In the order of their keys, every fifth series is
young, and keeps only its last few rows. The total is that of the old series, and `direct` is our
own fit to that sum. Every second origin is held out. `--alone` switches the sharing off.
"""

import argparse
import json
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from benchmarks.series_wide import HALVES, LEVELS, chronos, geometric_mean, pinball
from hetgp_core.forecast import fit_series

DRAWS = 1000


def window(folder, panel, task, origin):
    """The past and the future are (series, times), with NaN where a young series has no row."""
    rows = pl.read_csv(folder / f"{panel}.csv.gz", try_parse_dates=True).sort(*task["by"], "time")
    codes = rows.select(pl.col(task["by"]).rank("dense") - 1).unique(maintain_order=True).to_numpy()
    dates = rows["time"].unique().sort().to_numpy()
    values = rows["value"].cast(pl.Float64).to_numpy(writable=True).reshape(len(codes), len(dates))
    now, young = int(np.searchsorted(dates, np.datetime64(origin))), np.arange(len(codes)) % 5 == 2
    values[young, : now - task["young"]] = np.nan
    seconds = dates.astype("datetime64[s]").astype(float)[: now + task["horizon"]]
    return codes, seconds, values[:, :now], values[:, now : len(seconds)], young


def rows_of(codes, seconds):
    return np.column_stack([np.tile(seconds, len(codes)), np.repeat(codes, len(seconds), axis=0)])


def quantiles_of(model, x):
    predicted = model.predict(x)
    return np.array([predicted.quantile(level) for level in LEVELS.tolist()])


def peer_quantiles(past, horizon):
    contexts = [own[~np.isnan(own)].astype(np.float32) for own in past]
    options = {"quantile_levels": LEVELS.tolist(), "cross_learning": True, "batch_size": 100}
    each = chronos().predict_quantiles(contexts, prediction_length=horizon, **options)[0]
    return np.array([own[0].numpy().T for own in each])


def run(folder, shares, case, peer=peer_quantiles):
    codes, seconds, past, future, young = window(folder, *case)
    now, horizon, by = past.shape[1], future.shape[1], range(1, 1 + codes.shape[1])
    x, y, ahead = rows_of(codes, seconds[:now]), past.ravel(), rows_of(codes, seconds[now:])
    kinds, seen = ["time"] + ["category"] * len(by), ~np.isnan(y)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        model = fit_series(x[seen], y[seen], kinds=kinds, time=0, by=by, shares=shares)
        ours = quantiles_of(model, ahead).reshape(len(LEVELS), len(codes), -1).swapaxes(0, 1)
        steps = np.tile(np.arange(horizon), (~young).sum())
        draws = model.sample_totals(ahead[np.repeat(~young, horizon)], steps, DRAWS)
        direct = fit_series(seconds[:now], past[~young].sum(axis=0), kinds=["time"], time=0)
        theirs = peer(past, horizon)
    total, summed = future[~young].sum(axis=0), np.quantile(draws, LEVELS, axis=0)
    losses = np.array([list(map(pinball, future, own)) for own in (ours, theirs)])
    worst = int(np.argmax(losses[0] - losses[1]))
    return {
        "panel": case[0],
        **dict(zip(("old", "peer_old"), losses[:, ~young].sum(axis=1), strict=True)),
        **dict(zip(("young", "peer_young"), losses[:, young].sum(axis=1), strict=True)),
        "total": pinball(total, summed),
        "peer_total": pinball(total, quantiles_of(direct, seconds[now:])),
        "covered": float(np.mean((summed[0] <= total) & (total <= summed[-1]))),
        "pictures": [
            [np.append(past[worst], future[worst]).tolist(), *ours[worst, [0, 9, -1]].tolist()],
            [np.append(past[~young].sum(axis=0), total).tolist(), *summed[[0, 9, -1]].tolist()],
        ],
    }


def report(title, results):
    ratios = {kind: pl.sum(kind) / pl.sum(f"peer_{kind}") for kind in ("old", "young", "total")}
    each = results.group_by("panel", maintain_order=True).agg(
        **ratios, covered=pl.mean("covered"), old_loss=pl.sum("old"), total_loss=pl.sum("total")
    )
    means = ", ".join(f"{kind} {geometric_mean(each[kind].to_numpy()):.3f}" for kind in ratios)
    print(f"{title}: {means}, the total's 90% band covers {each['covered'].mean():.1%}")
    for row in each.iter_rows(named=True):
        print(" ", row.pop("panel"), *(f"{name} {value:.3f}" for name, value in row.items()))


def plot(results, file):
    """For each window, the series that we lose by most, and the total."""
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(len(results), 2, figsize=(14, 2 * len(results)), layout="tight")
    for pair, (panel, pictures) in zip(axes, results["panel", "pictures"].rows(), strict=True):
        for axis, (y, lower, median, upper) in zip(pair, pictures, strict=True):
            y = y[-5 * len(median) :]
            ahead = np.arange(len(y) - len(median), len(y))
            axis.plot(y, "k", ahead, median, linewidth=0.8)
            axis.fill_between(ahead, lower, upper, alpha=0.3)
            axis.set_ylabel(panel)
    figure.savefig(file, dpi=70)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--half", choices=HALVES)
    parser.add_argument("--alone", action="store_true")
    parser.add_argument("--plot", type=Path)
    asked = parser.parse_args()
    tasks, halves = json.loads((asked.folder / "tasks.json").read_text()), []
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for half in [asked.half] if asked.half else HALVES:
            cases = [
                (name, task, origin)
                for name, task in tasks.items()
                for origin in task["origins"][HALVES[half]]
            ]
            halves.append(
                pl.DataFrame(list(pool.map(partial(run, asked.folder, not asked.alone), cases)))
            )
            report(half, halves[-1])
    if len(halves) > 1:
        report("all", pl.concat(halves))
    if asked.plot:
        plot(pl.concat(halves), asked.plot)


if __name__ == "__main__":
    main()
