"""Where a fit stands, without its large matrices: enough to rebuild EP's state."""

from dataclasses import dataclass, replace

from hetgp_core.errors import ImproperError
from hetgp_core.likelihoods.base import Likelihood
from hetgp_core.numerics.linalg import Array
from hetgp_core.regression.ep.algorithm import (
    GUARD,
    Approximation,
    Outcome,
    Pace,
    approximate,
    gaussian_sites,
)
from hetgp_core.regression.ep.hyperparameters import Hyperparameters
from hetgp_core.regression.ep.prior import Layout
from hetgp_core.sites import Sites


@dataclass(frozen=True)
class Checkpoint:
    hyperparameters: Hyperparameters
    layout: Layout
    likelihood: Likelihood
    sites: Sites | None = None  # the plain GP has exact ones, and needs none
    means: Array | None = None  # (3, n): the latent values around which the sites were fitted
    guard: float = 0.0
    pace: Pace | None = None

    @property
    def is_exact(self) -> bool:
        return self.hyperparameters.structure.is_plain and self.likelihood.is_gaussian

    def approximate(self) -> Approximation:
        hyperparameters, likelihood, sites = self.hyperparameters, self.likelihood, self.sites
        if sites is None or self.is_exact:
            sites = gaussian_sites(likelihood, hyperparameters.noise_mean)
            # Exact sites need no guard, but with one a cavity lost to rounding is mended.
            return approximate(self.layout.prior(hyperparameters, sites), likelihood, sites, GUARD)
        prior = self.layout.prior(hyperparameters, sites)
        try:
            return approximate(prior, likelihood, sites, self.guard)
        except ImproperError:
            if self.means is None:
                raise
        # Negative sites that the last prior could bear may be too much for this one.
        return approximate(prior, likelihood, sites.convexified(self.means), self.guard or GUARD)

    def reached(self, outcome: Outcome) -> "Checkpoint":
        state = outcome.state
        return replace(
            self,
            layout=state.prior.layout,
            sites=state.sites,
            means=state.posterior.marginals.mean,
            guard=0.0 if self.is_exact else state.guard,
            pace=outcome.pace,
        )
