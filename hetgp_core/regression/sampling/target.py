"""The posterior that the chains explore, and its gradient.

A position is one number for each free hyperparameter, then the z of phi and of theta. The level of
either process, which is f's log variance or theta's mean, is that process's last z, and takes the
level's place among the hyperparameters.
"""

from copy import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hetgp_core.errors import ImproperError
from hetgp_core.likelihoods.base import Likelihood
from hetgp_core.numerics.linalg import Array, Indices
from hetgp_core.regression.ep.hyperparameters import NOISE_MEAN, Hyperparameters
from hetgp_core.regression.ep.prior import Design
from hetgp_core.regression.sampling.collapsed import (
    Collapsed,
    FunctionPrior,
    collapse,
    signal_information,
)
from hetgp_core.regression.sampling.transport import GaussianSite, Guide, Placement, Transport
from hetgp_core.regression.tuning.hyperprior import Hyperprior
from hetgp_core.sites import PHI, THETA, F

LEVELS = {PHI: 0, THETA: NOISE_MEAN}  # their places in `Hyperparameters.vector`
_WATCHED_ROWS = 12
# Of phi's information. The data holds phi to a curved ridge, and at their full strength the sites
# would put its far parts many standard deviations out, where a chain sticks.
_TEMPERING = 0.4


@dataclass(frozen=True, slots=True)
class State:
    position: Array
    log_density: float
    gradient: Array  # empty unless it was asked for
    allowed: bool  # within the hyperprior's bounds
    vector: Array  # the hyperparameters
    weights: dict[int, Array]  # of phi and theta on their pivots
    watched: Array  # the log likelihood, then function, signal and noise at a few inputs


