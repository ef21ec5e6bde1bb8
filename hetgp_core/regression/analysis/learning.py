"""Sites that most reduce the function's variance, averaged over a region (Cohn, 1996).

One observation at c lowers the variance at r by cov(r, c)^2 / (var(c) + noise(c)), whatever its
value. So a batch is built one site at a time, each given the ones before it.
"""

import numpy as np

from hetgp_core.numerics.linalg import Array, Indices, row_dots
from hetgp_core.regression.analysis.joint import Joint
from hetgp_core.regression.result import FitResult


class Learning:
    """`reference` stands for the region, and each measurement has `known_noise_sd` too."""

    def __init__(self, fitted: FitResult, reference: Array, known_noise_sd: float) -> None:
        self._fitted = fitted
        self._known_noise_sd = np.array(known_noise_sd)
        self._reference = self._at(reference)
        # Under a transform, a variance counts by what it comes to in the user's units.
        self._slope = np.ones(len(reference))
        if not fitted.scaling.is_linear:
            self._slope = (
                fitted.response(self._reference.predictive).slope() / fitted.scaling.y_scale
            )

    def merit(self, x: Array) -> Array:
        """What each site would gain if it were the only one."""
        joint = self._at(x)
        cross = joint.covariance(self._reference) * self._slope
        return row_dots(cross, cross) / self._observed_variance(joint)

    def choose(self, x: Array, count: int) -> tuple[Indices, Array]:
        """Rows of `x`, and what each takes off the mean variance, in the user's units."""
        joint = self._at(x)
        cross, total = (
            joint.covariance(self._reference) * self._slope,
            self._observed_variance(joint),
        )
        noise = total - joint.variance
        picks, gains, earlier = np.empty(count, np.intp), np.empty(count), np.zeros((count, len(x)))
        for step in range(count):
            merit = row_dots(cross, cross) / total
            picks[step] = pick = merit.argmax()
            gains[step] = merit[pick] / cross.shape[1]
            shared = joint.covariance(joint, picks[step : step + 1])[0] - earlier[:, pick] @ earlier
            earlier[step] = shared / np.sqrt(total[pick])
            cross -= np.outer(shared / total[pick], cross[pick])
            total = np.maximum(total - np.square(earlier[step]), noise)
        return picks, self._fitted.scaling.restore_variance(gains)

    def _observed_variance(self, joint: Joint) -> Array:
        # With next to no noise, rounding would otherwise promise a gain from a known site.
        floor = 1e-12 * self._fitted.latents.function.kernel.variance + 1e-9 * joint.variance
        scaling = self._fitted.scaling
        if self._fitted.family:  # its own scatter, carried to the link's scale
            response = self._fitted.response(joint.predictive)
            scatter = response.noise_sd(joint.noise) / np.maximum(response.slope(), 1e-100)
            return joint.variance + np.maximum(np.square(np.minimum(scatter, 1e100)), floor)
        known = scaling.noise_variance(self._known_noise_sd, scaling.restore_target(joint.mean))
        return joint.variance + np.maximum(joint.noise + known, floor)

    def _at(self, x: Array) -> Joint:
        fitted = self._fitted
        return Joint(fitted.latents, fitted.calibration, fitted.scaling.inputs(x))
