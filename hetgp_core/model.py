"""What every kind of fitted model offers. It is immutable, and in the user's units."""

import copy
import json
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hetgp_core.analysis.arguments import generator, whole_number
from hetgp_core.analysis.checks import Features
from hetgp_core.analysis.region import Choices
from hetgp_core.analysis.scores import Scores, score
from hetgp_core.analysis.suggestions import Request, Suggestions
from hetgp_core.data.arrays import as_inputs, as_noise_sd, column_names, default_names, in_order
from hetgp_core.data.observations import Observations
from hetgp_core.data.rows import TrainingRows
from hetgp_core.errors import InputError
from hetgp_core.numerics.linalg import Array
from hetgp_core.prediction import Prediction
from hetgp_core.progress import Progress, ProgressCallback
from hetgp_core.storage.container import File


class Model(ABC):
    """Made by `fit` or `load`. Safe to share between threads."""

    def __init__(self, rows: TrainingRows, metadata: str) -> None:
        self._rows, self._metadata = rows, metadata

    def predict(
        self,
        x: ArrayLike,
        known_noise_sd: ArrayLike | None = None,
        *,
        exposure: ArrayLike | None = None,
        weights: ArrayLike | None = None,
    ) -> Prediction:
        """`x` is (rows, inputs), or flat for one input. `known_noise_sd` adds to the noise.

        `exposure` and `weights` are for a model that was fitted with them, and are 1 by default.
        """
        inputs = self._inputs(x)
        return self._predict(inputs, self._new(len(inputs), known_noise_sd, exposure, weights))

    def explain(
        self, x: ArrayLike, *, exposure: ArrayLike | None = None, features: Features | None = None
    ) -> tuple[Array, dict[str, Array]]:
        """A base, and each input's contribution. For each row they sum to the mean."""
        raise InputError("This kind of model cannot explain its predictions.")

    @abstractmethod
    def leave_one_out(self) -> Prediction:
        """For each training row, the prediction made without it, at the same hyperparameters."""

    @abstractmethod
    def diagnostics(self, *, features: Features | None = None) -> dict[str, Any]:
        """Leave-one-out checks of the bands and a verdict on them, ready for JSON.

        `features` names groups of columns to treat as one input, such as those of a category.
        """

    def score(
        self,
        x: ArrayLike,
        y: ArrayLike | Observations,
        *,
        level: float = 0.95,
        known_noise_sd: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        weights: ArrayLike | None = None,
    ) -> Scores:
        """How surprising each new observation is. Those outside `level` are anomalies."""
        return score(self.predict(x, known_noise_sd, exposure=exposure, weights=weights), y, level)

    def covariance(self, x: ArrayLike, *, exposure: ArrayLike | None = None) -> Array:
        """Of the function, (rows, rows). Its diagonal is `predict(x).latent_variance`."""
        matrix = self._covariance(self._inputs(x))
        scale = self._new(len(matrix), None, exposure, None).exposure
        return matrix if scale is None else matrix * np.outer(scale, scale)

    def gradient(self, x: ArrayLike, *, exposure: ArrayLike | None = None) -> Array:
        """The slope of the mean along each input, (rows, inputs)."""
        slopes = self._gradient(self._inputs(x))
        return slopes * self._new(len(slopes), None, exposure, None).exposures[:, None]

    def sample(
        self,
        x: ArrayLike,
        draws: int = 1,
        *,
        of: str = "function",
        seed: int = 0,
        known_noise_sd: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        weights: ArrayLike | None = None,
    ) -> Array:
        """(draws, rows) of the `function` or of a new `observation`, joint across the rows."""
        if of not in ("function", "observation"):
            raise InputError(f"of must be function or observation, not {of!r:.60}.")
        inputs, draws = self._inputs(x), whole_number("draws", draws, least=1)
        if of == "function":
            scale = self._new(len(inputs), None, exposure, weights).exposures
            return self._sample(inputs, draws, generator(seed), None) * scale
        new = self._new(len(inputs), known_noise_sd, exposure, weights)
        return self._sample(inputs, draws, generator(seed), new)

    def suggest(
        self,
        goal: str = "learn",
        count: int = 1,
        *,
        bounds: ArrayLike | None = None,
        choices: Choices | None = None,
        candidates: ArrayLike | None = None,
        risk_aversion: float = 0.0,
        known_noise_sd: float = 0.0,
        seed: int = 0,
    ) -> Suggestions:
        """Where to measure next, to `learn`, `maximize` or `minimize` the function.

        `bounds` is a (lowest, highest) pair an input, by default the training range. `choices`
        holds columns to listed values: `{(1, 2, 3): np.eye(3)}` for a category. `candidates` lists
        the rows to choose from, instead of both. An optimum is judged `risk_aversion` noise
        standard deviations on its worse side. `known_noise_sd` is that of the new measurements.
        """
        sd = float(as_noise_sd(known_noise_sd, 1)[0])
        where = bounds, choices, in_order(candidates, self.input_names)
        x, gain, warnings = self._suggest(
            Request(goal, count, risk_aversion, sd, generator(seed), *where)
        )
        prediction = self.predict(x, sd)
        return Suggestions(x, gain, prediction, warnings + prediction.warnings)

    def update(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        known_noise_sd: ArrayLike | None = None,
        row_numbers: ArrayLike | None = None,
        input_names: Sequence[str] | None = None,
        censored: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        keep_last: int | None = None,
        optimize: bool = True,
        on_repeat: str = "add",
        planned: ArrayLike | None = None,
        progress: ProgressCallback | None = None,
    ) -> "Model":
        """A new model of this one's rows and then these, started from this one.

        `x` may have extra columns at its end, in which the old rows are zero. `keep_last` keeps
        only that many of the newest rows, and `optimize=False` keeps the hyperparameters.
        `censored` is -1 where the true value lies below `y`, and 1 where it lies above.
        In a series, `on_repeat="replace"` drops the old rows at the times of new ones, and
        `planned` holds future rows of x whose regressors are known.
        """
        if on_repeat not in ("add", "replace"):
            raise InputError(f"on_repeat must be add or replace, not {on_repeat!r:.60}.")
        if keep_last is not None:
            keep_last = whole_number("keep_last", keep_last, least=2)
        x = in_order(x, self.input_names, extra=True)
        inputs = as_inputs(x, gaps=self._takes_gaps)
        if row_numbers is None:
            row_numbers = self.row_numbers.max() + 1 + np.arange(len(inputs))
        if input_names is None:
            extra = (column_names(x) or default_names(inputs.shape[1]))[len(self.input_names) :]
            input_names = [*self.input_names, *extra][: inputs.shape[1]]
        new = TrainingRows.of(
            inputs,
            y,
            known_noise_sd,
            row_numbers,
            input_names,
            censored=censored,
            exposure=exposure,
            weights=weights,
            gaps=self._takes_gaps,
        )
        self._check_sizes(new.observed)
        if exposure is None and self.observations.exposure is not None:
            raise InputError("This model was fitted with an exposure, so new rows need one too.")
        tracker = Progress(progress)
        model = self._revised(new, on_repeat, planned)._update(new, keep_last, optimize, tracker)
        tracker.finish()
        return model

    @abstractmethod
    def save(self, file: File) -> None:
        """Write to a path or a binary file. The training rows are part of the model."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """The options as resolved and the account of the fit, ready for JSON."""

    def with_metadata(self, metadata: Mapping[str, Any]) -> "Model":
        """The same model carrying `metadata`, any JSON object, which is saved with it."""
        model = copy.copy(self)
        try:
            model._metadata = json.dumps(dict(metadata), allow_nan=False)
        except (TypeError, ValueError) as error:
            raise InputError(f"metadata must be a JSON object: {error}") from error
        return model

    @property
    def metadata(self) -> dict[str, Any]:
        return dict(json.loads(self._metadata))

    @property
    def noise(self) -> str:
        return str(self.describe()["noise"])

    @property
    def signal(self) -> str:
        return str(self.describe()["signal"])

    @property
    def kernel(self) -> str:
        return str(self.describe()["kernel"])

    @property
    def hyperparameters(self) -> dict[str, dict[str, Any]]:
        return dict(self.describe()["hyperparameters"])

    @property
    def log_marginal_likelihood(self) -> float:
        """Without the hyperprior."""
        return float(self.describe()["log_marginal_likelihood"])

    @property
    def converged(self) -> bool:
        return bool(self.describe()["converged"])

    @property
    @abstractmethod
    def fell_back(self) -> bool:
        """Whether a simpler model stands in for one on which EP did not converge."""

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self.describe()["warnings"])

    @property
    def x(self) -> Array:
        return self._rows.x

    @property
    def y(self) -> Array:
        return self._rows.y

    @property
    def observations(self) -> Observations:
        """For hetgp's own layers; not part of the public interface."""
        return self._rows.observed

    @property
    def known_noise_sd(self) -> Array | None:
        return self._rows.observed.known_noise_sd

    @property
    def row_numbers(self) -> NDArray[np.int64]:
        return self._rows.numbers

    @property
    def input_names(self) -> tuple[str, ...]:
        return self._rows.input_names

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """The memory that the model's arrays take."""

    @property
    def _takes_gaps(self) -> bool:
        """Whether an input may be NaN."""
        return False

    def _revised(self, new: TrainingRows, on_repeat: str, planned: ArrayLike | None) -> "Model":
        """The model to which an update adds its rows."""
        if on_repeat == "replace" or planned is not None:
            raise InputError(
                "Only a series can replace rows or take a plan: a regression's rows have no time "
                "that names them. Fit the corrected table afresh."
            )
        return self

    def _new(
        self,
        rows: int,
        known_noise_sd: ArrayLike | None,
        exposure: ArrayLike | None,
        weights: ArrayLike | None,
    ) -> Observations:
        new = Observations.of(rows, None, known_noise_sd, exposure=exposure, weights=weights)
        self._check_sizes(new)
        return new

    def _check_sizes(self, new: Observations) -> None:
        for option, given, own in (
            ("exposure", new.exposure, self.observations.exposure),
            ("weights", new.weight, self.observations.weight),
        ):
            if given is not None and own is None:
                raise InputError(f"This model was fitted without {option}, so it cannot take any.")

    def _inputs(self, x: ArrayLike) -> Array:
        return as_inputs(in_order(x, self.input_names), self.x.shape[1], gaps=self._takes_gaps)

    @abstractmethod
    def _predict(self, x: Array, new: Observations) -> Prediction: ...

    @abstractmethod
    def _covariance(self, x: Array) -> Array: ...

    @abstractmethod
    def _gradient(self, x: Array) -> Array: ...

    @abstractmethod
    def _sample(
        self, x: Array, draws: int, random: np.random.Generator, new: Observations | None
    ) -> Array:
        """Of the `new` observations, or of the function for None."""

    @abstractmethod
    def _suggest(self, request: Request) -> tuple[Array, Array, tuple[str, ...]]:
        """The rows, their gains and warnings."""

    @abstractmethod
    def _update(
        self, new: TrainingRows, keep_last: int | None, optimize: bool, progress: Progress
    ) -> "Model": ...
