"""The Kalman filter and smoother against a dense inverse."""

import numpy as np
import pytest

from hetgp_core.statespace import kalman, smoother
from hetgp_core.statespace.kalman import Measurements, Shocks, StateSpace, filter_steps
from hetgp_core.statespace.simulation import posterior_errors
from hetgp_core.statespace.smoother import Smoother

TERMS = StateSpace(
    np.array([1.0, 0.5, 2.0, -1.0, 0.3, 0.3, 0.2]),
    np.array([0.0, 5.0, 0.01, 0.02, 0.003, 0.003, 0.0]),
)
JUMP_ROW, JUMP = 333, 4.0


def loadings(t):
    one = np.ones(len(t))
    return np.column_stack([one, 1.5 + np.sin(t), one, one, np.cos(t / 4), np.sin(t / 4), t / 900])


@pytest.fixture
def case(monkeypatch):
    """Uneven times with repeats and a long gap, steps and ramps, and several segments."""
    monkeypatch.setattr(kalman, "SEGMENT", 2)
    monkeypatch.setattr(smoother, "SEGMENT", 2)
    random = np.random.default_rng(0)
    gaps = random.exponential(size=600) * (random.random(600) > 0.1)
    gaps[[200, JUMP_ROW]] = 400.0, 1.0
    t = np.cumsum(gaps)
    y, noise = random.normal(size=600) + np.sin(t / 4), random.uniform(0.01, 1.0, 600)
    times, sizes = (
        t[[JUMP_ROW - 1, 90, 91, 590]],
        np.array([[JUMP, 0, 0.5, 1], [0, 0.01, 0.02, 0.3]]),
    )
    shocks = Shocks.of(TERMS, times, *sizes, 2)
    rows = Measurements(t, lambda part: loadings(t[part]), y, noise, shocks)

    def kernel(a, b):
        fading = np.exp(-np.abs(a[:, None] - b)[:, :, None] * TERMS.rate)
        plain = np.einsum("ir,jr,r,ijr->ij", loadings(a), loadings(b), TERMS.weight, fading)
        for time, step, ramp in zip(times, *sizes, strict=True):
            plain += step * np.outer(a > time, b > time)
            rises = (100 * -np.expm1(-np.maximum(own - time, 0) / 100) for own in (a, b))
            plain += ramp * np.outer(*rises)
        return plain

    def posterior(at):
        weights = np.linalg.solve(kernel(t, t) + np.diag(noise), kernel(t, at))
        return y @ weights, kernel(at, at) - kernel(at, t) @ weights

    return rows, kernel(t, t) + np.diag(noise), posterior


def test_one_step_errors_are_those_of_the_dense_factor(case):
    rows, matrix, _ = case
    factor, found = np.linalg.cholesky(matrix), list(filter_steps(TERMS, rows, rows.chunks()))
    innovation = np.concatenate([step.innovation for step in found])
    assert innovation == pytest.approx(np.linalg.solve(factor, rows.y), abs=1e-9)
    assert np.concatenate([step.variance for step in found]) == pytest.approx(np.diag(factor) ** 2)


def test_other_columns_are_whitened_by_the_same_factor(case):
    rows, matrix, _ = case
    columns = np.column_stack([np.sin(rows.t), rows.t])
    found = np.column_stack(kalman.whitened(TERMS, rows, columns))
    dense = np.linalg.solve(np.linalg.cholesky(matrix), np.column_stack([rows.y, columns]))
    assert found == pytest.approx(dense, abs=1e-7)


def test_forecasts_are_exact(case):
    rows, _, posterior = case
    at = rows.t[-1] + np.array([0.0, 0.5, 30.0, 1e5])
    state = list(filter_steps(TERMS, rows, rows.chunks()))[-1].after
    mean, variance = state.forecast(TERMS, at, loadings(at))
    assert mean == pytest.approx(posterior(at)[0], abs=1e-8)
    assert variance == pytest.approx(np.diag(posterior(at)[1]))


def test_the_past_is_exact_and_again_from_the_kept_marks(case):
    rows, _, posterior = case
    at = np.append(np.random.default_rng(1).uniform(-200, rows.t[-1], 300), rows.t[::7])
    smoothing = Smoother(TERMS, rows)
    for asked in (at, at[:5]):
        mean, variance = smoothing.at(asked, loadings(asked))
        assert mean == pytest.approx(posterior(asked)[0], abs=1e-8)
        assert smoothing.mean(asked, loadings(asked)) == pytest.approx(mean, abs=1e-8)
        assert variance == pytest.approx(np.diag(posterior(asked)[1]), abs=1e-8)


def test_left_out_rows_and_covariance_are_exact(case):
    rows, matrix, posterior = case
    inverse, (error, variance) = np.linalg.inv(matrix), Smoother(TERMS, rows).left_out()
    assert error == pytest.approx(inverse @ rows.y / np.diag(inverse), abs=1e-8)
    assert variance == pytest.approx(1 / np.diag(inverse))
    at = np.linspace(-50, rows.t[-1] + 50, 40)
    found = Smoother(TERMS, rows).covariance(at, loadings(at))
    assert found == pytest.approx(posterior(at)[1], abs=1e-8)


def test_simulated_errors_have_the_dense_posteriors_covariance(case):
    rows, _, posterior = case
    at = np.array([-3.0, 50.5, 50.7, 400.0, 730.0, rows.t[-1] + 20.0])
    order = np.argsort(np.append(at, rows.t), kind="stable")
    t, noise = np.append(at, rows.t)[order], np.append(0 * at, rows.noise)[order]
    both = Measurements(t, lambda part: loadings(t[part]), 0 * t, noise, rows.shocks)
    start, exact = kalman.FilterState.prior(TERMS, t[0]), posterior(at)[1]
    # The draws are linear in the normal numbers, so the identity gives their covariance exactly.
    factor = posterior_errors(TERMS, start, both, order < len(at), exact.diagonal(), np.eye(len(t)))
    assert factor @ factor.T == pytest.approx(exact, rel=1e-3, abs=1e-4)


def test_a_query_goes_back_no_further_than_it_must_and_a_later_one_goes_on(case):
    rows, _, posterior = case
    checkpoints = {}
    for at, segments in ((rows.t[[-3]], 1), (rows.t[[300]], 3), (rows.t[[5, 590]], 4)):
        mean, _ = Smoother(TERMS, rows, checkpoints).at(at, loadings(at))
        assert mean == pytest.approx(posterior(at)[0])
        assert sum(later is not None for _, later in checkpoints.values()) <= segments + 1
