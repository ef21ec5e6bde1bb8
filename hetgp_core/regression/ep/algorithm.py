"""Parallel expectation propagation: Algorithm 1 of Tolvanen, Jylänki and Vehtari (2014)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hetgp_core.errors import ImproperError
from hetgp_core.likelihoods.base import Likelihood, Tilted, conditional_function
from hetgp_core.numerics.linalg import Array
from hetgp_core.regression.ep.hyperparameters import NOISE_MEAN, Structure
from hetgp_core.regression.ep.posterior import Posterior
from hetgp_core.regression.ep.prior import Prior
from hetgp_core.sites import PHI, THETA, F, Moments, Sites

DAMPING = 0.8
_LEAST_DAMPING = 0.01
# A site's quadratic fit to the likelihood says little about log variances further away than this.
_LONGEST_MOVE = 2.5
GUARD = 0.5
_UNSAFE_SHARE = 0.25  # of a cavity's precision: a site that lacks this much turns the guard on
_STALLED = 0.7  # a sweep that leaves this share of the gap, and turns back, is oscillating


@dataclass(frozen=True)
class Approximation:
    """The state of EP between two sweeps."""

    likelihood: Likelihood
    sites: Sites
    posterior: Posterior
    cavity: Moments
    tilted: Tilted
    log_z: float
    guard: float

    @property
    def prior(self) -> Prior:
        return self.posterior.prior

    @property
    def structure(self) -> Structure:
        return self.prior.hyperparameters.structure

    def proposal(self) -> Sites:
        return matched_sites(self.structure, self.tilted, self.cavity)

    def needs_guard(self, proposal: Sites) -> bool:
        lacking = GUARD * self.tilted.reweighted - proposal.precision[F]
        return bool((lacking * conditional_function(self.cavity)[1]).max() > _UNSAFE_SHARE)

    def differentiate(self) -> tuple[Array, Array]:
        """The gradient of log Z_EP, exact at a fixed point, and an estimate of its curvature."""
        design = self.prior.layout.design
        if self.prior.log_noise is not None:
            return self.posterior.differentiate(np.zeros(len(design.x)))
        learned = np.exp(self.prior.hyperparameters.noise_mean) * self.likelihood.noise_factor
        noise = learned + self.likelihood.known_noise
        # The learned noise's share of all the variance that a row's site stands for.
        share = learned * self.sites.precision[F] if self.likelihood.has_link else learned / noise
        scaled_residual = share * self.sites.pull(self.posterior.marginals.mean)[F]
        gradient, curvature = self.posterior.differentiate(design.total(scaled_residual))
        gradient[NOISE_MEAN] = self.tilted.noise_slope.sum()
        repeats = 1.0 - len(design.x) / len(noise)  # the share of rows that speak of noise alone
        curvature[NOISE_MEAN, NOISE_MEAN] += np.sum(
            share**2 * (0.5 * repeats - 4.0 * self.likelihood.log_barrier(noise))
        )
        return gradient, curvature


def approximate(
    prior: Prior, likelihood: Likelihood, sites: Sites, guard: float = 0.0
) -> Approximation:
    """Steps 5, 1 to 3, and 6 for the given sites. With no guard, this is the paper's EP."""
    posterior = Posterior(prior, sites)
    marginals = posterior.marginals
    cavity = marginals.without(sites, prior.variances, mend=guard > 0)
    tilted = likelihood.match_moments(cavity)
    # The paper's log Z_EP, with its quadratic terms cancelled by hand: each alone can reach 1e10.
    centred = cavity.mean.copy()
    centred[THETA] -= prior.hyperparameters.noise_mean
    log_z = tilted.log_z.sum() + 0.5 * (
        cavity.log_determinant()
        - marginals.log_determinant()
        - posterior.log_determinant
        - np.sum(centred * sites.pull(marginals.mean))
    )
    if not np.isfinite(log_z):
        raise ImproperError("log Z is not finite")
    return Approximation(likelihood, sites, posterior, cavity, tilted, float(log_z), guard)


