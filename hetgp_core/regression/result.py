"""What a fit leaves behind: the posterior in standardised units, and a report of the fit."""

from dataclasses import dataclass, replace
from typing import Any

from hetgp_core.data.rows import TrainingRows
from hetgp_core.data.scaling import Scaling
from hetgp_core.numerics.linalg import Array, Mask
from hetgp_core.predictive.protocol import Predictive
from hetgp_core.regression.ep.hyperparameters import Hyperparameters
from hetgp_core.regression.ep.latents import Latents
from hetgp_core.regression.options import Options
from hetgp_core.regression.predictive.calibration import CalibratedPredictive, Calibration
from hetgp_core.regression.predictive.draws import Draws
from hetgp_core.regression.predictive.sampled import SampledPredictive
from hetgp_core.regression.table_options import TableOptions
from hetgp_core.sites import F, Moments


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

    @property
    def sampled(self) -> bool:
        """Whether predictions come from draws. `latents` and `cavities` are EP's in either case."""
        return self.draws is not None

    def predictive(self, x: Array) -> Predictive:
        """At standardised inputs."""
        if self.draws is not None:
            return SampledPredictive(self.draws, x)
        variance = self.hyperparameters.varying_kernel(F).total_variance
        return CalibratedPredictive(self.latents.moments(x), variance, self.calibration)

    def leave_one_out(self) -> Predictive:
        """Not widened: the hyperparameters have seen these rows, and the widening is for others."""
        variance = self.hyperparameters.varying_kernel(F).total_variance
        return CalibratedPredictive(
            self.cavities, variance, replace(self.calibration, widening=1.0)
        )
