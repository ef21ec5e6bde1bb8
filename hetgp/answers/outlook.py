"""One series of a model, for a chart: its history and forecast, its parts and its anomalies.

Times are as the model holds them: seconds since 1970, or the plain numbers of the axis.
"""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hetgp import spans
from hetgp.answers import chart, forecasts, search, sweep
from hetgp.answers.flat import Floats
from hetgp.tables import Encoding, Feature
from hetgp_core import InputError, Model
from hetgp_core.forecast import SeriesModel

RARE = 0.001  # a row is an anomaly if its p-value is below this
MOST_STEPS = 20_000  # of a chart

_WHOLE_ROWS, _BUCKETS = 3000, 1000  # the latest rows are all drawn, and older ones as an outline
_USUAL_STEPS, _LONGEST_SEASON = 24, 400
_PART_POINTS, _MOST_LISTED = 1200, 100
_REGRESSOR_STOPS = 12


def find_series(core: Model, encoding: Encoding, sought: str) -> dict[str, Any]:
    """The series whose values of `by` hold every word of `sought`, the best match first."""
    if not (by := [encoding.feature(name) for name in encoding.by]):
        return {"total": 0, "items": []}
    firsts = np.unique(core.x[:, [f.columns[0] for f in by]], axis=0, return_index=True)[1]
    keys = zip(*(feature.decode(core.x[firsts]) for feature in by), strict=True)
    matches = search.ranked((tuple(map(str, key)) for key in keys), sought)
    return {"total": len(matches), "items": matches[:_MOST_LISTED]}


def anomalies(core: Model, encoding: Encoding) -> dict[str, Any]:
    """The rows that their neighbours in time make very unlikely, in the order of time."""
    core, axis = forecasts.as_series(core, encoding), encoding.feature(encoding.keys[0])
    prediction, times = core.leave_one_out(), core.x[:, axis.columns[0]]
    chances = prediction.p_value(core.y)
    rare = np.flatnonzero(chances < RARE)
    rare = rare[np.argsort(times[rare], kind="stable")]
    return {
        "total": len(rare),
        "rows": len(times),
        "below": RARE,
        "x": times[rare],
        "keys": {name: encoding.feature(name).decode(core.x[rare]) for name in encoding.keys},
        "y": core.y[rare],
        "expected": prediction.mean[rare],
        "p_value": chances[rare],
    }


