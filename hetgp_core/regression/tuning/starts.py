"""Where the search begins, and how one model's optimum starts the next."""

from dataclasses import replace

import numpy as np

from hetgp_core.likelihoods.base import Likelihood
from hetgp_core.regression.ep.algorithm import guarded, matched_sites
from hetgp_core.regression.ep.checkpoint import Checkpoint
from hetgp_core.regression.ep.hyperparameters import NOISE_MEAN, Hyperparameters, Structure
from hetgp_core.regression.ep.prior import Layout
from hetgp_core.regression.gp.basis import build_basis
from hetgp_core.regression.gp.low_rank import LowRankProcess
from hetgp_core.regression.tuning.additive_start import additive_start
from hetgp_core.regression.tuning.hyperprior import NO_NOISE, Hyperprior
from hetgp_core.regression.tuning.optimize import Optimum
from hetgp_core.sites import PHI, THETA, F, Moments, Sites

# The mean and variance of the log of a chi-squared variable with one degree of freedom.
_LOG_CHI2_MEAN, _LOG_CHI2_VARIANCE = -1.27, 4.93
_NEW_LOG_VARIANCE = {PHI: -1.5, THETA: 0.0}
# Length-scales at which the kernels look alike, as logs of a ratio to the squared exponential's.
_LIKE_LENGTHSCALE = {"squared_exponential": 0.0, "matern52": 0.45, "matern32": 0.8}


def plain_start(
    structure: Structure, layout: Layout, likelihood: Likelihood, previous: Hyperparameters | None
) -> Checkpoint:
    """The best plain GP on a ladder of isotropic length-scales, or `previous` if that is better."""
    if likelihood.has_link:
        return Checkpoint(
            previous or _link_start(structure, layout, likelihood), layout, likelihood
        )
    if not likelihood.is_gaussian:
        start = plain_start(structure, layout, likelihood.as_gaussian(), None)
        # The stand-in's hidden values have no scatter, and so show too little noise.
        hidden = 1.0 - likelihood.measured().mean()
        vector = start.hyperparameters.vector
        vector[NOISE_MEAN] = np.log(np.exp(vector[NOISE_MEAN]) + 0.5 * hidden)
        return Checkpoint(previous or start.hyperparameters, layout, likelihood)
    inputs, columns = layout.design.inputs, layout.design.columns
    hyperprior = Hyperprior.of(structure, len(likelihood), inputs, layout.design)
    coarse = Layout(layout.design, replace(layout.ranks, tolerance=0.03 * len(likelihood)))
    best, best_score = None, -np.inf
    if previous is not None:
        best = Checkpoint(previous, layout, likelihood)
        best_score = best.approximate().log_z + hyperprior.log_density(previous.vector)
    centre = Hyperparameters(structure, hyperprior.centre.copy(), columns)
    centre.vector[NOISE_MEAN] = np.log(0.2)
    base = additive_start(centre, layout.design, likelihood.y)
    for shortening in _ladder(len(layout.design.x), inputs, first=-0.5):
        hyperparameters = replace(base, vector=base.vector.copy())
        hyperparameters.vector[hyperparameters.span(F)][1:] -= shortening
        log_z, capped = _rescale(Checkpoint(hyperparameters, coarse, likelihood))
        score = log_z + hyperprior.log_density(hyperparameters.vector)
        if best is None or score > best_score:
            best, best_score = Checkpoint(hyperparameters, layout, likelihood), score
        elif capped:
            break
    assert best is not None
    if inputs > 1 and base is centre and best.hyperparameters is not previous:
        # Under much noise a weak input is switched off, and its gradient never brings it back.
        best.hyperparameters.vector[NOISE_MEAN] -= np.log(10.0)
    return best


