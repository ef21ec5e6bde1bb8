"""Made-up series, and a short way to fit them."""

from datetime import UTC, datetime

import numpy as np

from hetgp_core.forecast import fit_series

HOUR, DAY, WEEK, YEAR = 3600.0, 86_400.0, 604_800.0, 365.2425 * 86_400


def stamp(text):
    moment = datetime.fromisoformat(text)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


MONDAY = stamp("2024-01-01")


def hours(count, start=MONDAY):
    return start + HOUR * np.arange(count)


def load(local):
    """The mean and the noise sd of an hourly load, at these times on the wall clock."""
    hour, weekday = local / HOUR % 24, (local // DAY + 3) % 7
    mean = 100 + 40 * np.sin(2 * np.pi * (hour - 8) / 24) - 25 * (weekday >= 5)
    return mean, 3.5 + 2.5 * np.cos(2 * np.pi * (hour - 14) / 24)


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def noisy_load(local, seed=0):
    mean, sd = load(local)
    return mean + sd * noise(len(local), seed)


def fit(time, y, *columns, kinds=None, **options):
    kinds = kinds or ["time"] + ["number"] * len(columns)
    return fit_series(np.column_stack([time, *columns]), y, kinds=kinds, time=0, **options)


def ahead(model, steps):
    return model.future(steps, None, {}, 10**6)


def width(prediction, level=0.95):
    lower, upper = prediction.interval(level)
    return upper - lower
