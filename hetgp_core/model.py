"""A fitted model: immutable, and in the user's units."""

import copy
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .analysis import diagnostics, gradient, joint, suggestions
from .analysis.arguments import generator, whole_number
from .analysis.region import Choices
from .analysis.scores import Scores, score
from .data.arrays import as_inputs, as_noise_sd, column_names, default_names, in_order
from .data.rows import TrainingRows
from .errors import InputError
from .fit_result import FitResult
from .fitting.update import update_rows
from .numerics.linalg import Array
from .prediction import Prediction
from .progress import Progress, ProgressCallback
from .sampling.run import infer
from .storage import model_file
from .tuning.user_hyperparameters import describe

_MARGIN = 0.1  # of an input's range: how far outside it a row may lie without a warning


class Model:
    """Made by `fit` or `load`. Safe to share between threads."""

    def __init__(self, fitted: FitResult, metadata: str = "{}") -> None:
        self._fitted, self._metadata = fitted, metadata
        low, high = fitted.rows.x.min(axis=0), fitted.rows.x.max(axis=0)
        self._covered = low - _MARGIN * (high - low), high + _MARGIN * (high - low)

    def __repr__(self) -> str:
        rows, inputs = self.x.shape
        return (
            f"<Model of {rows} rows, {inputs} input(s): {self._fitted.hyperparameters.structure}>"
        )

    def predict(self, x: ArrayLike, known_noise_sd: ArrayLike | None = None) -> Prediction:
        """`x` is (rows, inputs), or flat for one input. `known_noise_sd` adds to the noise."""
        inputs, fitted = self._inputs(x), self._fitted
        sd = _noise_sd(known_noise_sd, len(inputs))
        predictive = fitted.predictive(fitted.scaling.inputs(inputs))
        return Prediction(predictive, fitted.scaling, sd, self._extrapolation(inputs))

    def leave_one_out(self) -> Prediction:
        """For each training row, the prediction made without it, at the same hyperparameters."""
        fitted = self._fitted
        return Prediction(fitted.leave_one_out(), fitted.scaling, fitted.rows.noise_sd())

    def diagnostics(self, *, features: diagnostics.Features | None = None) -> dict[str, Any]:
        """Leave-one-out checks of the bands and a verdict on them, ready for JSON.

        `features` names groups of columns to treat as one input, such as those of a category.
        """
        return diagnostics.diagnose(self._fitted, features)

    def score(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        level: float = 0.95,
        known_noise_sd: ArrayLike | None = None,
    ) -> Scores:
        """How surprising each new observation is. Those outside `level` are anomalies."""
        return score(self.predict(x, known_noise_sd), y, level)

    def covariance(self, x: ArrayLike) -> Array:
        """Of the function, (rows, rows). Its diagonal is `predict(x).latent_variance`."""
        return joint.covariance(self._fitted, self._inputs(x))

    def gradient(self, x: ArrayLike) -> Array:
        """The slope of the mean along each input, (rows, inputs)."""
        return gradient.mean_gradient(self._fitted, self._inputs(x))

    def sample(
        self,
        x: ArrayLike,
        draws: int = 1,
        *,
        of: str = "function",
        seed: int = 0,
        known_noise_sd: ArrayLike | None = None,
    ) -> Array:
        """(draws, rows) of the `function` or of a new `observation`, joint across the rows."""
        if of not in ("function", "observation"):
            raise InputError(f"of must be function or observation, not {of!r:.60}.")
        inputs, draws = self._inputs(x), whole_number("draws", draws, least=1)
        sd = _noise_sd(known_noise_sd, len(inputs)) if of == "observation" else None
        return joint.sample(self._fitted, inputs, draws, generator(seed), sd)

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
    ) -> suggestions.Suggestions:
        """Where to measure next, to `learn`, `maximize` or `minimize` the function.

        `bounds` is a (lowest, highest) pair an input, by default the training range. `choices`
        holds columns to listed values: `{(1, 2, 3): np.eye(3)}` for a category. `candidates` lists
        the rows to choose from, instead of both. An optimum is judged `risk_aversion` noise
        standard deviations on its worse side. `known_noise_sd` is that of the new measurements.
        """
        sd = float(as_noise_sd(known_noise_sd, 1)[0])
        search = suggestions.Search(self._fitted, goal, count, risk_aversion, sd, generator(seed))
        x, gain = search.run(bounds, choices, in_order(candidates, self.input_names))
        found = self.predict(x, sd)
        return suggestions.Suggestions(x, gain, found, search.warnings + found.warnings)

    def update(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        known_noise_sd: ArrayLike | None = None,
        row_numbers: ArrayLike | None = None,
        input_names: Sequence[str] | None = None,
        keep_last: int | None = None,
        optimize: bool = True,
        progress: ProgressCallback | None = None,
    ) -> "Model":
        """A new model of this one's rows and then these, started from this one.

        `x` may have extra columns at its end, in which the old rows are zero. `keep_last` keeps
        only that many of the newest rows, and `optimize=False` keeps the hyperparameters.
        """
        if keep_last is not None:
            keep_last = whole_number("keep_last", keep_last, least=2)
        x = in_order(x, self.input_names, extra=True)
        inputs = as_inputs(x)
        if row_numbers is None:
            row_numbers = self.row_numbers.max() + 1 + np.arange(len(inputs))
        if input_names is None:
            extra = (column_names(x) or default_names(inputs.shape[1]))[len(self.input_names) :]
            input_names = [*self.input_names, *extra][: inputs.shape[1]]
        new = TrainingRows.of(inputs, y, known_noise_sd, row_numbers, input_names)
        tracker = Progress(progress)
        by_ep = partial(update_rows, self._fitted, new, keep_last, optimize)
        fitted = infer(self._fitted.options, by_ep, tracker)
        tracker.finish()
        return Model(fitted, self._metadata)

    def save(self, file: model_file.File) -> None:
        """Write to a path or a binary file. The training rows are part of the model."""
        model_file.write(file, self._fitted, self._metadata)

    def describe(self) -> dict[str, Any]:
        """The options as resolved and the account of the fit, ready for JSON."""
        fitted = self._fitted
        return {
            "rows": len(fitted.rows),
            "noise": self.noise,
            "signal": self.signal,
            "kernel": self.kernel,
            "ard": fitted.hyperparameters.structure.ard,
            "inference": fitted.options.inference,
            "hyperparameters": self.hyperparameters,
            "calibration": asdict(fitted.calibration),
            "log_marginal_likelihood": self.log_marginal_likelihood,
            "converged": self.converged,
            "warnings": list(self.warnings),
            "candidates": copy.deepcopy(list(fitted.report.candidates)),
            "rank": len(fitted.latents.function.centres),
            "sampling": copy.deepcopy(fitted.report.sampling),
        }

    def with_metadata(self, metadata: Mapping[str, Any]) -> "Model":
        """The same model carrying `metadata`, any JSON object, which is saved with it."""
        try:
            return Model(self._fitted, json.dumps(dict(metadata), allow_nan=False))
        except (TypeError, ValueError) as error:
            raise InputError(f"metadata must be a JSON object: {error}") from error

    @property
    def metadata(self) -> dict[str, Any]:
        return dict(json.loads(self._metadata))

    @property
    def noise(self) -> str:
        return self._fitted.hyperparameters.structure.noise

    @property
    def signal(self) -> str:
        return self._fitted.hyperparameters.structure.signal

    @property
    def kernel(self) -> str:
        return self._fitted.hyperparameters.structure.kernel

    @property
    def hyperparameters(self) -> dict[str, dict[str, Any]]:
        return describe(self._fitted.hyperparameters, self._fitted.scaling)

    @property
    def log_marginal_likelihood(self) -> float:
        """Without the hyperprior."""
        return self._fitted.report.log_marginal_likelihood

    @property
    def converged(self) -> bool:
        return self._fitted.report.converged

    @property
    def fell_back(self) -> bool:
        """Whether a simpler model stands in for one on which EP did not converge."""
        return self._fitted.report.fell_back

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._fitted.report.warnings

    @property
    def x(self) -> Array:
        return self._fitted.rows.x

    @property
    def y(self) -> Array:
        return self._fitted.rows.y

    @property
    def known_noise_sd(self) -> Array | None:
        return self._fitted.rows.known_noise_sd

    @property
    def row_numbers(self) -> NDArray[np.int64]:
        return self._fitted.rows.numbers

    @property
    def input_names(self) -> tuple[str, ...]:
        return self._fitted.rows.input_names

    @property
    def nbytes(self) -> int:
        """The memory that the model's arrays take."""
        return model_file.footprint(self._fitted)

    def _inputs(self, x: ArrayLike) -> Array:
        return as_inputs(in_order(x, self.input_names), self.x.shape[1])

    def _extrapolation(self, x: Array) -> tuple[str, ...]:
        outside = (x < self._covered[0]) | (x > self._covered[1])
        if not outside.any():
            return ()
        names = ", ".join(np.array(self.input_names)[outside.any(axis=0)])
        return (
            f"Extrapolation: {outside.any(axis=1).sum()} of {len(x)} rows lie outside the training "
            f"range of {names}. There the model returns to its prior, which no data can check.",
        )


def _noise_sd(given: ArrayLike | None, rows: int) -> Array:
    return as_noise_sd(0.0 if given is None else given, rows)
