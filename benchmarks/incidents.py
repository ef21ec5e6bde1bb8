"""Replay real series with labelled incidents through a monitor's logic, beside two simple bands.

    python -m benchmarks.incidents FOLDER [--every 1]

FOLDER has series.csv.gz (series,time,value) and windows.csv (series,start,end), from the Numenta
Anomaly Benchmark (Lavin and Ahmad 2015). As there, the first 15% of a series, or 750 points, only
teaches. A point's score is its distance from the expected value in units of the band on its side.
Points over a threshold within 12 steps of each other are one alarm: false, if outside a window.
Each method has one threshold for all series, lowered until it reaches a number of false alarms.
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view
from threadpoolctl import threadpool_limits

from hetgp.tables import Limits
from hetgp.watching import MonitorState, Points, Schedule, next_batch, refit

DAY, LEVEL, ONE_ALARM = 86_400, 0.99, 12
BUDGETS = (25, 50, 100, 200, 400)


def load(folder):
    """Each series on the grid of its usual step, with its windows as ranges of places on it."""
    rows = pl.read_csv(folder / "series.csv.gz", try_parse_dates=True)
    windows = pl.read_csv(folder / "windows.csv", try_parse_dates=True)
    for (name,), own in rows.group_by("series", maintain_order=True):
        seconds = own["time"].dt.epoch("s").to_numpy()
        step = int(np.median(np.diff(np.unique(seconds))))
        steps = seconds // step
        values = np.full(np.ptp(steps) + 1, np.nan)
        values[steps - steps.min()] = own["value"].to_numpy()
        edges = windows.filter(series=name).select(pl.col("start", "end").dt.epoch("s") // step)
        yield name, step, steps.min(), values, edges.to_numpy() - steps.min()


def warm_up(values):
    seen = np.flatnonzero(np.isfinite(values))
    return seen[min(int(0.15 * len(seen)), 750)]


def monitor(step, first, values):
    """(3, points): the band that judged each point. Refits come when the service gives them."""
    schedule, steps = Schedule(step, 28 * DAY // step), first + np.arange(len(values))
    everything, bands = Points.of({"series": (steps, values)}), np.full((3, len(values)), np.nan)
    start = first + warm_up(values) - 1
    state, model = MonitorState.empty(schedule, start), None
    for now in range(start, steps[-1], schedule.update_every):
        seen = everything.where(
            (everything.steps <= now) & (everything.steps > now - schedule.history)
        )
        state = state.with_points(seen, now)
        batch = next_batch(state, seen if now - state.fitted >= schedule.full_fit_every else None)
        if batch.names:
            # The next refit replaces the bands beyond it, so they need not be worked out.
            batch = replace(batch, steps=batch.steps[batch.steps <= now + schedule.update_every])
            base = None if batch.is_fit else model
            model, forecast = refit(batch, base, level=LEVEL, limits=Limits())
            state = batch.applied_to(state, forecast)
            coming = bands[:, now + 1 - first :][:, : schedule.update_every]
            coming[:] = state.bands[:, 0, schedule.past :][:, : coming.shape[1]]
    return bands


def three_deviations(earlier):
    with warnings.catch_warnings(action="ignore"):  # of rows with no earlier points
        mean, deviation = np.nanmean(earlier, axis=1), np.nanstd(earlier, axis=1, ddof=1)
    return np.stack([mean, mean - 3 * deviation, mean + 3 * deviation])


def before(values, lags):
    padded = np.concatenate([np.full(max(lags), np.nan), values])
    return sliding_window_view(padded, max(lags) + 1)[:, max(lags) - np.array(lags)]


def rolling_mean(step, _first, values):
    """Of the last day."""
    return three_deviations(before(values, range(1, DAY // step + 1)))


def past_days(step, _first, values):
    """The same time, give or take half an hour, on each of the last seven days."""
    near = range(-max(1800 // step, 1), max(1800 // step, 1) + 1)
    lags = [days * (DAY // step) + offset for days in range(1, 8) for offset in near]
    return three_deviations(before(values, lags))


METHODS = {"hetgp": monitor, "rolling mean": rolling_mean, "past days": past_days}


def replay(series):
    _, step, first, values, windows = series
    with threadpool_limits(1):
        bands = {name: method(step, first, values) for name, method in METHODS.items()}
    start = warm_up(values)
    scores = {name: scored(values, *band)[start:] for name, band in bands.items()}
    outside = np.isfinite(values)
    for low, high in windows:
        outside[low : high + 1] = False
    return scores, outside[start:], np.maximum(windows - start, 0)


def scored(values, expected, lower, upper):
    """Over 1 outside the band."""
    middle = np.clip(expected, lower, upper)
    reach = np.where(values > middle, upper - middle, middle - lower)
    return np.nan_to_num(np.abs(values - middle) / (reach + 1e-9 * np.abs(values) + 1e-300))


def counted(results, method, threshold):
    """False alarms, and the windows found."""
    false_alarms = found = 0
    for scores, outside, windows in results:
        flagged = scores[method] > threshold
        places = np.flatnonzero(flagged & outside)
        false_alarms += int(np.sum(np.diff(places, prepend=-np.inf) > ONE_ALARM))
        found += sum(flagged[low : high + 1].any() for low, high in windows)
    return false_alarms, int(found)


def curve(results, method):
    """What each threshold gives, from the highest down."""
    scores = np.sort(np.concatenate([own[method][outside] for own, outside, _ in results]))[::-1]
    ranks = np.unique(np.geomspace(1, len(scores) // 10, 1500).astype(int)) - 1
    return [counted(results, method, threshold) for threshold in scores[ranks]]


def found_within(points, budget):
    found = 0
    for false_alarms, windows in points:
        if false_alarms > budget:
            break
        found = windows
    return found


def report(results):
    own = {method: counted(results, method, 1) for method in METHODS}
    budgets = sorted({*BUDGETS, *(false_alarms for false_alarms, _ in own.values())})
    print(f"{len(results)} series, {sum(len(windows) for *_, windows in results)} windows")
    print(f"{'windows found, at false alarms:':32}", *(f"{budget:5}" for budget in budgets))
    for method in METHODS:
        points = curve(results, method)
        print(f"{method:32}", *(f"{found_within(points, budget):5}" for budget in budgets))
    for method, (false_alarms, found) in own.items():
        flags = np.concatenate([scores[method][outside] > 1 for scores, outside, _ in results])
        print(
            f"{method} at its own band: {found} windows, {false_alarms} false alarms, "
            f"{flags.mean():.2%} of the points outside the windows flagged"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--every", type=int, default=1, help="take only every n-th series")
    arguments, started = parser.parse_args(), time.perf_counter()
    longest_first = sorted(load(arguments.folder), key=lambda series: -len(series[3]))
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        report(list(pool.map(replay, longest_first[:: arguments.every])))
    print(f"{time.perf_counter() - started:.0f} s")


if __name__ == "__main__":
    main()
