"""Weak priors on the hyperparameters, in standardised units.

Variances and length-scales are log-normal. The length-scales of one process share a common level
and scatter about it, by less the fewer rows there are to each input: that is what keeps a table
with more inputs than rows from being overfitted.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit, ndtri, stdtrit

from hetgp_core.numerics.linalg import Array, Mask
from hetgp_core.regression.ep.hyperparameters import NOISE_MEAN, Hyperparameters, Structure
from hetgp_core.regression.ep.prior import Design
from hetgp_core.regression.gp.columns import SHARED, Columns
from hetgp_core.sites import PHI, THETA, F

# For f, phi and theta: the sd of the log variance, of the mean log length-scale, and of the
# scatter of log length-scales about that mean.
_SD = {F: (2.5, 1.5, 2.0), PHI: (2.0, 1.0, 1.0), THETA: (2.0, 1.0, 1.0)}
# For a line, a curve, a gap, a level, a shared error, a pair and an interaction: the usual share of
# y's variance, were every input to have such a term.
_TERM_SHARES = (0.1, 0.02, 0.02, 0.05, 0.3, 0.05, 0.05)
_TERM_LEVEL_SD, _TERM_SCATTER_SD = 2.5, 2.0
_SHARED_SD = 1.5  # this term is there only if the repeats have shown it
_SCATTER_PER_ROW = 0.25
_LOG_VARIANCE_RANGE = {F: (-25.0, 10.0), PHI: (-10.0, 4.0), THETA: (-10.0, 6.0)}
_LOG_LENGTHSCALE_RANGE = (-12.0, 10.0)
_NOISE_MEAN_RANGE = (-30.0, 8.0)
_QUIET = -1.0  # a log noise variance
NO_NOISE, _HELD = -20.0, 1e4  # the log noise variance of a likelihood with none, and its precision
FEW_ROWS = 20  # below this no variation can be seen, and one noise level is itself uncertain
INTEGRATED_LOG_VARIANCE = 1.0  # the prior of a variance that is one unknown number


@dataclass(frozen=True)
class Hyperprior:
    centre: Array
    precision: Array
    lower: Array
    upper: Array
    noise_weight: float  # the gamma prior on the noise variance is s^weight exp(-weight s / mode)
    noise_mode: float
    quiet_weight: float  # takes the place of the weight once the noise is well under y's variance

    @classmethod
    def of(cls, structure: Structure, rows: int, inputs: int, design: Design | None = None) -> Self:
        """A table's `design` says what terms it has."""
        columns, evident = (design.columns, design.independent_rows) if design else (None, rows)
        shape = Hyperparameters.zeros(structure, inputs, columns)
        centre, size = shape.vector, len(shape.vector)
        precision = np.zeros((size, size))
        bounds = np.tile(_LOG_LENGTHSCALE_RANGE, (size, 1))
        bounds[NOISE_MEAN] = _NOISE_MEAN_RANGE
        averaging = np.full((inputs, inputs), 1.0 / inputs)
        for latent, (variance_sd, level_sd, scatter_sd) in _SD.items():
            span = shape.span(latent)
            bounds[span.start] = _LOG_VARIANCE_RANGE[latent]
            centre[span][1:] = 0.5 * np.log(inputs)  # distances grow as the root of the inputs
            if structure.mode(latent) == "integrated":
                centre[span.start] = INTEGRATED_LOG_VARIANCE
            if structure.mode(latent) == "varying":
                scatter_sd = min(scatter_sd, _SCATTER_PER_ROW * evident / inputs)
                block = precision[span, span]
                block[0, 0] = variance_sd**-2
                block[1:, 1:] = averaging / (inputs * level_sd**2)
                block[1:, 1:] += (np.eye(inputs) - averaging) / scatter_sd**2
        if columns:
            terms = shape.terms
            bounds[terms] = _LOG_VARIANCE_RANGE[F]
            centre[terms], precision[terms, terms] = _term_prior(columns, evident)
        return cls(centre, precision, bounds[:, 0], bounds[:, 1], *_noise_prior(structure, rows))

    def without_noise(self) -> Self:
        centre, precision = self.centre.copy(), self.precision.copy()
        centre[NOISE_MEAN], precision[NOISE_MEAN, NOISE_MEAN] = NO_NOISE, _HELD
        return replace(self, centre=centre, precision=precision, noise_weight=0.0, quiet_weight=0.0)

    def log_density(self, vector: Array) -> float:
        """Up to a constant."""
        noise = float(vector[NOISE_MEAN])
        gamma = self.noise_weight * (noise - np.exp(noise) / self.noise_mode)
        relief = (self.noise_weight - self.quiet_weight) * np.logaddexp(0.0, _QUIET - noise)
        return self.log_normal_part(vector) + float(gamma + relief)

    def blocks(self, vector: Array, free: Array, gradient: Array) -> Mask:
        """The free directions along which the gradient pushes against a bound."""
        low, high = (vector <= self.lower) @ free > 0, (vector >= self.upper) @ free > 0
        blocked: Mask = (low & (gradient < 0)) | (high & (gradient > 0))
        return blocked

    def log_normal_part(self, vector: Array) -> float:
        offset = vector - self.centre
        return float(-0.5 * offset @ self.precision @ offset)

    def differentiate(self, vector: Array) -> tuple[Array, Array]:
        """The gradient of the log density, and minus its Hessian, kept positive."""
        gradient, curvature = self.precision @ (self.centre - vector), self.precision.copy()
        relative = np.exp(vector[NOISE_MEAN]) / self.noise_mode
        gradient[NOISE_MEAN] += self.noise_weight * (1.0 - relative)
        quiet = expit(_QUIET - vector[NOISE_MEAN])
        gradient[NOISE_MEAN] -= (self.noise_weight - self.quiet_weight) * quiet
        curvature[NOISE_MEAN, NOISE_MEAN] += self.noise_weight * (relative + 0.05)
        return gradient, curvature


def _term_prior(columns: Columns, rows: int) -> tuple[Array, Array]:
    """The terms of one family share a level, and scatter about it as length-scales do."""
    family = columns.terms[:, 0]
    scatter_sd = min(_TERM_SCATTER_SD, _SCATTER_PER_ROW * rows / len(columns))
    covariance = _TERM_LEVEL_SD**2 * (family[:, None] == family) + scatter_sd**2 * np.eye(
        len(family)
    )
    covariance[family == SHARED, family == SHARED] = _SHARED_SD**2
    inputs = np.where(family == SHARED, 1, len(columns))
    return np.log(np.array(_TERM_SHARES)[family] / inputs), np.linalg.inv(covariance)


def _noise_prior(structure: Structure, rows: int) -> tuple[float, float, float]:
    """The weights and mode of a prior that keeps a few rows from showing the noise to be zero."""
    if rows < FEW_ROWS:
        # The weight that gives a flat function the 95% prediction interval of Student's t.
        widening = (stdtrit(rows - 1, 0.975) / ndtri(0.975)) ** 2 * (rows + 1) / (rows - 1)
        return float(0.5 * rows * (1.0 - 1.0 / widening)), float(20.0 * widening), 0.5
    # The mean of a varying noise is only loosely tied to the data, so a light push moves it.
    weight = 0.15 if structure.noise == "varying" else 1.0
    return weight, 2.0, weight