def _link_start(structure: Structure, layout: Layout, likelihood: Likelihood) -> Hyperparameters:
    """By the Gaussian stand-in. Its noise is mostly known, so no common factor is sought."""
    design, gaussian = layout.design, likelihood.as_gaussian()
    hyperprior = Hyperprior.of(structure, len(likelihood), design.inputs, design)
    centre = Hyperparameters(structure, hyperprior.centre.copy(), design.columns)
    centre.vector[NOISE_MEAN] = np.log(0.05)
    base = additive_start(centre, design, gaussian.y, gaussian.known_noise)
    if not likelihood.has_noise:
        base.vector[NOISE_MEAN] = NO_NOISE
    coarse = Layout(design, replace(layout.ranks, tolerance=0.002 * len(likelihood)))
    scored = []
    for shortening in _ladder(len(design.x), design.inputs, first=-0.5):
        rung = replace(base, vector=base.vector.copy())
        rung.vector[rung.span(F)][1:] -= shortening
        state = Checkpoint(rung, coarse, gaussian).approximate()
        scored.append((state.log_z + hyperprior.log_normal_part(rung.vector), rung))
        if state.prior.capped and len(scored) > 1:
            break
    return max(scored, key=lambda entry: entry[0])[1]


def _rescale(checkpoint: Checkpoint) -> tuple[float, bool]:
    """Scale signal and noise together to their best level, in place.

    Gives log Z there, and whether the rank cap was reached.
    """
    state, likelihood = checkpoint.approximate(), checkpoint.likelihood
    rows, vector = len(likelihood), checkpoint.hyperparameters.vector
    misfit = likelihood.y @ state.sites.pull(state.posterior.marginals.mean)[F]
    level = max(misfit / rows, 1e-10)
    barrier = likelihood.log_barrier(likelihood.noise(vector[NOISE_MEAN])).sum()
    vector[[0, NOISE_MEAN]] += np.log(level)
    vector[checkpoint.hyperparameters.terms] += np.log(level)
    vector[NOISE_MEAN] = max(vector[NOISE_MEAN], np.log(likelihood.resolution.mean()))
    log_z = state.log_z - barrier + 0.5 * (misfit - rows * np.log(level) - rows)
    return float(log_z), state.prior.capped


def extend(source: Optimum, structure: Structure) -> Checkpoint:
    """Start `structure` from the optimum of a model that differs from it in one way."""
    checkpoint = source.checkpoint
    old = checkpoint.hyperparameters.structure
    vector, columns = checkpoint.hyperparameters.vector.copy(), checkpoint.hyperparameters.columns
    hyperparameters, rows = Hyperparameters(structure, vector, columns), len(checkpoint.likelihood)
    centre = Hyperprior.of(structure, rows, hyperparameters.inputs, checkpoint.layout.design).centre
    if structure.noise == "constant" != old.noise:
        assert checkpoint.means is not None
        vector[NOISE_MEAN] = np.median(checkpoint.means[THETA])
    longer = _LIKE_LENGTHSCALE[structure.kernel] - _LIKE_LENGTHSCALE[old.kernel]
    vector[hyperparameters.span(F)][1:] += longer
    for latent in (PHI, THETA):
        if old.mode(latent) != structure.mode(latent):
            span = hyperparameters.span(latent)
            vector[span] = centre[span]
            if structure.mode(latent) == "varying":
                vector[span.start] = _NEW_LOG_VARIANCE[latent]
    layout = checkpoint.layout if structure.kernel == old.kernel else checkpoint.layout.afresh()
    sites = _sites(source, structure)
    if old.noise == "constant" and structure.noise == "varying":
        vector[hyperparameters.span(THETA)][1:] -= _noise_shortening(hyperparameters, layout, sites)
    return Checkpoint(
        hyperparameters, layout, checkpoint.likelihood, sites, checkpoint.means, checkpoint.guard
    )


def _noise_shortening(start: Hyperparameters, layout: Layout, row_sites: Sites) -> float:
    """The rung that best explains the log squared residuals: noise that follows a cycle looks
    constant from a long length-scale, and no gradient leads away from there."""
    design, long = layout.design, start.kernel(THETA)
    assert long is not None
    sites, rows = design.merge(row_sites), len(row_sites.cross)
    precision = sites.precision[THETA]
    shift = sites.shift[THETA] - start.noise_mean * precision
    scores = {}
    for shortening in _ladder(len(design.x) / 4, start.inputs, first=0.0):
        kernel = replace(long, lengthscale=long.lengthscale * np.exp(-shortening))
        basis = build_basis(kernel, design.x, 30.0 / (rows + 3000), layout.ranks.caps[THETA])
        process = LowRankProcess(basis, precision)
        fit = shift @ process.solve(shift[:, None])[0][:, 0]
        scores[shortening] = fit - process.log_determinant - shortening**2
        if basis.capped:
            break
    return max(scores, key=lambda shortening: scores[shortening])


