"""The table's kernel and the censored likelihood, against brute force and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from hetgp_core.data.inputs import TableInputs
from hetgp_core.likelihoods.censored import CensoredLikelihood
from hetgp_core.likelihoods.gaussian import GaussianPredictive
from hetgp_core.regression.analysis.joint import Joint
from hetgp_core.regression.ep.algorithm import converge
from hetgp_core.regression.ep.checkpoint import Checkpoint
from hetgp_core.regression.ep.hyperparameters import Hyperparameters, Structure
from hetgp_core.regression.ep.prior import Design, Layout, Ranks
from hetgp_core.regression.gp.columns import FAMILIES, Columns
from hetgp_core.regression.predictive.calibration import Calibration
from hetgp_core.sites import F, Moments
from tests.core.tables import KINDS, mixed_inputs

ROWS = 150


def start(structure, ranks, paired=False):
    random = np.random.default_rng(0)
    raw, effect = mixed_inputs(ROWS, random)
    if paired:
        raw[:, 1] = np.arange(ROWS) % 23
    inputs = TableInputs.of(raw, KINDS)
    x = inputs.matrix(raw)
    x[5, 2] = 0 if paired else -1
    columns = Columns.of(x, inputs.levels, range(len(FAMILIES))).with_interactions([(0, 2)])
    columns = columns.with_pair(np.array([1, 2]), x) if paired else columns
    assert len(columns.wide) == len(columns.narrow) == 1
    y = effect + 0.5 * random.normal(size=ROWS)
    sides = (y > 2).astype(np.int8) - (y < -0.5)
    likelihood = CensoredLikelihood(y.clip(-0.5, 2), np.zeros(ROWS), np.zeros(ROWS), sides)
    hyperparameters = Hyperparameters.zeros(structure, 4, columns)
    vector = hyperparameters.vector
    vector[:] = 0.8 + 0.2 * random.normal(size=len(vector))
    vector[[0, 5, 10, -1]], vector[hyperparameters.terms] = -1.0, vector[hyperparameters.terms] - 3
    return Checkpoint(hyperparameters, Layout(Design.of(x, columns), ranks), likelihood)


def settled(checkpoint):
    return converge(checkpoint.approximate(), 1e-7, 200)


def test_the_kernel_is_valid_with_gaps_and_unknown_levels():
    checkpoint = start(Structure(kernel="matern32"), Ranks())
    kernel, x = checkpoint.hyperparameters.kernel(F), checkpoint.layout.design.x
    matrix = kernel(x, x)
    assert np.linalg.eigvalsh(matrix).min() > -1e-10
    np.testing.assert_allclose(matrix.diagonal() + kernel.private(x), kernel.diagonal(x))
    np.testing.assert_allclose(kernel.anchored_at(x)(x), matrix, atol=1e-12)
    assert ((kernel.private(x) > 0) == kernel.columns.is_open(x)).all()


def test_a_models_size_allows_for_what_its_centres_keep():
    checkpoint = start(Structure(kernel="matern32"), Ranks())
    kernel, x = checkpoint.hyperparameters.kernel(F), checkpoint.layout.design.x
    anchored = kernel.anchored_at(x)
    anchored(x)
    held = [part for part in vars(anchored.keywords["b"]).values() if isinstance(part, np.ndarray)]
    cells = sum(part[0].size for part in held if len(part) == ROWS and part is not x)
    assert 0.8 * kernel.anchor_cells < cells <= kernel.anchor_cells


@pytest.mark.parametrize(
    ("noise", "paired"), [("constant", False), ("varying", False), ("constant", True)]
)
@pytest.mark.parametrize(
    "ranks", [Ranks(), Ranks((30, 20, 20), full_rank_rows=0)], ids=["full", "capped"]
)
def test_the_gradient_is_that_of_log_z(noise, paired, ranks):
    checkpoint = start(Structure(noise=noise, kernel="matern52"), ranks, paired)
    outcome = settled(checkpoint)
    checkpoint, at = checkpoint.reached(outcome), checkpoint.hyperparameters
    gradient, free = outcome.state.differentiate()[0], at.free_directions()
    for direction in np.random.default_rng(1).normal(size=(3, free.shape[1])) @ free.T:
        ends = [
            settled(replace(checkpoint, hyperparameters=replace(at, vector=at.vector + step)))
            for step in (-1e-4 * direction, 1e-4 * direction)
        ]
        slope = (ends[1].state.log_z - ends[0].state.log_z) / 2e-4
        assert gradient @ direction == pytest.approx(slope, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize(
    ("signal", "paired"), [("constant", False), ("varying", False), ("constant", True)]
)
def test_levels_kept_out_of_the_rank_give_the_exact_posterior(signal, paired):
    structure, exact = Structure(signal=signal, kernel="matern52"), {"tolerance": 1e-9}
    full = settled(start(structure, Ranks(**exact), paired)).state
    grouped = settled(start(structure, Ranks(**exact, full_rank_rows=0), paired)).state
    assert grouped.log_z == pytest.approx(full.log_z, abs=1e-5)
    x = full.prior.layout.design.x[:40].copy()
    x[:, 0], x[:20, 3], x[:, -1] = x[::-1, 0], np.tile([-1, 3], 10), np.arange(40)
    x[30:, 1] += 0.01  # no pair has these
    first, second = (
        Joint(state.posterior.latents(), Calibration(), x) for state in (full, grouped)
    )
    assert grouped.posterior.latents().function.effects
    np.testing.assert_allclose(second.mean, first.mean, atol=1e-4)
    np.testing.assert_allclose(second.covariance(second), first.covariance(first), atol=1e-3)
    moments = grouped.posterior.latents().moments(x)
    np.testing.assert_allclose(GaussianPredictive(moments, 1).moments()[1], second.variance)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("limit", [-2.0, 0.4, 3.0])
def test_censored_moments_match_a_grid(side, limit):
    mean, sd = np.array([0.3, 0.2, -1.0]), np.array([0.8, 0.4, 0.6])
    axes = mean[:, None] + sd[:, None] * np.linspace(-7, 7, 101)
    f, phi, theta = grid = np.array(np.meshgrid(*axes, indexing="ij"))
    prior = norm.pdf((grid.T - mean) / sd).prod(axis=-1).T
    weight = (
        prior
        / prior.sum()
        * norm.cdf(side * (np.exp(phi / 2) * f - limit) / np.sqrt(np.exp(theta) + 0.1))
    )
    centre = (grid * weight).sum(axis=(1, 2, 3)) / weight.sum()
    variance = (grid**2 * weight).sum(axis=(1, 2, 3)) / weight.sum() - centre**2

    likelihood = CensoredLikelihood(*np.array([[limit], [0.1], [0.0]]), np.array([side], np.int8))
    tilted = likelihood.match_moments(Moments(mean[:, None], sd[:, None] ** 2, np.zeros(1)))
    assert tilted.log_z[0] == pytest.approx(np.log(weight.sum()), abs=1e-4)
    np.testing.assert_allclose(tilted.moments.mean[:, 0], centre, atol=1e-3)
    np.testing.assert_allclose(tilted.moments.variance[:, 0], variance, rtol=2e-3)
