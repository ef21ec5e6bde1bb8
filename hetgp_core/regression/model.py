"""The model of a target given its inputs, whose rows are independent given the function."""

import copy
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hetgp_core.analysis.checks import Features, checked_features
from hetgp_core.analysis.suggestions import Request
from hetgp_core.caching import cached_property
from hetgp_core.data.observations import Observations
from hetgp_core.data.rows import TrainingRows
from hetgp_core.family_prediction import unused_noise_warning
from hetgp_core.model import Model
from hetgp_core.numerics.linalg import Array
from hetgp_core.prediction import Prediction
from hetgp_core.progress import Progress
from hetgp_core.regression.analysis import diagnostics, gradient, joint, suggestions
from hetgp_core.regression.analysis.explanation import Explainer
from hetgp_core.regression.fitting.update import update_rows
from hetgp_core.regression.result import FitResult
from hetgp_core.regression.sampling.run import infer
from hetgp_core.regression.storage import model_file
from hetgp_core.regression.tuning.user_hyperparameters import describe, describe_terms

_MARGIN = 0.1  # of an input's range: how far outside it a row may lie without a warning


class RegressionModel(Model):
    def __init__(self, fitted: FitResult, metadata: str = "{}") -> None:
        super().__init__(fitted.rows, metadata)
        self._fitted = fitted
        ends = np.array([np.fmin.reduce(fitted.rows.x), np.fmax.reduce(fitted.rows.x)])
        low, high = self._on_own_scales(ends)
        margin = _MARGIN * (high - low)
        if fitted.scaling.table:
            margin[fitted.scaling.table.levels > 0] = np.inf
        self._covered = low - margin, high + margin

    def __repr__(self) -> str:
        rows, inputs = self.x.shape
        return (
            f"<Model of {rows} rows, {inputs} input(s): {self._fitted.hyperparameters.structure}>"
        )

    def leave_one_out(self) -> Prediction:
        fitted = self._fitted
        return fitted.prediction(fitted.leave_one_out(), fitted.rows.observed)

    def explain(
        self, x: ArrayLike, *, exposure: ArrayLike | None = None, features: Features | None = None
    ) -> tuple[Array, dict[str, Array]]:
        """Shapley values, from the average prediction for the training rows at that exposure."""
        inputs, players = self._inputs(x), checked_features(self.input_names, features)
        scale = self._new(len(inputs), None, exposure, None).exposures
        shares = self._explainer.contributions(inputs, list(players.values()))
        return self._explainer.base * scale, dict(zip(players, shares.T * scale, strict=True))

    def diagnostics(self, *, features: Features | None = None) -> dict[str, Any]:
        return diagnostics.diagnose(self._fitted, features)

    def save(self, file: model_file.File) -> None:
        model_file.write(file, self._fitted, self._metadata)

    def describe(self) -> dict[str, Any]:
        fitted = self._fitted
        structure, report, table = (
            fitted.hyperparameters.structure,
            fitted.report,
            fitted.scaling.table,
        )
        return {
            "rows": len(fitted.rows),
            "noise": structure.noise,
            "signal": structure.signal,
            "kernel": structure.kernel,
            "ard": structure.ard,
            "likelihood": fitted.family.name if fitted.family else "gaussian",
            "transform": fitted.family.link if fitted.family else fitted.scaling.warp.name,
            "target_bounds": fitted.scaling.bounds.describe(),
            "input_scales": table.scale_names if table else ["linear"] * self.x.shape[1],
            "terms": describe_terms(fitted.hyperparameters, fitted.scaling, self.input_names),
            "inference": fitted.options.inference,
            "hyperparameters": describe(fitted.hyperparameters, fitted.scaling),
            "calibration": asdict(fitted.calibration),
            "log_marginal_likelihood": report.log_marginal_likelihood,
            "converged": report.converged,
            "warnings": list(report.warnings),
            "candidates": copy.deepcopy(list(report.candidates)),
            "rank": len(fitted.latents.function.centres),
            "sampling": copy.deepcopy(report.sampling),
        }

    @property
    def fell_back(self) -> bool:
        return self._fitted.report.fell_back

    @property
    def nbytes(self) -> int:
        return model_file.footprint(self._fitted)

    @property
    def _takes_gaps(self) -> bool:
        return self._fitted.scaling.table is not None

    def _predict(self, x: Array, new: Observations) -> Prediction:
        fitted, warnings = self._fitted, self._extrapolation(x)
        if fitted.family and new.noise_sd.any():
            warnings += (unused_noise_warning(fitted.family.name),)
        return fitted.prediction(fitted.predictive(x, new), new, warnings)

    @cached_property
    def _explainer(self) -> Explainer:
        return Explainer.of(self._fitted)

    def _covariance(self, x: Array) -> Array:
        return joint.covariance(self._fitted, x)

    def _gradient(self, x: Array) -> Array:
        return gradient.mean_gradient(self._fitted, x)

    def _sample(
        self, x: Array, draws: int, random: np.random.Generator, new: Observations | None
    ) -> Array:
        return joint.sample(self._fitted, x, draws, random, new)

    def _suggest(self, request: Request) -> tuple[Array, Array, tuple[str, ...]]:
        return suggestions.Search(self._fitted, request).run()

    def _update(
        self, new: TrainingRows, keep_last: int | None, optimize: bool, progress: Progress
    ) -> "RegressionModel":
        by_ep = partial(update_rows, self._fitted, new, keep_last, optimize)
        return RegressionModel(infer(self._fitted.options, by_ep, progress), self._metadata)

    def _on_own_scales(self, x: Array) -> Array:
        """With the inputs that the model takes in logs in logs."""
        table = self._fitted.scaling.table
        if table is None or not any(table.warps):
            return x
        return np.column_stack([w.forward(own) for w, own in zip(table.warps, x.T, strict=True)])

    def _extrapolation(self, x: Array) -> tuple[str, ...]:
        scaled = self._on_own_scales(x)
        outside = (scaled < self._covered[0]) | (scaled > self._covered[1])
        if not outside.any():
            return ()
        names = ", ".join(np.array(self.input_names)[outside.any(axis=0)])
        return (
            f"Extrapolation: {outside.any(axis=1).sum()} of {len(x)} rows lie outside the training "
            f"range of {names}. There the model returns to its prior, which no data can check.",
        )
