"""The posterior that the chains explore, and its gradient.

A position is one number for each free hyperparameter, then the z of phi and of theta. The level of
either process, which is f's log variance or theta's mean, is that process's last z, and takes the
level's place among the hyperparameters.
"""

from dataclasses import dataclass, replace

import numpy as np

from hetgp_core.errors import ImproperError
from hetgp_core.likelihoods.base import Likelihood
from hetgp_core.numerics.linalg import Array, Indices
from hetgp_core.regression.ep.hyperparameters import NOISE_MEAN, Hyperparameters
from hetgp_core.regression.ep.prior import Design
from hetgp_core.regression.sampling.collapsed import FunctionPrior, collapse
from hetgp_core.regression.sampling.transport import Guide, Transport
from hetgp_core.regression.tuning.hyperprior import Hyperprior
from hetgp_core.sites import PHI, THETA, F

LEVELS = {PHI: 0, THETA: NOISE_MEAN}  # their places in `Hyperparameters.vector`
_WATCHED_ROWS = 12


@dataclass(frozen=True, slots=True)
class State:
    position: Array
    log_density: float
    gradient: Array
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

    def evaluate(self, position: Array) -> State | None:
        """None where the arithmetic breaks down, which is far from any posterior mass."""
        try:
            with np.errstate(all="ignore"):
                state = self._evaluate(position)
                return state if np.isfinite(state.log_density + state.gradient.sum()) else None
        except ImproperError:
            return None

    def _evaluate(self, position: Array) -> State:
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
        fit = collapse(self._likelihood, self.design, function, log_variances, bool(hyperprior))
        log_density += fit.log_likelihood

        gradient, by_vector, allowed = np.empty(self.size), np.zeros(len(vector)), True
        if hyperprior:
            assert fit.by_lengthscale is not None
            log_density += hyperprior.log_density(vector)
            by_vector += hyperprior.differentiate(vector)[0]
            by_vector[hyperparameters.span(F)][1:] += fit.by_lengthscale
            outside = (vector < hyperprior.lower) | (vector > hyperprior.upper)
            allowed = not (outside @ self._free).any()
        for latent, by_values in ((PHI, fit.by_log_signal), (THETA, fit.by_log_noise)):
            level = LEVELS[latent]
            if latent not in transports:
                by_vector[level] += by_values.sum()
                continue
            transport, at = transports[latent], placed[latent]
            by_z = transport.by_z(at, by_values, by_vector[level])
            gradient[self._spans[latent]], by_vector[level] = by_z[:-1], by_z[-1]
            if hyperprior and self._structure.mode(latent) == "varying":
                by_vector[hyperparameters.span(latent)] += transport.by_kernel(at, by_values, by_z)
        gradient[: self.hyperparameter_count] = by_vector @ self._free

        weights = {latent: transports[latent].weights(at) for latent, at in placed.items()}
        at_rows = [part[self._watched] for part in (fit.function, *log_variances)]
        watched = np.concatenate([[fit.log_likelihood], *at_rows])
        return State(position, log_density, gradient, allowed, vector, weights, watched)

    def _priors(self, at: Hyperparameters) -> tuple[FunctionPrior, dict[int, Transport]]:
        unit = replace(at.varying_kernel(F), variance=1.0)
        return FunctionPrior(unit, self.design.x, self._function_pivots), {
            latent: Transport(guide, at.varying_kernel(latent))
            for latent, guide in self.guides.items()
        }
