"""A model of a table: the one class that Python users, the commands and the service all call."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, Self

import numpy as np

import hetgp_core
from hetgp import atomic, description, frames, plots, summary, tables
from hetgp.answers import (
    chart,
    diagnostics,
    explanations,
    flat,
    forecasts,
    predictions,
    samples,
    scores,
    suggestions,
)
from hetgp.answers.sweep import Sweep, SweepQuery
from hetgp.forecasting import Forecasting, as_text
from hetgp.frames import Library, Rows
from hetgp.limits import LimitSettings
from hetgp.options import FitOptions, UpdateOptions, named_columns
from hetgp.plans import Plan, plan_fit, plan_update
from hetgp.progress import Report, reporter
from hetgp.tables import Encoding, Inputs, KnownNoise, ReadOptions
from hetgp.threads import one_thread
from hetgp.validating.methods import Validating
from hetgp.validation import checked
from hetgp_core.caching import cached_property
from hetgp_core.forecast import SeriesModel

File = str | os.PathLike[str] | IO[bytes]


class Model(Forecasting, Validating):
    """Made by `hetgp.fit` or `hetgp.load`. It never changes, and is safe to share between threads.

    Methods take rows as a pandas or Polars frame, a path, a dictionary of columns or a list of
    records, and give the same kind of frame back. Further keywords say how to read the rows.

    The service passes `Inputs` that it has encoded itself, and gets the bare answer.
    """

    def __init__(
        self,
        core: hetgp_core.Model,
        library: Library | None = None,
        encoding: Encoding | None = None,
    ) -> None:
        """`encoding` is the one in the core's metadata, for a caller that has parsed it already."""
        self.core, self._library = core, library
        self.encoding = encoding or description.encoding_of(core)

    @classmethod
    def from_plan(
        cls,
        plan: Plan,
        base: "Model | None",
        progress: Report | None,
        library: Library | None = None,
    ) -> Self:
        """Run a fit, or an update of `base`."""
        return cls(plan.run(None if base is None else base.core, progress), library)

    def __repr__(self) -> str:
        return self._summary

    def predict(
        self,
        rows: Any,
        *,
        levels: float | Sequence[float] = 0.95,
        quantiles: Sequence[float] | None = None,
        above: float | None = None,
        gradient: bool = False,
        known_noise_sd: Any = None,
        keep: str | Sequence[str] = (),
        **reading: Any,
    ) -> Any:
        """The mean, the intervals at `levels` and the variances. `keep` carries columns through.

        `above` adds `chance_above`: that a new observation exceeds this value.
        """
        levels = [levels] if isinstance(levels, int | float) else levels

        def answer(inputs: Inputs) -> predictions.Predicted:
            return predictions.Predicted(
                self.core, self.encoding, inputs, levels, quantiles, gradient, above
            )

        return self._ask(
            rows, answer, lambda result: result.outputs(), known_noise_sd, keep, reading
        )

    def explain(self, rows: Any, *, keep: str | Sequence[str] = (), **reading: Any) -> Any:
        """`base`, and each input's contribution. In each row they sum to `predict`'s mean."""

        def answer(inputs: Inputs) -> explanations.Explained:
            return explanations.explain(self.core, self.encoding, inputs)

        return self._ask(rows, answer, lambda result: result.outputs(), None, keep, reading)

    def score(
        self,
        rows: Any,
        *,
        level: float = 0.95,
        known_noise_sd: Any = None,
        keep: str | Sequence[str] = (),
        **reading: Any,
    ) -> Any:
        """How surprising each row's target is. Outside its interval at `level` is an anomaly.

        The frame's `attrs` hold what is said of the rows together: `level`, `coverage` and `drift`.
        """

        def answer(inputs: Inputs) -> scores.Scored:
            return scores.score(self.core, self.encoding, inputs, level)

        return self._ask(rows, answer, lambda result: result.outputs, known_noise_sd, keep, reading)

    def sample(
        self,
        rows: Any,
        draws: int = 1,
        *,
        of: str = "function",
        seed: int = 0,
        known_noise_sd: Any = None,
        **reading: Any,
    ) -> Any:
        """A column for each draw of the `function` or of a new `observation`, joint across rows."""

        def answer(inputs: Inputs) -> samples.Sampled:
            return samples.sample(self.core, self.encoding, inputs, draws, of, seed)

        def columns(result: samples.Sampled) -> dict[str, flat.Column]:
            return {f"draw_{number}": draw for number, draw in enumerate(result.values)}

        return self._ask(rows, answer, columns, known_noise_sd, (), reading)

    def covariance(self, rows: Any, **reading: Any) -> flat.Floats:
        """Of the function, as a (rows, rows) array."""
        if not isinstance(rows, Inputs):
            rows = self._encoded(Rows(rows), None, (), reading)
        return predictions.covariance(self.core, self.encoding, rows)

    def suggest(
        self,
        goal: str = "learn",
        count: int = 1,
        *,
        bounds: Any = None,
        candidates: Any = None,
        risk_aversion: float = 0.0,
        known_noise_sd: float = 0.0,
        seed: int = 0,
    ) -> Any:
        """Where to measure next, to `learn`, `maximize` or `minimize` the function.

        `bounds` gives, by input, a (lowest, highest) pair, a list of categories or a value to hold.
        """
        given = None if candidates is None else Rows(candidates, self._library)
        result = self.suggested(
            None if given is None else self._encoded(given, None, (), {}),
            goal=goal,
            count=count,
            bounds=bounds,
            risk_aversion=risk_aversion,
            known_noise_sd=known_noise_sd,
            seed=seed,
        )
        frames.warn(result.warnings)
        return self._frame(result.columns, given.library if given else None)

    def update(
        self,
        rows: Any,
        *,
        known_noise_sd: Any = None,
        progress: bool | Report = True,
        **options: Any,
    ) -> "Model":
        """A new model with these rows added. The options are those of the route."""
        given, asked = Rows(rows, self._library), checked(UpdateOptions, options)
        limits, noise = LimitSettings.load().limits, _known_noise(known_noise_sd)
        with given.naming_rows():
            table = given.table(
                asked, limits, self.encoding.names, known=True, usual_table=self.encoding.table
            )
            plan = plan_update(self.encoding, len(self.core.y), table, asked, noise, limits)
        with reporter(progress) as report:
            model = self.from_plan(plan, self, report, given.library)
        given.warn(plan.warnings)
        frames.warn(model.core.warnings)
        return model

    def diagnostics(self) -> dict[str, Any]:
        """Checks of the bands on held-out rows, and a verdict on them, ready for JSON."""
        with one_thread(self._is_series):
            return diagnostics.diagnose(self.core, self.encoding)

    def describe(self) -> dict[str, Any]:
        """The columns, the options as resolved and the account of the fit, ready for JSON."""
        return description.describe(self.core, self.encoding)

    def plot(
        self,
        along: str | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        level: float = 0.95,
        horizon: int | str | None = None,
    ) -> Any:
        """A plotly figure of the bands `along` one input, with others held `at` given values.

        A series shows its recent past, and a forecast up to `horizon`.
        """
        asked = checked(SweepQuery, {"along": along, "level": level})
        line = self.sweep(asked, as_text(at), asked.points)
        if line.axis.name == self.encoding.time:
            line = forecasts.with_recent_past(self.core, self.encoding, line, horizon)
        with one_thread(self._is_series):
            return plots.figure(self.chart(line, asked))

    def save(self, file: File) -> None:
        """Write the file that the service exports. An old one stays until the new one is whole."""
        if isinstance(file, str | os.PathLike):
            with atomic.replacing(Path(file).expanduser()) as sink:
                self.core.save(sink)
        else:
            self.core.save(file)

    # What follows is for the service and the commands.

    def suggested(self, candidates: Inputs | None, **asked: Any) -> suggestions.Suggested:
        return suggestions.suggest(self.core, self.encoding, candidates=candidates, **asked)

    def chart(self, line: Sweep, asked: SweepQuery) -> dict[str, Any]:
        return chart.chart(self.core, self.encoding, line, asked)

    @property
    def _is_series(self) -> bool:
        return isinstance(self.core, SeriesModel)

    @cached_property
    def _summary(self) -> str:
        described = self.describe()
        lines = summary.of_fit(described, self.diagnostics())
        return f"hetgp model of {described['rows']:,} rows\n{lines}"

    def _ask(
        self,
        rows: Any,
        answer: Callable[[Inputs], Any],
        columns_of: Callable[[Any], Mapping[str, flat.Column]],
        known_noise_sd: Any,
        keep: str | Sequence[str],
        reading: Mapping[str, Any],
    ) -> Any:
        if isinstance(rows, Inputs):
            return answer(rows)
        given, keep = Rows(rows, self._library), [keep] if isinstance(keep, str) else keep
        kept = given.kept(keep)
        inputs = self._encoded(given, known_noise_sd, [n for n in keep if n not in kept], reading)
        with one_thread(self._is_series):
            result = answer(inputs)
            given.warn(result.warnings)
        frame = given.frame(flat.beside(kept | inputs.kept, columns_of(result)))
        if isinstance(result, scores.Scored):
            frame.attrs = dict(result.batch)  # pandas' own place, and a plain attribute in Polars
        return frame

    def _encoded(
        self, given: Rows, known_noise_sd: Any, keep: Sequence[str], reading: Mapping[str, Any]
    ) -> Inputs:
        asked, limits = checked(ReadOptions, reading), LimitSettings.load().limits
        with given.naming_rows():
            table = given.table(
                asked,
                limits,
                [*self.encoding.names, *keep],
                known=True,
                usual_table=self.encoding.table,
            )
            noise = _known_noise(known_noise_sd)
            return tables.encode(self.encoding, table, known_noise_sd=noise, keep=keep)

    def _frame(self, columns: Mapping[str, flat.Column], library: Library | None = None) -> Any:
        times = {
            feature.name: frames.Clock(feature.spelling.timezone or "UTC", feature.naive)
            for feature in self.encoding.features
            if feature.type == "timestamp"
        }
        library = library or self._library or frames.default_library()
        return frames.to_frame(columns, library, times=times)


