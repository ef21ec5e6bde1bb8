"""The methods of `Model` that make their own rows: forecasts, and sweeps along an input."""

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import hetgp_core
from hetgp import frames
from hetgp.answers import flat, forecasts, sweep
from hetgp.answers.sweep import Sweep, SweepQuery
from hetgp.frames import Library
from hetgp.limits import LimitSettings
from hetgp.tables import Encoding


class Forecasting(ABC):
    core: hetgp_core.Model
    encoding: Encoding
    _library: Library | None

    def forecast(
        self,
        horizon: int | str | dt.timedelta = forecasts.DEFAULT_HORIZON,
        *,
        level: float = 0.95,
        at: Mapping[str, Any] | None = None,
    ) -> Any:
        """The steps after a series' last observation: so many of them, or a span such as "48h".

        `at` picks one series of a model with `by`, or holds a regressor at a value. For regressors
        that vary, give `predict` the future rows.
        """
        if isinstance(horizon, dt.timedelta):
            horizon = f"{horizon.total_seconds():f}s"
        line = self.future(horizon, as_text(at), LimitSettings.load().max_rows)
        columns, warnings = self.swept(line, level)
        frames.warn(warnings)
        return self._frame(columns)

    # What follows is for the service and the commands.

    def sweep(self, asked: SweepQuery, at: Mapping[str, str], most: int) -> Sweep:
        return sweep.plan(self.core, self.encoding, asked, at, most)

    def future(self, horizon: int | str, at: Mapping[str, str], most: int) -> Sweep:
        return forecasts.plan(self.core, self.encoding, horizon, at, most)

    def swept(
        self, line: Sweep, level: float, known_noise_sd: float = 0.0
    ) -> tuple[dict[str, flat.Column], tuple[str, ...]]:
        return sweep.rows(self.core, line, level, known_noise_sd)

    @abstractmethod
    def _frame(self, columns: Mapping[str, flat.Column], library: Library | None = None) -> Any:
        """The columns as the user's kind of frame, with times on the model's clock."""


def as_text(at: Mapping[str, Any] | None) -> dict[str, str]:
    return {name: str(value) for name, value in (at or {}).items()}
