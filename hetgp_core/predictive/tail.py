"""A stretch of each row's long tail on the engine's scale. It moves the mean, not the median."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hetgp_core.data.scaling import Scaling
from hetgp_core.numerics.linalg import Array


@dataclass(frozen=True)
class TailStretch:
    """The slope is 1 up to the knee, and passes evenly to `factor` over the next two widths."""

    knee: Array
    width: Array  # negative where the long tail is the lower one
    factor: Array

    @classmethod
    def of(cls, scaling: Scaling, centre: Array, sd: Array) -> Self:
        """From the centre, or from a bound beyond it, whose point mass then stays as it was."""
        width = scaling.long_tail * np.maximum(sd, 1e-150)
        knee = np.clip(centre, *scaling.latent_bounds)
        correction = scaling.correction
        log_factor = correction.at(centre + width) if correction else np.zeros(len(sd))
        return cls(knee, width, np.exp(log_factor))

    def __getitem__(self, index: Any) -> "TailStretch":
        return TailStretch(self.knee[index], self.width[index], self.factor[index])

    def forward(self, z: Array) -> Array:
        u = np.maximum((z - self.knee) / self.width, 0.0)
        ramp = np.where(u < 2.0, 0.25 * np.minimum(u, 2.0) ** 2, u - 1.0)
        return z + (self.factor - 1.0) * self.width * ramp

    def inverse(self, z: Array) -> Array:
        v, extra = (z - self.knee) / self.width, self.factor - 1.0
        held = np.clip(v, 0.0, 2.0 + extra)
        u = 2.0 * held / (1.0 + np.sqrt(1.0 + extra * held)) + (v - held) / self.factor
        return np.where(v > 0, self.knee + self.width * u, z)

    def slope(self, z: Array) -> Array:
        """Of `forward`."""
        return 1.0 + (self.factor - 1.0) * np.clip(0.5 * (z - self.knee) / self.width, 0.0, 1.0)
