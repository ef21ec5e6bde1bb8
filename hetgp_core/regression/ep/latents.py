"""The posterior of the latent processes at any input: all that a prediction needs of a fit."""

from dataclasses import dataclass

import numpy as np

from hetgp_core.numerics.linalg import Array, row_blocks, row_dots
from hetgp_core.regression.gp.conditioned import Conditioned
from hetgp_core.sites import PHI, THETA, F, Moments


@dataclass(frozen=True)
class Latents:
    """f, phi and theta. The last columns of f's spread are the random numbers that drive phi's."""

    function: Conditioned
    log_signal: Conditioned
    log_noise: Conditioned

    def means(self, x: Array) -> Array:
        """(3, rows), at a small part of the cost of `moments`."""
        result = np.empty((3, len(x)))
        for rows in row_blocks(len(x), len(self.function.centres)):
            result[:, rows] = [
                p.mean(x[rows]) for p in (self.function, self.log_signal, self.log_noise)
            ]
        return result

    def moments(self, x: Array) -> Moments:
        result = Moments.zeros(len(x))
        for rows in row_blocks(len(x), len(self.function.centres)):
            mean, variance = result.mean[:, rows], result.variance[:, rows]
            mean[F], variance[F], of_f = self.function.at(x[rows])
            mean[PHI], variance[PHI], of_phi = self.log_signal.at(x[rows])
            mean[THETA], variance[THETA], _ = self.log_noise.at(x[rows])
            result.cross[rows] = row_dots(of_f[:, of_f.shape[1] - of_phi.shape[1] :], of_phi)
        return result