def matched_sites(structure: Structure, tilted: Tilted, cavity: Moments) -> Sites:
    """Step 4: the sites that would make each marginal match its tilted distribution."""
    return (tilted.moments.factorized() if structure.factorized else tilted.moments) / cavity


def guarded(structure: Structure, tilted: Tilted, sites: Sites, guard: float) -> Sites:
    """With at least `guard` times the precision that reweighted least squares gives f.

    Under a wide noise prior, two close rows that disagree each get a site that pulls on f but is
    flat or negative, which throws the other's cavity far away, and EP has no stable fixed point.
    A guarded site still matches the tilted mean, and understates its variance.
    """
    if not guard:
        return sites
    least = guard * tilted.reweighted
    return sites.stiffened(tilted.moments.mean, least, coupled=structure.is_joint)


def gaussian_sites(likelihood: Likelihood, log_noise: float | Array) -> Sites:
    sites, gaussian = Sites.flat(len(likelihood)), likelihood.as_gaussian()
    sites.precision[F] = 1.0 / gaussian.noise(log_noise)
    sites.shift[F] = gaussian.y * sites.precision[F]
    return sites


@dataclass(frozen=True)
class Pace:
    """What one sweep tells the next."""

    damping: float = DAMPING
    gap: float = np.inf  # how far an undamped sweep would move the function or the noise
    move: Array | None = None  # (3, n): of the marginal means, in standard deviations
    slide: bool = True  # false leaves out the ridge step, as the paper does

    def after(self, before: Moments, now: Moments, damping: float) -> "Pace":
        gap = before.linearised().distance(now.linearised()) / damping
        move = (now.mean - before.mean) / np.sqrt(now.variance + 1e-100)
        if self.move is not None and np.sum(move * self.move) < 0 and gap > _STALLED * self.gap:
            return Pace(max(0.6 * damping, 5.0 * _LEAST_DAMPING), gap, move, self.slide)
        return Pace(min(1.5 * damping, DAMPING), gap, move, self.slide)


def sweep(state: Approximation, pace: Pace) -> tuple[Approximation, Pace]:
    """One parallel update of every site, damped until the posterior is valid."""
    before, damping = state.posterior.marginals, pace.damping
    start, proposal = state.sites, state.proposal()
    ridge = state.posterior.ridge_step() if pace.slide else None
    guard = state.guard or GUARD * state.needs_guard(proposal)
    while damping >= _LEAST_DAMPING:
        sites = start.toward(guarded(state.structure, state.tilted, proposal, guard), damping)
        if ridge is not None:
            sites = sites.slid(damping * ridge)
        try:
            moved = approximate(state.prior, state.likelihood, sites, guard)
        except ImproperError:
            if not guard:
                start, guard = guarded(state.structure, state.tilted, start, GUARD), GUARD
                continue
        else:
            now = moved.posterior.marginals
            move = np.abs(now.mean[PHI:] - before.mean[PHI:]) - 2.0 * np.sqrt(before.variance[PHI:])
            if move.max() <= _LONGEST_MOVE:
                return moved, pace.after(before, now, damping)
        damping *= 0.5
    raise ImproperError("no damping gives a valid posterior")


@dataclass(frozen=True)
class Outcome:
    state: Approximation
    pace: Pace
    sweeps: int

    @property
    def gap(self) -> float:
        return self.pace.gap


def converge(
    state: Approximation,
    tolerance: float,
    max_sweeps: int,
    pace: Pace | None = None,
    on_sweep: Callable[[Approximation], None] | None = None,
) -> Outcome:
    """Sweep until the marginals stand still.

    With many rows each site's own mismatch is tiny long before their sum is, so the gap is taken
    on the posterior.
    """
    if state.structure.is_plain and state.likelihood.is_gaussian:
        return Outcome(state, Pace(gap=0.0), 0)
    pace, sweeps = replace(pace or Pace(), gap=np.inf), 0
    while pace.gap > tolerance and sweeps < max_sweeps:
        state, pace = sweep(state, pace)
        sweeps += 1
        if on_sweep:
            on_sweep(state)
    return Outcome(state, pace, sweeps)