class Target:
    def __init__(
        self,
        likelihood: Likelihood,
        design: Design,
        start: Hyperparameters,
        guides: dict[int, Guide],
        function_pivots: Indices | None,
        hyperprior: Hyperprior | None,
    ) -> None:
        """Without a hyperprior, the hyperparameters stay at `start`."""
        self.design, self.guides = design, guides
        self._likelihood, self._structure = likelihood, start.structure
        self._function_pivots, self._hyperprior = function_pivots, hyperprior
        self._free = start.free_directions()[:, : None if hyperprior else 0]
        self._origin = start.vector.copy()
        self._origin[[LEVELS[latent] for latent in guides]] = 0.0
        self.hyperparameter_count = self.size = self._free.shape[1]
        self._spans = {}
        for latent, guide in guides.items():
            self._spans[latent] = slice(self.size, self.size + len(guide.pivots))
            self.size += len(guide.pivots)
        self._held = None if hyperprior else self._priors(start)
        rows = len(design.x)
        self._watched = np.linspace(0, rows - 1, min(rows, _WATCHED_ROWS)).astype(np.intp)

    def evaluate(self, position: Array, *, differentiate: bool = True) -> State | None:
        """None where the arithmetic breaks down, which is far from any posterior mass."""
        try:
            with np.errstate(all="ignore"):
                state = self._evaluate(position, differentiate)[0]
                return state if np.isfinite(state.log_density + state.gradient.sum()) else None
        except ImproperError:
            return None

    def coordinates(self, latent: int) -> Indices:
        """Those of a position that are a process's kernel. f's log variance is not among them."""
        span = Hyperparameters(self._structure, self._origin).span(latent)
        return np.flatnonzero(self._free[span][latent == F :].any(axis=0))

    def mean_log_lengthscale(self, vector: Array) -> float:
        """Of f."""
        return float(vector[Hyperparameters(self._structure, vector).span(F)][1:].mean())

    def guided_by(self, guides: dict[int, Guide]) -> Self:
        """The same posterior in other coordinates."""
        target = copy(self)
        target.guides = guides
        return target

    def sites_at(self, position: Array) -> dict[int, GaussianSite]:
        """The likelihood to second order in each process. Theta keeps the curvature that it had."""
        state, fit, values = self._evaluate(position, False)
        gain, x = np.exp(0.5 * values[PHI]), self.design.x
        kernel = Hyperparameters(self._structure, state.vector).varying_kernel(F)
        covariance = replace(kernel, variance=1.0)(x, x) * gain * gain[:, None]
        information = signal_information(covariance, fit.function, fit.precision, fit.pull)
        gradients = {PHI: fit.by_log_signal, THETA: fit.by_log_noise}
        return {
            latent: GaussianSite.about(
                values[latent] - guide.level,
                gradients[latent],
                _TEMPERING * information if latent == PHI else guide.precisions[0],
            )
            for latent, guide in self.guides.items()
        }

    def _evaluate(
        self, position: Array, differentiate: bool
    ) -> tuple[State, Collapsed, dict[int, Array]]:
        vector = self._origin + self._free @ position[: self.hyperparameter_count]
        hyperparameters, hyperprior = Hyperparameters(self._structure, vector), self._hyperprior
        function, transports = self._held or self._priors(hyperparameters)
        values = {
            latent: np.full(len(self.design.x), vector[level]) for latent, level in LEVELS.items()
        }
        placed, log_density = {}, 0.0
        for latent, transport in transports.items():
            z = np.append(position[self._spans[latent]], vector[LEVELS[latent]])
            placed[latent] = at = transport.place(z)
            values[latent], vector[LEVELS[latent]] = at.values, at.level
            log_density += at.log_density
        log_variances = values[PHI], values[THETA]
        moves = differentiate and hyperprior is not None
        fit = collapse(self._likelihood, self.design, function, log_variances, moves)
        log_density, allowed = log_density + fit.log_likelihood, True
        if hyperprior:
            log_density += hyperprior.log_density(vector)
            outside = (vector < hyperprior.lower) | (vector > hyperprior.upper)
            allowed = not (outside @ self._free).any()
        gradient = np.empty(0)
        if differentiate:
            gradient = self._gradient(hyperparameters, fit, transports, placed)
        weights = {latent: transports[latent].weights(at) for latent, at in placed.items()}
        at_rows = [part[self._watched] for part in (fit.function, *log_variances)]
        watched = np.concatenate([[fit.log_likelihood], *at_rows])
        return (
            State(position, log_density, gradient, allowed, vector, weights, watched),
            fit,
            values,
        )

    def _gradient(
        self,
        at: Hyperparameters,
        fit: Collapsed,
        transports: dict[int, Transport],
        placed: dict[int, Placement],
    ) -> Array:
        gradient, by_vector = np.empty(self.size), np.zeros(len(at.vector))
        if hyperprior := self._hyperprior:
            assert fit.by_lengthscale is not None
            by_vector += hyperprior.differentiate(at.vector)[0]
            by_vector[at.span(F)][1:] += fit.by_lengthscale
        for latent, by_values in ((PHI, fit.by_log_signal), (THETA, fit.by_log_noise)):
            level = LEVELS[latent]
            if latent not in transports:
                by_vector[level] += by_values.sum()
                continue
            by_z = transports[latent].by_z(placed[latent], by_values, by_vector[level])
            gradient[self._spans[latent]], by_vector[level] = by_z[:-1], by_z[-1]
            if hyperprior:
                by_own, by_function = transports[latent].by_kernels(placed[latent], by_values, by_z)
                by_vector[at.span(F)][1:] += by_function / at.inputs
                if self._structure.mode(latent) == "varying":
                    by_vector[at.span(latent)] += by_own
        gradient[: self.hyperparameter_count] = by_vector @ self._free
        return gradient

    def _priors(self, at: Hyperparameters) -> tuple[FunctionPrior, dict[int, Transport]]:
        unit = replace(at.varying_kernel(F), variance=1.0)
        return FunctionPrior(unit, self.design.x, self._function_pivots), {
            latent: Transport(
                guide, at.varying_kernel(latent), self.mean_log_lengthscale(at.vector)
            )
            for latent, guide in self.guides.items()
        }
