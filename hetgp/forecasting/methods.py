"""The methods of `Model` that make their own rows: forecasts, and sweeps along an input."""

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import hetgp_core
from hetgp import frames
from hetgp.answers import flat, forecasts, sweep
from hetgp.answers.sweep import Sweep, SweepQuery
from hetgp.forecasting.forecast import Forecast
from hetgp.forecasting.options import ForecastOptions
from hetgp.forecasting.plan import read_plan
from hetgp.frames import Library, Rows
from hetgp.limits import LimitSettings
from hetgp.tables import Encoding, Inputs, ReadOptions
from hetgp.validation import checked


class Forecasting(ABC):
    core: hetgp_core.Model
    encoding: Encoding
    _library: Library | None

    def forecast(
        self,
        horizon: int | str | dt.timedelta | None = None,
        *,
        level: float = 0.95,
        at: Mapping[str, Any] | None = None,
        quantiles: Sequence[float] | None = None,
        future: Any = None,
        every: str | None = None,
        sum_by: str | Sequence[str] | None = None,
    ) -> Any:
        """The steps after the last observation, or their totals.

        Args:
            horizon: A count of steps, or a span such as "48h". By default 24, or to a plan's end.
            level: The bands' probability.
            at: Picks series of a model with `by`, or holds a regressor at a value.
            quantiles: Each adds a column, as in `predict`.
            future: A plan: rows with the time, any `by` columns, and the regressors' values.
            every: Sum over calendar periods such as "1M", with what they have had so far.
            sum_by: The `by` columns to keep while summing over the others, or "all".
        """
        options = {"horizon": horizon, "level": level, "quantiles": quantiles}
        asked = checked(ForecastOptions, options | {"every": every, "sum_by": sum_by})
        limits, given, plan = LimitSettings.load().limits, None, None
        if future is not None:
            forecasts.as_series(self.core, self.encoding)
            given = Rows(future, self._library)
            with given.naming_rows():
                table = given.table(ReadOptions(), limits, self.encoding.names, known=True)
                plan = read_plan(self.encoding, table)
        result = self.forecasted(asked, as_text(at), plan, limits.max_rows)
        columns = result.columns()
        (frames.warn if given is None else given.warn)(result.warnings)
        return self._frame(columns, given.library if given else None)

    # What follows is for the service and the commands.

    def sweep(self, asked: SweepQuery, at: Mapping[str, str], most: int) -> Sweep:
        return sweep.plan(self.core, self.encoding, asked, at, most)

    def forecasted(
        self, asked: ForecastOptions, at: Mapping[str, str], plan: Inputs | None, most: int
    ) -> Forecast:
        return Forecast(
            [self.core], self.encoding, asked, at, plan, most_steps=most, most_rows=most
        )

    def swept(
        self, line: Sweep, level: float, known_noise_sd: float = 0.0
    ) -> tuple[dict[str, flat.Column], tuple[str, ...]]:
        return sweep.rows(self.core, line, level, known_noise_sd)

    @abstractmethod
    def _frame(self, columns: Mapping[str, flat.Column], library: Library | None = None) -> Any:
        """The columns as the user's kind of frame, with times on the model's clock."""


def as_text(at: Mapping[str, Any] | None) -> dict[str, str]:
    return {name: str(value) for name, value in (at or {}).items()}
