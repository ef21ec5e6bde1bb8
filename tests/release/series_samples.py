"""Series that each use another part of the series file. Add to them, but change none."""

import warnings

import numpy as np

import hetgp

START = np.datetime64("2024-03-01T00:00")


def _rows(step_hours, y, **columns):
    times = START + np.timedelta64(step_hours, "h") * np.arange(len(y))
    return {"time": [f"{time}:00Z" for time in times], "y": list(y), **columns}


def _weekly(days, seed):
    noise = np.random.default_rng(seed).standard_normal(days)
    return (100 + 20 * (np.arange(days) % 7 >= 5) + 3 * noise).round(2)


def young_shift():
    y = _weekly(150, 0)
    y[40] += 90
    y[-5:] += 70
    return hetgp.fit(_rows(24, y.tolist()), time="time")


def run_of_outliers():
    """An update whose last rows lie far out, but have not lasted."""
    rows = _rows(24, (_weekly(150, 1) + 80 * (np.arange(150) >= 148)).tolist())
    old, new = ({n: v[part] for n, v in rows.items()} for part in (slice(140), slice(140, None)))
    return hetgp.fit(old, time="time").update(new, optimize=False)


def zeros():
    """Counts that are mostly zero, and always on one day of the week."""
    counts = np.random.default_rng(2).poisson(1.2 * (np.arange(210) % 7 != 2))
    return hetgp.fit(_rows(24, counts.tolist()), time="time")


def holidays_and_regressors():
    """Two series that end on the eve of Christmas, with a category and a number that has gaps."""
    random, days = np.random.default_rng(3), 298
    offer, price = random.random(days) < 0.2, random.normal(10, 1, days).round(2)
    y = _weekly(days, 4) + 30 * offer - 4 * price
    columns = {
        "offer": ["yes" if on else "no" for on in offer],
        "price": [None if day % 50 == 7 else value for day, value in enumerate(price.tolist())],
    }
    north = _rows(24, y.tolist(), shop=["north"] * days, **columns)
    south = _rows(24, (3 * y[::-1]).tolist(), shop=["south"] * days, **columns)
    rows = {name: north[name] + south[name] for name in north}
    return hetgp.fit(rows, time="time", by="shop", holidays="DE", timezone="Europe/Berlin")


def late_regressor():
    """Hourly demand that follows the temperature late, and strays most in the afternoon."""
    random, hours = np.random.default_rng(5), np.arange(900)
    heat = np.convolve(random.standard_normal(1000), np.ones(30) / 5, "same")[:900]
    late, daily = np.convolve(heat, 0.9 ** np.arange(60))[:900], np.sin(hours * np.pi / 12)
    strays = np.exp(1.5 * daily) * random.standard_normal(38).repeat(24)[:900]
    y = 200 + 20 * daily + late + 2 * strays + 0.3 * random.standard_normal(900)
    sensed = heat + 0.3 * random.standard_normal(900)
    return hetgp.fit(_rows(1, y.round(2).tolist(), heat=sensed.round(2).tolist()), time="time")


def censored():
    """With a limit of detection, known noise and a log scale."""
    y = np.exp(np.cumsum(np.random.default_rng(6).normal(0, 0.3, 90)))
    limit = round(float(np.quantile(y, 0.1)), 3)
    cells = [f"<{limit}" if value < limit else f"{value:.3f}" for value in y]
    return hetgp.fit(_rows(24, cells), time="time", known_noise_sd=0.01, transform="log")


def catalogue():
    """Shops that share a factor and a prior. The last is young, and all are busy on each 1st."""
    common = _weekly(130, 7) * np.where(np.isin(np.arange(130), [0, 31, 61, 92, 122]), 2, 1)
    shops = [
        _rows(24, (common * _weekly(130, shop) / 100).round(1).tolist(), shop=[f"s{shop}"] * 130)
        for shop in range(10)
    ]
    shops[-1] = {name: values[-6:] for name, values in shops[-1].items()}
    rows = {name: [value for shop in shops for value in shop[name]] for name in shops[0]}
    return hetgp.fit(rows, time="time", by="shop")


SERIES = young_shift, run_of_outliers, zeros, holidays_and_regressors, late_regressor, censored
SERIES += (catalogue,)


def series_answers(model):
    """The forecast and the past, as plain lists."""
    core = model.core
    with warnings.catch_warnings(action="ignore"):
        ahead = model.forecast(15)
    x = core.x[np.r_[0 : len(core.y) : 37, -3:0]]
    past, left_out = core.predict(x), core.leave_one_out()
    answers = {name: ahead[name].to_list() for name in ("mean", "median", "lower", "upper")}
    return answers | {
        "past": [past.mean.tolist(), *(end.tolist() for end in past.interval(0.9))],
        "left_out": left_out.mean[-8:].tolist(),
        "covariance": core.covariance(x[-4:]).tolist(),
    }
