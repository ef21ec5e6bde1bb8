"""What a fit leaves behind: the posterior in standardised units, and a report of the fit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hetgp_core.caching import cached_property
from hetgp_core.data.observations import Observations
from hetgp_core.data.rows import TrainingRows
from hetgp_core.data.scaling import Scaling
from hetgp_core.family_prediction import FamilyPrediction
from hetgp_core.likelihoods.family import Family
from hetgp_core.likelihoods.response import FamilyResponse
from hetgp_core.numerics.linalg import Array, Mask, Rows
from hetgp_core.prediction import Prediction
from hetgp_core.predictive.function import Function
from hetgp_core.predictive.protocol import Predictive
from hetgp_core.predictive.response import Response
from hetgp_core.regression.ep.hyperparameters import Hyperparameters
from hetgp_core.regression.ep.latents import Latents
from hetgp_core.regression.options import Options
from hetgp_core.regression.predictive.blanks import Blanks
from hetgp_core.regression.predictive.calibration import CalibratedPredictive, Calibration
from hetgp_core.regression.predictive.draws import Draws
from hetgp_core.regression.predictive.sampled import SampledPredictive
from hetgp_core.regression.table_options import TableOptions
from hetgp_core.sites import THETA, F, Moments


@dataclass(frozen=True)
class Report:
    log_marginal_likelihood: float  # in the user's units
    converged: bool
    fell_back: bool
    warnings: tuple[str, ...]
    candidates: tuple[dict[str, Any], ...]
    gain_over_constant: float  # mean leave-one-out log density, less the constant-noise GP's
    unsearched_rows: int = 0  # added by updates since the candidates were last compared
    sampling: dict[str, Any] | None = None


@dataclass(frozen=True)
class FitResult:
    rows: TrainingRows
    options: Options  # as asked for, less any hyperparameters
    scaling: Scaling
    hyperparameters: Hyperparameters
    latents: Latents
    cavities: Moments  # one for each training row: the posterior without that row
    used: Mask  # false for the outliers and copies that the fit left out
    screened: bool  # whether the fit looked for them
    report: Report
    calibration: Calibration
    draws: Draws | None = None
    table: TableOptions | None = None  # as asked for, by the fit of a table
    family: Family | None = None  # None for the Gaussian likelihood
    group_cavities: Moments | None = None  # as `cavities`, without the row's whole group
    integrates_blanks: bool = False  # models of earlier releases leave all blanks to the kernel

    @property
    def sampled(self) -> bool:
        """Whether predictions come from draws. `latents` and `cavities` are EP's in either case."""
        return self.draws is not None

    @property
    def held_out(self) -> Moments:
        return self.cavities if self.group_cavities is None else self.group_cavities

    def predictive(
        self, x: Array, new: Observations | None = None, *, between_rows: bool = False
    ) -> Predictive:
        """At inputs as given. Without `new`, the noise is that of a row of typical weight."""
        inputs = self.scaling.between_rows(x) if between_rows else self.scaling.inputs(x)
        if self.draws is not None:
            return SampledPredictive(self.draws, inputs)
        latent = self.latents.moments(inputs)
        if (blank := self.blank_rows(x)).any():
            latent[blank] = self.over_blanks(x[blank], inputs[blank])
        return self._calibrated(latent, new, self.calibration)

    def leave_one_out(self, rows: Rows = slice(None)) -> Predictive:
        """Not widened: the hyperparameters have seen these rows, and the widening is for others."""
        unwidened = replace(self.calibration, widening=1.0)
        return self._calibrated(self.held_out[rows], self.rows.observed[rows], unwidened)

    def response(self, predictive: Predictive, new: Observations | None = None) -> Function:
        if self.family:
            return FamilyResponse(self.family, predictive, self.scaling, new)
        return Response(predictive, self.scaling, new)

    def prediction(
        self, predictive: Predictive, new: Observations, warnings: tuple[str, ...] = ()
    ) -> Prediction:
        if self.family:
            return FamilyPrediction(self.family, predictive, self.scaling, new, warnings)
        return Prediction(predictive, self.scaling, new, warnings)

    def blank_rows(self, x: Array) -> Mask:
        """The rows whose latent values are those of `over_blanks`."""
        if self.integrates_blanks and np.isnan(x).any():
            return self._blanks.rows(x)
        return np.zeros(len(x), dtype=bool)

    def over_blanks(self, x: Array, inputs: Array) -> Moments:
        return self._blanks.moments(self.latents, x, inputs)

    @cached_property
    def _blanks(self) -> Blanks:
        assert self.scaling.table
        groups = self.table.groups if self.table else None
        return Blanks(self.scaling.table, self.rows.x[self.used], groups)

    def _calibrated(
        self, latent: Moments, new: Observations | None, calibration: Calibration
    ) -> Predictive:
        if new is not None and (averaging := self.scaling.averaging):
            latent = replace(latent, mean=latent.mean.copy())
            latent.mean[THETA] += np.log(averaging.noise_factor(new))
        variance = self.hyperparameters.varying_kernel(F).total_variance
        return CalibratedPredictive(latent, variance, calibration)
