"""Gaussian noise on values of which some are known only to lie at or beyond a limit.

Given phi and theta, such a row's likelihood is a normal CDF, whose tilted moments are closed forms
(Rasmussen and Williams, 2006, section 3.9).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from hetgp_core.data.bounds import Sides
from hetgp_core.likelihoods.base import LOG_2PI, Conditional, Likelihood
from hetgp_core.likelihoods.gaussian import GaussianLikelihood
from hetgp_core.numerics.linalg import Array, Mask
from hetgp_core.numerics.tobit import hazard

_FARTHEST = 1e4  # sds; beyond, the share of an exact row's curvature is lost to rounding


@dataclass(frozen=True, slots=True)
class CensoredLikelihood(GaussianLikelihood):
    is_gaussian = False

    sides: Sides  # -1 where the value lies at or below y, +1 at or above, 0 where it is y

    def measured(self) -> Mask:
        result: Mask = self.sides == 0
        return result

    def as_gaussian(self) -> Likelihood:
        """Each hidden value at its mean under a standard normal."""
        hidden = self.sides * hazard(-self.sides * self.y)
        y = np.where(self.measured(), self.y, hidden)
        return GaussianLikelihood(
            y, self.known_noise, self.resolution, noise_factor=self.noise_factor
        )

    def _conditional(self, mean: Array, precision: Array) -> Conditional:
        exponent, factor, slope, _ = GaussianLikelihood._conditional(self, mean, precision)
        rows = np.flatnonzero(self.sides)
        root = factor[..., rows] * self.sides[rows]
        z = np.clip((mean[..., rows] - self.y[rows]) * root, -_FARTHEST, _FARTHEST)
        ratio, share = hazard(z), np.ones_like(exponent)
        exponent[..., rows], factor[..., rows] = log_ndtr(z) + 0.5 * LOG_2PI, 1.0
        slope[..., rows], share[..., rows] = ratio * root, np.clip(ratio * (ratio + z), 0.0, 1.0)
        return Conditional(exponent, factor, slope, share)