def _ladder(points: float, inputs: int, first: float) -> list[float]:
    """Logs of factors by which to shorten a length-scale, down to the spacing of the points."""
    return list(np.arange(first, max(np.log(points) / inputs - np.log(4.0), 0.8), 1.2))


def from_cavities(
    hyperparameters: Hyperparameters,
    layout: Layout,
    likelihood: Likelihood,
    cavity: Moments,
    guard: float = 0.0,
) -> Checkpoint:
    """Start on other rows from what a fitted model predicts for them, or held as their cavities."""
    if hyperparameters.structure.is_plain and likelihood.is_gaussian:
        return Checkpoint(hyperparameters, layout, likelihood)
    structure, tilted = hyperparameters.structure, likelihood.match_moments(cavity)
    sites = guarded(structure, tilted, matched_sites(structure, tilted, cavity), guard)
    return Checkpoint(hyperparameters, layout, likelihood, sites, tilted.moments.mean, guard)


def without_variation(optimum: Optimum) -> Hyperparameters:
    """The plain GP nearest to an optimum: its kernel, and its average variances."""
    checkpoint = optimum.checkpoint
    assert checkpoint.means is not None
    structure = replace(
        checkpoint.hyperparameters.structure, noise="constant", signal="constant", noise_ard=False
    )
    vector = checkpoint.hyperparameters.vector.copy()
    signal, vector[NOISE_MEAN] = np.log(np.exp(checkpoint.means[PHI:]).mean(axis=1))
    vector[0] += signal
    vector[checkpoint.hyperparameters.terms] += signal
    return Hyperparameters(structure, vector, checkpoint.hyperparameters.columns)


def _sites(source: Optimum, structure: Structure) -> Sites:
    checkpoint = source.checkpoint
    old, sites, mean = checkpoint.hyperparameters.structure, checkpoint.sites, checkpoint.means
    assert sites is not None
    assert mean is not None
    shift, precision, cross = sites.shift.copy(), sites.precision.copy(), sites.cross.copy()
    if old.noise == "constant" and structure.noise != "constant":
        # A regression on log squared residuals lands near the answer, where EP from flat sites
        # overshoots wherever the data is quiet.
        likelihood, cavity = checkpoint.likelihood, source.cavity
        learned = np.exp(mean[THETA]) * likelihood.noise_factor
        gain = np.exp(0.5 * cavity.mean[PHI])
        share = learned / (learned + likelihood.known_noise + gain**2 * cavity.variance[F])
        squared = share * (likelihood.y - gain * cavity.mean[F]) ** 2
        squared = (squared + 1e-3 * learned + likelihood.resolution) / likelihood.noise_factor
        observed = np.log(squared) - _LOG_CHI2_MEAN
        precision[THETA] = share * likelihood.measured() / _LOG_CHI2_VARIANCE
        shift[THETA] = precision[THETA] * observed
    if structure.noise == "constant":
        shift[THETA] = precision[THETA] = 0.0
    if old.signal == "constant" and structure.signal != "constant":
        # Linearise exp(phi / 2) f at phi = 0: the site is then on f + phi * mean / 2.
        lever = 0.5 * mean[F]
        pull = sites.pull(mean)[F]
        precision[F] = np.abs(precision[F])
        shift[F] = pull + precision[F] * mean[F]
        precision[PHI] = precision[F] * lever**2
        if structure.factorized:
            shift[PHI] = pull * lever
        else:
            shift[PHI], cross = shift[F] * lever, precision[F] * lever
    return Sites(shift, precision, cross)
