"""Joint against factorised sites for f and phi: the paper's Figure 1."""

from dataclasses import replace

import numpy as np

import hetgp_core
from hetgp_core.regression.ep import algorithm
from hetgp_core.regression.ep.prior import Design, Layout, Ranks
from hetgp_core.regression.fitting.problem import Problem
from hetgp_core.sites import PHI, THETA, F, Sites

from .experiments import EXPERIMENTS, METHODS, PAPER_KERNEL

# Whether the sites are factorised, and whether EP takes its step along the ridge.
VARIANTS = {
    "Factorised": (True, False),
    "Joint, as in the paper": (False, False),
    "Joint, with the ridge step": (False, True),
}
MOST_SWEEPS = 1500
_NEAR = 0.01  # nats


def _fit(name, repeat, method):
    experiment = EXPERIMENTS[name]
    data = experiment.source.draw(repeat) if experiment.design == "fresh" else experiment.source()
    fitted = hetgp_core.fit(*data, kernel=PAPER_KERNEL, **METHODS[method])._fitted
    return fitted, Problem.of(fitted.rows, screen=fitted.screened)


def _state(fitted, problem, sites, **change):
    hyperparameters = fitted.hyperparameters
    changed = replace(hyperparameters, structure=replace(hyperparameters.structure, **change))
    prior = Layout(Design.of(problem.x), Ranks(tolerance=1e-6)).prior(changed, sites)
    return algorithm.approximate(prior, problem.likelihood, sites)


def _start(fitted, problem, factorized):
    """At the fitted hyperparameters: EP (n), with exp(phi / 2) f linearised about phi = 0."""
    likelihood, cavities = problem.likelihood, fitted.cavities[problem.source]
    tilted = likelihood.match_moments(cavities).moments
    sites, fitted_sites = (
        algorithm.gaussian_sites(likelihood, tilted.mean[THETA]),
        tilted / cavities,
    )
    sites.shift[THETA], sites.precision[THETA] = (
        part[THETA] for part in (fitted_sites.shift, fitted_sites.precision)
    )
    mean = _state(fitted, problem, sites, signal="constant").posterior.marginals.mean
    lever, shift, precision = 0.5 * mean[F], sites.shift.copy(), sites.precision.copy()
    precision[PHI] = precision[F] * lever**2
    shift[PHI] = lever * (sites.pull(mean)[F] if factorized else shift[F])
    cross = precision[F] * lever * (not factorized)
    return _state(fitted, problem, Sites(shift, precision, cross), factorized=factorized)


def _converge(fitted, problem, variant):
    factorized, slide = VARIANTS[variant]
    start, trace = _start(fitted, problem, factorized), []
    outcome = algorithm.converge(
        start,
        1e-6,
        MOST_SWEEPS,
        algorithm.Pace(slide=slide),
        lambda state: trace.append(state.log_z),
    )
    return outcome.state, [start.log_z, *trace]


def traces(name, repeat):
    """log Z_EP before the first sweep and after each, for every variant."""
    fitted, problem = _fit(name, repeat, "EP (m+n)")
    return {variant: _converge(fitted, problem, variant)[1] for variant in VARIANTS}


def sweeps_needed(trace):
    """Until log Z_EP stays within 0.01 of where it ends."""
    return int(np.flatnonzero(np.abs(np.array(trace) - trace[-1]) > _NEAR).max(initial=-1) + 1)


def marginals(name, repeat):
    """At four rows, from the most coupled to the least: EP's (f, phi), and EP-MC's draws of it."""
    fitted, problem = _fit(name, repeat, "EP-MC (m+n)")
    found = {
        variant: _converge(fitted, problem, variant)[0].posterior.marginals
        for variant in list(VARIANTS)[:2]
    }
    joint = found["Joint, as in the paper"]
    correlation = joint.cross / np.sqrt(joint.variance[F] * joint.variance[PHI])
    weak = np.argsort(np.abs(correlation))
    rows = [correlation.argmin(), correlation.argmax(), weak[len(weak) // 8], weak[0]]
    given = [fields.moments(problem.x[rows]) for fields in fitted.draws]
    mean, variance = np.array([m.mean for m in given]), np.array([m.variance for m in given])
    draws = np.random.default_rng(0).normal(mean, np.sqrt(variance))[:, :THETA]
    return [
        {
            "x": fitted.rows.x[problem.source[row], 0],
            "draws": draws[:, :, index].tolist(),
            "gaussians": {variant: _pair(moments, row) for variant, moments in found.items()},
        }
        for index, row in enumerate(rows)
    ]


def _pair(moments, row):
    variance, cross = moments.variance[:, row], moments.cross[row]
    return moments.mean[:THETA, row].tolist(), [[variance[F], cross], [cross, variance[PHI]]]
