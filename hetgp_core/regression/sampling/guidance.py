"""From a converged EP fit to the target: its pivots, and the sites that whiten it."""

from dataclasses import replace

import numpy as np

from hetgp_core.numerics.linalg import Array, Indices
from hetgp_core.regression.ep.hyperparameters import Hyperparameters
from hetgp_core.regression.ep.prior import Design
from hetgp_core.regression.fitting.problem import Problem
from hetgp_core.regression.gp.basis import build_basis
from hetgp_core.regression.gp.kernels import Kernel
from hetgp_core.regression.sampler_limits import MOST_CENTRES
from hetgp_core.regression.sampling.collapsed import signal_information
from hetgp_core.regression.sampling.target import LEVELS, Target
from hetgp_core.regression.sampling.transport import GaussianSite, Guide
from hetgp_core.regression.tuning.hyperprior import Hyperprior
from hetgp_core.sites import PHI, THETA, F, Moments, Sites

_LEVEL_SD = 2.5  # roughly that of the levels' hyperpriors
# Pivots must also serve the shorter length-scales that the chains will visit.
_SHORTER_FUNCTION, _SHORTER_VARIANCE = 1.5, 4.0
_MOST_MOVING_CENTRES = 100  # as in EP; their features are rebuilt at every step


def build_target(
    problem: Problem, start: Hyperparameters, cavities: Moments, *, hyperparameters_move: bool
) -> Target:
    design, likelihood = Design.of(problem.x), problem.likelihood
    tilted = likelihood.match_moments(cavities).moments
    sites, repeats = design.merge(tilted / cavities), design.total(np.ones(len(problem)))
    mean = np.array([design.total(part) / repeats for part in tilted.mean])
    guides = {}
    for latent in (PHI, THETA):
        if (kernel := start.kernel(latent)) is None:
            continue
        level = float(start.vector[LEVELS[latent]])
        precision, pull = np.maximum(sites.precision[THETA], 0.0), sites.pull(mean)
        if latent == PHI:
            covariance = start.varying_kernel(F)(design.x, design.x)
            precision = signal_information(covariance, mean[F], sites.precision[F], pull[F])
        pivots = _variance_pivots(kernel, design.x, hyperparameters_move)
        level_sd = _LEVEL_SD * hyperparameters_move
        site = GaussianSite.about(mean[latent] - level * (latent == THETA), pull[latent], precision)
        guides[latent] = Guide(design.x, pivots, level, level_sd, precision[None], site.shift[None])
    pivots_of_f = _function_pivots(start.varying_kernel(F), design.x, sites, hyperparameters_move)
    hyperprior = Hyperprior.of(start.structure, len(problem), start.inputs)
    return Target(
        likelihood, design, start, guides, pivots_of_f, hyperprior if hyperparameters_move else None
    )


def _variance_pivots(kernel: Kernel, x: Array, moving: bool) -> Indices:
    if not moving:
        return build_basis(
            kernel, x, min(1e-2 / len(x), 1e-4 * kernel.variance), MOST_CENTRES
        ).pivots
    # A process that the data hardly needs has the hyperprior's whole range of length-scales.
    shortest = np.minimum(kernel.lengthscale, 0.5 * np.sqrt(x.shape[1])) / _SHORTER_VARIANCE
    shorter = (
        kernel if np.isinf(kernel.lengthscale).all() else replace(kernel, lengthscale=shortest)
    )
    return build_basis(shorter, x, 0.05 * kernel.variance, _MOST_MOVING_CENTRES).pivots


def _function_pivots(kernel: Kernel, x: Array, sites: Sites, moving: bool) -> Indices | None:
    """None where so many are needed that the n x n form is less work."""
    if moving:
        kernel = replace(kernel, lengthscale=kernel.lengthscale / _SHORTER_FUNCTION)
    tolerance = 1e-3 / (np.abs(sites.precision[F]).sum() + 100.0)
    basis = build_basis(kernel, x, tolerance, max(2 * len(x) // 5, 1))
    return None if basis.capped else basis.pivots
