"""One series under a plan: regressors that are held, set for some dates, or given in a table."""

import datetime as dt
import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from hetgp.answers import forecasts, sweep
from hetgp.answers.flat import Floats
from hetgp.answers.outlook import MOST_STEPS, Outlook
from hetgp.tables import Encoding, Inputs
from hetgp_core import InputError
from hetgp_core.forecast import SeriesModel
from hetgp_core.forecast.panel.future import Schedule

_DATE = re.compile(r"[12][0-9]{3}-[0-9]{2}-[0-9]{2}")
_PAST_STEPS, _MOST_POINTS = 120, 2000
_LEAD_STEPS = 200  # before a time that is asked about, since a regressor may act late
_SLACK = 1e-3  # a time in an address is rounded


class Entry(BaseModel):
    """Values of regressors for a stretch of time. `at` may name series too; else it is for all."""

    model_config = ConfigDict(extra="forbid")

    start: str = Field(alias="from")
    to: str
    at: dict[str, str]


def plan_of(
    core: SeriesModel,
    encoding: Encoding,
    entries: Sequence[Entry],
    table: Inputs | None,
    series: Mapping[str, str],
    most_rows: int,
) -> Inputs | None:
    """`table` with a row for each step that the entries cover, in the picked `series`."""
    if not entries:
        return table
    column, *by = (encoding.feature(name).columns[0] for name in encoding.keys)
    stretches = [(_moment(encoding, e.start), _end_of(encoding, e.to)) for e in entries]
    span = max(*(end - core.latest for _, end in stretches), core.describe()["step"])
    picked = forecasts.held_columns(encoding, series, time.time())
    due = np.unique(core.future(None, span + _SLACK, picked, most_rows)[:, column])

    def cell(row: Floats) -> bytes:
        return np.nan_to_num(row[[column, *by]], nan=-2.0).tobytes()

    rows = {} if table is None else {cell(row): row for row in table.x}
    warnings = [] if table is None else list(table.warnings)
    for entry, (start, end) in zip(entries, stretches, strict=True):
        times = due[(due >= start - _SLACK) & (due <= end + _SLACK)]
        if not len(times):
            warnings.append(f"The forecast has no step from {entry.start} to {entry.to}.")
        x = np.full((len(times), encoding.width), np.nan)
        held = forecasts.held_columns(encoding, entry.at, time.time())
        x[:, column], x[:, list(held)] = times, list(held.values())
        for row in x:
            rows[cell(row)] = np.where(np.isnan(row), rows.get(cell(row), row), row)
    planned = np.array(list(rows.values())).reshape(-1, encoding.width)
    return replace(Inputs.of(planned), warnings=tuple(warnings))


@dataclass(frozen=True)
class Scenario:
    outlook: Outlook
    plan: Inputs | None

    @property
    def warnings(self) -> list[str]:
        return [] if self.plan is None else list(self.plan.warnings)

    def forecast(self, horizon: str | None, level: float) -> dict[str, Any]:
        """With the mean that there would be `without` the plan, if that changes any row."""
        outlook = self.outlook
        horizon = horizon or outlook.usual_horizon()
        x = self._planned(outlook.future(horizon))
        chart, bare, without = outlook.forecast(x, level), x.copy(), None
        bare[:, self._regressors] = np.nan
        warnings = [*self.warnings, *chart["warnings"]]
        if not np.array_equal(x, bare, equal_nan=True):
            without = outlook.core.predict(bare).mean
        elif self.plan is not None and not self.warnings:
            warnings.append("The plan has no value for this series within this horizon.")
        return chart | {"horizon": horizon, "without": without, "warnings": warnings}

    def steps(self, start: str | None, to: str | None, horizon: str | None) -> Floats:
        """The series' own steps between two times: by default the latest, and the horizon's."""
        outlook, encoding = self.outlook, self.outlook.encoding
        past = self._past()
        if to is None:
            ahead = outlook.future(horizon or outlook.usual_horizon())
        else:
            ahead = self._ahead(_moment(encoding, to))
        x = np.vstack([past, self._planned(ahead)])
        times = x[:, outlook.column]
        if to is not None:
            x = x[times <= _moment(encoding, to) + _SLACK]
        if start is None:
            x = x[max(min(len(past), len(x)) - _PAST_STEPS, 0) :]
        else:
            x = x[x[:, outlook.column] >= _moment(encoding, start) - _SLACK]
        if not len(x):
            raise InputError("The series has no step between these times.")
        if x[-1, outlook.column] <= outlook.core.latest:
            x = self._held(x)
        return x[:: -(-len(x) // _MOST_POINTS)]

    def up_to(self, when: str | None) -> Floats:
        """The row of a time, by default the next step, after the steps that lead to it."""
        outlook = self.outlook
        if when is None:
            return self._planned(outlook.future(1))
        moment = _moment(outlook.encoding, when)
        if moment <= outlook.core.latest:
            past = self._past()
            own = past[np.abs(past[:, outlook.column] - moment) <= _SLACK]
            if len(own):
                return self._held(own[:1])
        x = outlook.future(1)
        if self._regressors and 0 < self._steps_to(moment) < MOST_STEPS - 1:
            x = self._ahead(moment)
        row = x[:1].copy()
        row[:, outlook.column] = moment
        lead = x[x[:, outlook.column] < moment - _SLACK][-_LEAD_STEPS:]
        return self._planned(np.vstack([lead, row]))

    @property
    def _regressors(self) -> list[int]:
        encoding = self.outlook.encoding
        return [f.columns[0] for f in encoding.features if f.name not in encoding.keys]

    @property
    def _codes(self) -> dict[int, float]:
        return forecasts.held_columns(self.outlook.encoding, self.outlook.at, time.time())

    def _past(self) -> Floats:
        outlook = self.outlook
        return outlook.core.x[outlook.rows[np.unique(outlook.times, return_index=True)[1]]]

    def _steps_to(self, moment: float) -> float:
        core = self.outlook.core
        return float((moment - core.latest) / core.describe()["step"])

    def _ahead(self, moment: float) -> Floats:
        core = self.outlook.core
        span = max(moment - core.latest, core.describe()["step"]) + _SLACK
        return core.future(None, span, self._codes, MOST_STEPS)

    def _held(self, x: Floats) -> Floats:
        x, codes = x.copy(), self._codes
        x[:, list(codes)] = list(codes.values())
        return x

    def _planned(self, x: Floats) -> Floats:
        if self.plan is None or not len(self.plan.x):
            return x
        return Schedule.of(self.outlook.core._panel, self._codes).with_plan(x, self.plan.x)


def _moment(encoding: Encoding, text: str) -> float:
    axis = encoding.keys[0]
    return float(sweep.held_values(encoding, {axis: text}, time.time())[axis][0])


def _end_of(encoding: Encoding, text: str) -> float:
    """A date includes its whole day."""
    moment = _moment(encoding, text)
    if not _DATE.fullmatch(text):
        return moment
    return _moment(encoding, str(dt.date.fromisoformat(text) + dt.timedelta(days=1))) - 1.0