def fit(
    rows: Any,
    target: str | int | None = None,
    *,
    known_noise_sd: Any = None,
    progress: bool | Report = True,
    **options: Any,
) -> Model:
    """Fit a model to a pandas or Polars frame, or to a file.

    Args:
        rows: A frame, a path, a dictionary of columns or a list of records.
        target: The column to predict. By default, `y`.
        known_noise_sd: A column's name, one standard deviation for all rows, or one for each.
        progress: Whether a long fit shows a bar; or a function of the fraction done and the stage.
        **options: Those of POST /fit, such as `features`, `types` or `seed`.

    Raises:
        InputError: The rows or an option cannot be used. The message names the cause.
    """
    given = Rows(rows)
    asked = checked(FitOptions, {"target": target, "timezone": given.timezone(), **options})
    limits, noise = LimitSettings.load().limits, _known_noise(known_noise_sd)
    with given.naming_rows():
        plan = plan_fit(
            given.table(asked, limits, named_columns(dict(asked))), asked, noise, limits
        )
    with reporter(progress) as report:
        model = Model.from_plan(plan, None, report, given.library)
    given.warn(model.describe()["warnings"])
    if model.encoding.time and asked.timezone is None:
        frames.warn(given.clock_warnings())
    return model


def load(file: File, *, max_bytes: int | None = None) -> Model:
    """Open a model file, from `Model.save`, `hetgp fit`, the service or `hetgp_core`."""
    source = Path(file).expanduser() if isinstance(file, str | os.PathLike) else file
    return Model(hetgp_core.load(source, max_bytes=max_bytes))


def _known_noise(given: Any) -> KnownNoise:
    """NumPy's and the frames' own arrays as plain Python."""
    plain: KnownNoise = (
        given if given is None or isinstance(given, str) else np.asarray(given).tolist()
    )
    return plain