@dataclass(frozen=True)
class Outlook:
    core: SeriesModel
    encoding: Encoding
    at: dict[str, str]  # with a value for each column of `by`
    rows: NDArray[np.intp]  # the series' own, in the order of time

    @classmethod
    def of(cls, core: Model, encoding: Encoding, at: Mapping[str, str]) -> Self:
        """The first series that fits what is held."""
        if not isinstance(core, SeriesModel):
            raise InputError("This model is a regression, and only a series has a forecast.")
        held = sweep.held_values(encoding, at, time.time())
        axis, *by = map(encoding.feature, encoding.keys)
        rows, picked = np.arange(len(core.y)), {}
        for feature in sorted(by, key=lambda feature: feature.name not in held):
            codes = core.x[rows, feature.columns[0]]
            code = held[feature.name][0] if feature.name in held else codes.min()
            if not len(rows := rows[codes == code]):
                raise InputError("No series has these values of `by` together.")
            picked[feature.name] = feature.decode(core.x[rows[:1]])[0]
        others = {name: text for name, text in at.items() if encoding.feature(name) not in by}
        order = np.argsort(core.x[rows, axis.columns[0]], kind="stable")
        return cls(core, encoding, others | picked, rows[order])

    @property
    def times(self) -> Floats:
        return np.asarray(self.core.x[self.rows, self.column])

    @property
    def column(self) -> int:
        return self.encoding.feature(self.encoding.keys[0]).columns[0]

    @property
    def series(self) -> dict[str, str]:
        return {name: self.at[name] for name in self.encoding.by}

    def future(self, horizon: int | str) -> Floats:
        return forecasts.plan(self.core, self.encoding, horizon, self.at, MOST_STEPS).x

    def forecast(self, x: Floats, level: float) -> dict[str, Any]:
        prediction, y = self.core.predict(x), self.core.y[self.rows]
        drawn = outline(y)
        return {
            "series": self.series,
            "step": self.core.describe()["step"],
            "history": {"x": self.times[drawn], "y": y[drawn]},
            "x": x[:, self.column],
            "mean": prediction.mean,
            "bands": chart.nested_bands(prediction, level),
            "warnings": prediction.warnings,
        }

    def parts(self) -> dict[str, Any]:
        """The trend along the history, each season's latest cycle, and what regressors add."""
        times, firsts = np.unique(self.times, return_index=True)
        # Several series may each have seasons of their own, which only the parts tell.
        periods = self.core.components(self.core.x[self.rows[-1:]])["seasons"]
        along = _evenly(np.arange(len(times)))
        cycles = {p: _evenly(np.flatnonzero(times > times[-1] - p * (1 - 1e-3))) for p in periods}
        asked = np.unique(np.concatenate([along, *cycles.values()]))
        x = self.core.x[self.rows[firsts[asked]]]
        components = self.core.components(x)
        added = {name: values for name, values in components["regressors"].items() if values.any()}
        inputs = {feature.name: feature for feature in self.encoding.features}

        def part(values: Floats, places: NDArray[np.intp]) -> dict[str, Floats]:
            return {"x": times[places], "y": values[np.searchsorted(asked, places)]}

        return {
            "trend": part(components["trend"], along),
            "seasons": [{"period": p} | part(components["seasons"][p], cycles[p]) for p in periods],
            "regressors": [_by_value(inputs[n], x, added[n]) for n in added if n in inputs],
            "others": [{"name": n} | part(added[n], along) for n in added if n not in inputs],
        }

    def anomalies(self) -> dict[str, Any]:
        by = [self.encoding.feature(name).columns[0] for name in self.encoding.by]
        codes = {column: float(self.core.x[self.rows[0], column]) for column in by}
        return anomalies(self.core.only(codes) if by else self.core, self.encoding)

    def usual_horizon(self) -> str:
        """A few steps, in whole cycles of the longest season that is short beside the history."""
        described, count = self.core.describe(), len(np.unique(self.times))
        step, least = described["step"], max(min(_USUAL_STEPS, count // 4), 1)
        most = min(_LONGEST_SEASON, count / 3)
        cycle = max([step, *(p for p in described["seasons"] if p / step <= most)])
        span = cycle * math.ceil(least * step / cycle - 1e-6)
        is_clock = self.encoding.feature(self.encoding.keys[0]).type == "timestamp"
        return spans.spelled(span) if is_clock and span >= 1 else str(round(span / step))


def outline(y: Floats) -> NDArray[np.intp]:
    """Places to draw: the latest, and of older stretches the lowest and the highest."""
    older = len(y) - _WHOLE_ROWS
    if older <= 2 * _BUCKETS:
        return np.arange(len(y))
    buckets = np.array_split(np.arange(older), _BUCKETS)
    extremes = [rows[[y[rows].argmin(), y[rows].argmax()]] for rows in buckets]
    return np.unique(np.concatenate([*extremes, np.arange(older, len(y))]))


def _by_value(feature: Feature, x: Floats, added: Floats) -> dict[str, Any]:
    """What a regressor adds on average: in stretches of a number, or at its commonest levels."""
    known = ~np.isnan(x[:, feature.columns[0]])
    values, added = x[known, feature.columns[0]], added[known]
    edges = np.unique(values)
    if feature.is_continuous and len(edges) > _REGRESSOR_STOPS:
        edges = np.quantile(values, np.arange(1, _REGRESSOR_STOPS) / _REGRESSOR_STOPS)
    group = np.unique(np.searchsorted(edges, values), return_inverse=True)[1]
    sizes = np.bincount(group)
    kept = np.sort(np.argsort(-sizes, kind="stable")[:_REGRESSOR_STOPS])
    stops, effect = ((np.bincount(group, each) / sizes)[kept] for each in (values, added))
    shown = feature.decode(np.outer(stops, np.ones(x.shape[1])))
    return {"name": feature.name, "x": shown, "effect": effect}


def _evenly(places: NDArray[np.intp]) -> NDArray[np.intp]:
    return places[:: -math.ceil(len(places) / _PART_POINTS)][::-1]
