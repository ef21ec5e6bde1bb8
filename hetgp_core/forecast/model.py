"""The model of one or many series, behind the interface of every model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from hetgp_core.analysis.arguments import generator
from hetgp_core.analysis.checks import Features, checked_features
from hetgp_core.analysis.suggestions import Request
from hetgp_core.data.observations import Observations
from hetgp_core.data.rows import TrainingRows
from hetgp_core.family_prediction import FamilyPrediction, unused_noise_warning
from hetgp_core.forecast.panel import (
    checks,
    description,
    joint,
    legacy_samples,
    sampling,
    shards,
    suggestions,
)
from hetgp_core.forecast.panel import fit as panel_fit
from hetgp_core.forecast.panel.decomposition import components, contributions
from hetgp_core.forecast.panel.future import future_rows
from hetgp_core.forecast.panel.panel import Panel
from hetgp_core.forecast.panel.prediction import GroupedPrediction, marginals
from hetgp_core.forecast.panel.shared import Key
from hetgp_core.forecast.posterior import FIT_FAILED
from hetgp_core.forecast.storage import series_file
from hetgp_core.model import Model
from hetgp_core.numerics.linalg import Array
from hetgp_core.prediction import Prediction
from hetgp_core.progress import Progress
from hetgp_core.storage.container import File

_NUDGE = 1e-3  # of a step, or of a regressor's spread, for a slope


class SeriesModel(Model):
    def __init__(self, panel: Panel, metadata: str = "{}") -> None:
        super().__init__(panel.rows, metadata)
        self._panel = panel

    def __repr__(self) -> str:
        return f"<Model of {len(self._panel.series)} series, {len(self.y)} rows>"

    def future(
        self, horizon_steps: int | None, span: float | None, held: dict[int, float], most_rows: int
    ) -> Array:
        """The rows due after each series' last one. `held` fixes columns, and so picks series."""
        return future_rows(self._panel, horizon_steps, span, held, most_rows)

    def components(self, x: ArrayLike) -> dict[str, Any]:
        """The `trend`, and what each of the `seasons` (by period) and `regressors` adds to it."""
        return components(self._panel, self._inputs(x))

    def explain(
        self, x: ArrayLike, *, exposure: ArrayLike | None = None, features: Features | None = None
    ) -> tuple[Array, dict[str, Array]]:
        """The base is the series' average. The rest is its trend, seasons, days and regressors."""
        inputs = self._inputs(x)
        mean = self.predict(inputs, exposure=exposure).mean
        return contributions(
            self._panel, inputs, mean, checked_features(self.input_names, features)
        )

    def sample_totals(self, x: ArrayLike, group: ArrayLike, draws: int, seed: int = 0) -> Array:
        """(draws, groups): sums of new observations, where `group` numbers each row's sum from 0.

        The sums of separate shards, at the same seed, may be added.
        """
        group = np.asarray(group, dtype=np.intp)
        inputs, totals = self._inputs(x), np.zeros((group.max(initial=-1) + 1, draws))
        new = Observations.of(len(inputs))
        for rows, values in sampling.sample(self._panel, inputs, draws, generator(seed), new):
            own, which = np.unique(group[rows], return_inverse=True)
            totals[own] += (
                sparse.csr_array((np.ones(len(rows)), (which, np.arange(len(rows))))) @ values
            )
        return totals.T

    def bounds(self, x: ArrayLike) -> Array:
        """(2, rows): the least and the greatest value that each row's series can take."""
        ends = np.empty((2, len(inputs := self._inputs(x))))
        for key, rows in self._panel.roles.groups(inputs).items():
            own = self._panel.posterior(key).prior.scaling.bounds
            ends[:, rows] = [[own.low], [own.high]]
        return ends

    def update(self, x: ArrayLike, y: ArrayLike, **options: Any) -> Model:
        """A series may also be given a plan alone, with no new rows."""
        if np.size(y) or (planned := options.get("planned")) is None:
            return super().update(x, y, **options)
        return self._revised(self._rows.taken(slice(0)), "add", planned)

    def since(self, time: float) -> "SeriesModel":
        """Without the rows from before that time."""
        return SeriesModel(panel_fit.since(self._panel, time), self._metadata)

    def only(self, held: dict[int, float]) -> "SeriesModel":
        """Of just the series whose `by` columns have these codes."""
        return SeriesModel(panel_fit.only(self._panel, held), self._metadata)

    @property
    def keys(self) -> list[Key]:
        """Each series' codes in the `by` columns."""
        return self._panel.keys

    @property
    def latest(self) -> float:
        return self._panel.latest

    def as_of(self, latest: float) -> "SeriesModel":
        """As a shard of a model whose newest row has that time."""
        if latest == self.latest:
            return self
        return SeriesModel(replace(self._panel, as_of=latest), self._metadata)

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings of the last update, which the next one replaces."""
        return self._panel.notes

    def with_notes(self, notes: Sequence[str]) -> "SeriesModel":
        return SeriesModel(replace(self._panel, notes=tuple(notes)), self._metadata)

    def split(self) -> list["SeriesModel"]:
        return [SeriesModel(part, self._metadata) for part in shards.split(self._panel)]

    @staticmethod
    def merged(parts: Sequence["SeriesModel"]) -> "SeriesModel":
        """The inverse of `split`, with the metadata of the first part."""
        return SeriesModel(shards.merged([part._panel for part in parts]), parts[0]._metadata)

    def leave_one_out(self) -> Prediction:
        panel, parts = self._panel, []
        for key, posterior in panel.series.items():
            history = panel.history(key)
            predictive = posterior.left_out(panel.settings.calendar, history)
            prediction = posterior.prediction(predictive, history.observed)
            parts.append((panel.members[key], prediction))
        return GroupedPrediction(parts, len(self.y), ())

    def diagnostics(self, *, features: Features | None = None) -> dict[str, Any]:
        return checks.diagnose(self._panel, features, lambda x: self.predict(x).mean)

    def save(self, file: File) -> None:
        series_file.write(file, self._panel, self._metadata)

    def describe(self) -> dict[str, Any]:
        return description.describe(self._panel)

    @property
    def fell_back(self) -> bool:
        return any(one.report.naive_reason == FIT_FAILED for one in self._panel.series.values())

    @property
    def nbytes(self) -> int:
        return series_file.footprint(self._panel)

    @property
    def _takes_gaps(self) -> bool:
        return True

    def _predict(self, x: Array, new: Observations) -> Prediction:
        panel, parts, unseen, far = self._panel, [], 0, 0
        for asked in panel.asked(x):
            rows, posterior = asked.rows, asked.posterior
            observed = panel.exposed(asked.key, asked.time, asked.x, new[rows])
            parts.append((rows, posterior.prediction(marginals(panel, asked).predictive, observed)))
            if asked.key not in panel.series:
                unseen += len(rows)
            elif not posterior.report.is_young:
                length = max(posterior.last_state.time, 1.0)
                far += int(np.sum(np.abs(asked.covariates.t - 0.5 * length) > 1.5 * length))
        warnings = description.assumptions(panel, x, unseen, far)
        if any(
            isinstance(part, FamilyPrediction) and new[own].noise_sd.any() for own, part in parts
        ):
            warnings += (unused_noise_warning("count"),)
        if len(parts) != 1:
            return GroupedPrediction(parts, len(x), warnings)
        parts[0][1].warnings = warnings
        return parts[0][1]

    def _covariance(self, x: Array) -> Array:
        return joint.covariance(self._panel, x)

    def _gradient(self, x: Array) -> Array:
        """By central differences: the mean has a kink at each row, as a rough series does."""
        roles, slopes = self._panel.roles, np.zeros(x.shape)
        columns = [c for c, kind in enumerate(roles.kinds) if kind != "category"]
        for column in columns:
            own, low, high = self.x[:, column], x.copy(), x.copy()
            span = np.nan_to_num(np.fmax.reduce(own) - np.fmin.reduce(own)) / 4.0 or 1.0
            nudge = _NUDGE * (self._panel.step if column == roles.time else span)
            low[:, column] -= nudge
            high[:, column] += nudge
            # Asked apart, since the rows of one question are one course of the regressors.
            rise, run = self.predict(high).mean - self.predict(low).mean, (high - low)[:, column]
            np.divide(rise, run, out=slopes[:, column], where=run > 0)
        return slopes

    def _sample(
        self, x: Array, draws: int, random: np.random.Generator, new: Observations | None
    ) -> Array:
        if self._panel.settings.step is None:
            return legacy_samples.sample(self._panel, x, draws, random, new)
        result = np.empty((draws, len(x)))
        for rows, values in sampling.sample(self._panel, x, draws, random, new):
            result[:, rows] = values.T
        return result

    def _suggest(self, request: Request) -> tuple[Array, Array, tuple[str, ...]]:
        return *suggestions.suggest(self, self._panel, request), ()

    def _revised(self, new: TrainingRows, on_repeat: str, planned: ArrayLike | None) -> Model:
        plan = None if planned is None else self._inputs(planned)
        panel = panel_fit.revised(self._panel, new, replaces=on_repeat == "replace", planned=plan)
        return SeriesModel(panel, self._metadata)

    def _update(
        self, new: TrainingRows, keep_last: int | None, optimize: bool, progress: Progress
    ) -> "SeriesModel":
        panel = panel_fit.updated(self._panel, new, keep_last, optimize, progress)
        return SeriesModel(panel, self._metadata)
