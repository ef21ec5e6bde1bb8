"""The model of one or many series, behind the interface of every model."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hetgp_core.data.rows import TrainingRows
from hetgp_core.forecast.calendar import schedule
from hetgp_core.forecast.panel import checks, description, joint, suggestions
from hetgp_core.forecast.panel import fit as updating
from hetgp_core.forecast.panel.decomposition import components
from hetgp_core.forecast.panel.panel import Collection
from hetgp_core.forecast.predictive import Stitched
from hetgp_core.forecast.storage import series_file
from hetgp_core.model import Model, Where
from hetgp_core.numerics.linalg import Array
from hetgp_core.prediction import Prediction
from hetgp_core.progress import Progress
from hetgp_core.regression.analysis.diagnostics import Features
from hetgp_core.storage.container import File

_NUDGE = 1e-3  # of a step, or of a regressor's spread, for a slope


class SeriesModel(Model):
    def __init__(self, found: Collection, metadata: str = "{}") -> None:
        super().__init__(found.rows, metadata)
        self._found = found

    def __repr__(self) -> str:
        return f"<Model of {len(self._found.series)} series, {len(self.y)} rows>"

    def future(
        self, horizon_steps: int | None, span: float | None, held: dict[int, float], most_rows: int
    ) -> Array:
        """The rows due after each series' last one. `held` fixes columns, and so picks series."""
        return schedule.future_rows(self._found, horizon_steps, span, held, most_rows)

    def components(self, x: ArrayLike) -> dict[str, Any]:
        """The `trend`, and what each of the `seasons` (by period) and `regressors` adds to it."""
        return components(self._found, self._inputs(x))

    def since(self, time: float) -> "SeriesModel":
        """Without the rows from before that time."""
        return SeriesModel(updating.since(self._found, time), self._metadata)

    def only(self, held: dict[int, float]) -> "SeriesModel":
        """Of just the series whose `by` columns have these codes."""
        return SeriesModel(updating.only(self._found, held), self._metadata)

    def leave_one_out(self) -> Prediction:
        found, parts = self._found, []
        for key, fitted in found.series.items():
            history = found.history(key)
            predictive = fitted.left_out(found.settings.calendar, history)
            prediction = Prediction(predictive, fitted.structure.scaling, history.known_sd)
            parts.append((found.members[key], prediction))
        return Stitched(parts, len(self.y), ())

    def diagnostics(self, *, features: Features | None = None) -> dict[str, Any]:
        return checks.diagnose(self._found, features, lambda x: self.predict(x).mean)

    def save(self, file: File) -> None:
        series_file.write(file, self._found, self._metadata)

    def describe(self) -> dict[str, Any]:
        return description.describe(self._found)

    @property
    def fell_back(self) -> bool:
        return False

    @property
    def nbytes(self) -> int:
        return series_file.footprint(self._found)

    @property
    def _takes_gaps(self) -> bool:
        return True

    def _predict(self, x: Array, known_noise_sd: Array) -> Prediction:
        found, parts, unseen, far = self._found, [], 0, 0
        for key, rows, fitted, points in found.asked(x):
            predictive = fitted.predictive(
                found.settings.calendar, points, partial(found.history, key)
            )
            parts.append(
                (rows, Prediction(predictive, fitted.structure.scaling, known_noise_sd[rows]))
            )
            if key in found.series:
                length = max(fitted.memory.time, 1.0)
                far += int(np.sum(np.abs(points.t - 0.5 * length) > 1.5 * length))
            else:
                unseen += len(rows)
        return Stitched(parts, len(x), description.assumptions(found, x, unseen, far))

    def _covariance(self, x: Array) -> Array:
        return joint.covariance(self._found, x)

    def _gradient(self, x: Array) -> Array:
        """By central differences: the mean has a kink at each row, as a rough series does."""
        layout, slopes = self._found.layout, np.zeros(x.shape)
        columns = [c for c, kind in enumerate(layout.kinds) if kind != "category"]
        for column in columns:
            own, low, high = self.x[:, column], x.copy(), x.copy()
            span = np.nan_to_num(np.fmax.reduce(own) - np.fmin.reduce(own)) / 4.0 or 1.0
            nudge = _NUDGE * (self._found.step if column == layout.time else span)
            low[:, column] -= nudge
            high[:, column] += nudge
            # Asked apart, since the rows of one question are one course of the regressors.
            rise, run = self.predict(high).mean - self.predict(low).mean, (high - low)[:, column]
            np.divide(rise, run, out=slopes[:, column], where=run > 0)
        return slopes

    def _sample(
        self, x: Array, draws: int, random: np.random.Generator, known_noise_sd: Array | None
    ) -> Array:
        return joint.sample(self._found, x, draws, random, known_noise_sd)

    def _suggest(
        self,
        goal: str,
        count: int,
        risk_aversion: float,
        known_noise_sd: float,
        random: np.random.Generator,
        where: Where,
    ) -> tuple[Array, Array, tuple[str, ...]]:
        asked = goal, count, risk_aversion, known_noise_sd, random, where
        return *suggestions.suggest(self, self._found, *asked), ()

    def _update(
        self, new: TrainingRows, keep_last: int | None, optimize: bool, progress: Progress
    ) -> "SeriesModel":
        found = updating.updated(self._found, new, keep_last, optimize, progress)
        return SeriesModel(found, self._metadata)
