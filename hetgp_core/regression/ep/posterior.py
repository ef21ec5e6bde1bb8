"""Prior times sites: the Gaussian posterior, its marginals, and its pull on the hyperparameters."""

import numpy as np

from hetgp_core.errors import ImproperError
from hetgp_core.numerics.linalg import Array, product
from hetgp_core.regression.ep.coupling import Coupling, Process
from hetgp_core.regression.ep.hyperparameters import NOISE_MEAN
from hetgp_core.regression.ep.latents import Latents
from hetgp_core.regression.ep.prior import Prior
from hetgp_core.regression.gp.basis import Basis
from hetgp_core.regression.gp.conditioned import Conditioned
from hetgp_core.regression.gp.full_rank import FullRankProcess, Gram
from hetgp_core.regression.gp.grouped import GroupedProcess
from hetgp_core.regression.gp.low_rank import LowRankProcess
from hetgp_core.sites import PHI, THETA, F, Moments, Sites


def _condition(process: Basis | Gram, precision: Array) -> Process:
    if isinstance(process, Gram):
        return FullRankProcess(process, precision)
    if process.grouping:
        return GroupedProcess(process, precision, process.grouping)
    return LowRankProcess(process, precision)


class Posterior:
    """q(f, phi) q(theta). Raises ImproperError where the sites give no valid Gaussian."""

    def __init__(self, prior: Prior, row_sites: Sites) -> None:
        self.prior = prior
        self._sites = sites = prior.layout.design.merge(row_sites)
        self._moments = moments = Moments.zeros(len(sites.cross))
        self.log_determinant = 0.0  # of I + K T, over all three processes
        moments.mean[THETA] = offset = prior.hyperparameters.noise_mean
        self._shift = sites.shift.copy()  # about the prior mean, and for f given phi's mean
        self._shift[THETA] -= offset * sites.precision[THETA]
        self._alpha = np.zeros_like(self._shift)

        self._noise = None
        if prior.log_noise is not None:
            self._noise = _condition(prior.log_noise, sites.precision[THETA])
            self._include(self._noise, THETA)
        self._function = _condition(prior.function, sites.precision[F])
        self._signal = None
        if prior.log_signal is not None:
            self._signal = Coupling(prior.log_signal, self._function, sites)
            self._include_signal(self._signal)
        self._include(self._function, F)

        free = moments.variance[prior.variances > 0]
        pair = moments.variance[F] * moments.variance[PHI] - moments.cross**2
        if not (
            free.min() > 0
            and (pair.min() > 0 or not self._signal)
            and np.isfinite(moments.mean.sum())
        ):
            raise ImproperError("rounding left a marginal with no variance")
        self.marginals = prior.layout.design.repeat(moments)

    def differentiate(self, noise_direction: Array) -> tuple[Array, Array]:
        """The gradient of log Z with the sites held, and an estimate of minus its Hessian.

        The estimate is the average information (dK alpha)' (K + T^-1)^-1 (dK alpha) / 2,
        as in REML, which needs only products with vectors. For constant
        noise, `noise_direction` is T dK alpha of its logarithm.
        """
        hyperparameters = self.prior.hyperparameters
        size = len(hyperparameters.vector)
        gradient, curvature = np.zeros(size), np.zeros((size, size))
        precision = self._sites.precision[:, :, None]

        alphas = self._alpha[F, :, None]
        if self._signal:
            alphas = np.hstack([alphas, self._signal.function_alphas])
            span = hyperparameters.span(PHI)
            sensitivity = self._signal.differentiate(self._sites.pull(self._moments.mean)[PHI])
            gradient[span] = sensitivity.gradient
            curvature[span, span] = 0.5 * self._signal.information(sensitivity.directions)

        places, sensitivity = hyperparameters.places(F), self._function.differentiate(alphas)
        # f's log variance is that of the stationary part alone, not of the kernel as a whole.
        terms = slice(1 + hyperparameters.inputs, None)
        sensitivity.gradient[0] -= sensitivity.gradient[terms].sum()
        sensitivity.directions[:, 0] -= sensitivity.directions[:, terms].sum(axis=1)
        gradient[places] = sensitivity.gradient
        by_noise = np.zeros_like(alphas[:, :1])
        np.divide(noise_direction[:, None], precision[F], out=by_noise, where=precision[F] != 0)
        directions = np.hstack([sensitivity.directions, by_noise])
        information = product(directions.T, self._function.solve(precision[F] * directions)[1])
        if self._signal:
            absorbed = product(directions.T, alphas[:, 1:])
            information -= product(absorbed, absorbed.T)
        places = np.append(places, NOISE_MEAN)
        curvature[np.ix_(places, places)] = 0.5 * information

        if self._noise:
            span = hyperparameters.span(THETA)
            sensitivity = self._noise.differentiate(self._alpha[THETA, :, None])
            gradient[span], gradient[NOISE_MEAN] = sensitivity.gradient, self._alpha[THETA].sum()
            directions = np.hstack([sensitivity.directions, np.ones_like(by_noise)])
            information = product(directions.T, self._noise.solve(precision[THETA] * directions)[1])
            curvature[span, span] = 0.5 * information[:-1, :-1]
            curvature[NOISE_MEAN, NOISE_MEAN] = information[-1, -1]
        return gradient, curvature

    def ridge_step(self) -> Array | None:
        """For each row; None unless the sites are joint ones."""
        if self._signal is None or self.prior.hyperparameters.structure.factorized:
            return None
        step, place = self._signal.ridge_step(self._moments), self.prior.layout.design.place
        return step if place is None else step[place]

    def latents(self) -> Latents:
        hyperparameters = self.prior.hyperparameters
        shifts = self._shift[F, :, None]
        log_signal = Conditioned.fixed(0.0, hyperparameters.inputs)
        log_noise = Conditioned.fixed(hyperparameters.noise_mean, hyperparameters.inputs)
        if self._signal:
            shifts = np.hstack([shifts, self._signal.function_shifts()])
            log_signal = self._signal.conditioned()
        if self._noise:
            log_noise = self._noise.conditioned(
                hyperparameters.noise_mean, self._shift[THETA, :, None]
            )
        return Latents(self._function.conditioned(0.0, shifts), log_signal, log_noise)

    def _include(self, process: Process, latent: int) -> None:
        mean, alpha = process.solve(self._shift[latent, :, None])
        self._alpha[latent] = alpha[:, 0]
        self._moments.mean[latent] += mean[:, 0]
        self._moments.variance[latent] += process.variance
        self.log_determinant += process.log_determinant

    def _include_signal(self, signal: Coupling) -> None:
        moments = self._moments
        moments.mean[PHI], moments.variance[PHI] = signal.mean, signal.variance + 1e-100
        moments.variance[F], moments.cross[:] = signal.added_function_variance, signal.cross
        self._shift[F] -= self._sites.cross * signal.mean
        self.log_determinant += signal.log_determinant
