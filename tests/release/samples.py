"""The tables and the questions from which a release is recorded. Add to them, but change none."""

import numpy as np

from app.monitors.registry import Monitor
from app.settings import Settings
from app.store import monitors
from app.store.database import Database

ROWS = [
    {"day": "2024-03-04T00:00:00Z", "line": "a", "load": 2.5},
    {"day": "2024-03-20T12:00:00Z", "line": "c", "load": 8},
    {"day": "2024-04-02T06:00:00Z", "line": "b", "load": None},
]
START = np.datetime64("2024-03-01T00:00")


def _table(hours, lines, load, output):
    return {
        "day": [f"{START + np.timedelta64(hour, 'h')}:00Z" for hour in hours.tolist()],
        "line": lines.tolist(),
        "load": [None if np.isnan(value) else value for value in load.round(2).tolist()],
        "output": output.round(3).tolist(),
    }


def orders(rows, seed=0):
    """With a wide category, gaps, a skewed target and a pile of rows at zero."""
    random, names = np.random.default_rng(seed), np.array([*"abc", *(f"l{n}" for n in range(57))])
    line, load = random.integers(len(names), size=rows), random.uniform(1, 10, rows)
    output = np.exp(0.3 * load + 0.4 * np.sin(line) + 0.2 * random.standard_normal(rows)) - 2
    load[random.random(rows) < 0.1] = np.nan
    return _table(24 * random.integers(40, size=rows), names[line], load, output.clip(0))


def flights(rows):
    """Each combination of a day and a line has an effect of its own."""
    random = np.random.default_rng(0)
    day, line = (random.integers(count, size=rows) for count in (34, 3))
    load = random.uniform(1, 10, rows)
    output = load + 3 * np.sin(0.3 * load + 0.08 * day)
    output += 0.3 * random.normal(size=(34, 3))[day, line] + random.standard_normal(rows)
    return _table(24 * day, np.array([*"abc"])[line], load, output)


def meters(first, last):
    """Hourly series: one follows the load late, one is shut at night, and one is short."""
    random, hours = np.random.default_rng(first), np.arange(first, last)
    load = 5 + 2 * np.sin(hours / 17) + random.standard_normal(len(hours))
    late = np.convolve(load - 5, 0.8 ** np.arange(30))[: len(hours)]
    noise, daily = random.standard_normal((2, len(hours))), np.sin(hours * np.pi / 12)
    strays = np.exp(daily) * random.standard_normal(len(hours)).repeat(24)[: len(hours)]
    output = [
        30 + 5 * daily + late + strays + 0.2 * noise[0],
        (hours % 24 > 8) * (6 + noise[1]),
        [5, 7],
    ]
    lines = np.repeat([*"abc"], [len(own) for own in output])
    hours, load = (np.concatenate([column, column, column[:2]]) for column in (hours, load))
    return _table(hours, lines, load, np.concatenate(output))


def answers(client, model):
    """Replies by route, which hold nothing that differs from run to run."""
    observed = [row | {"output": 6} for row in ROWS]
    requests = {
        "/predict": {"model": model, "data": observed, "quantiles": [0.1], "gradient": True},
        f"/models/{model}/score": {"data": observed},
    }
    found = {
        path.rpartition("/")[2]: client.post(path, json=body).raise_for_status().json()
        for path, body in requests.items()
    }
    for reply in found.values():
        del reply["model_id"]
    described = client.get(f"/models/{model}").raise_for_status().json()
    feeds = {"feed": "predict?points=3"}
    if described["kind"] == "series":
        feeds["forecast"] = "forecast?horizon=3"
    for name, path in feeds.items():
        found[name] = client.get(f"/models/{model}/{path}").raise_for_status().json()
    return found | {"model": {name: described[name] for name in ("kind", "rows")}}


def stored_monitors(site):
    """Read from the database, since what the routes show of a monitor moves with the clock."""
    database, found = Database(Settings(**site.settings)), {}
    with database.read() as connection:
        for record in monitors.everyone(connection):
            state = Monitor(record).load_state(connection)
            found[record.name] = {
                "definition": record.definition,
                "series": list(state.names),
                "end": state.end,
                "observed": np.nan_to_num(state.observed).tolist(),
                "bands": np.nan_to_num(state.bands).tolist(),
            }
    database.close()
    return found
