"""R-hat and effective sample size, on chains whose answer is known."""

import numpy as np
import pytest
from scipy.signal import lfilter

from hetgp_core.regression.sampling.convergence import Convergence


def white(length=1000, quantities=1):
    return np.random.default_rng(0).standard_normal((4, length, quantities))


@pytest.mark.parametrize("correlation", [-0.3, 0.0, 0.5, 0.9])
def test_effective_size_of_an_autoregression(correlation):
    found = Convergence.of(lfilter([1], [1, -correlation], white(10_000), axis=1))
    assert found.bulk_size == pytest.approx(40_000 * (1 - correlation) / (1 + correlation), rel=0.1)
    assert found.r_hat < 1.01


@pytest.mark.parametrize("fault", ["shifted", "wider", "drifting", "stuck"])
def test_r_hat_sees_one_faulty_quantity(fault):
    draws = white(quantities=3)
    chain = draws[0, :, 1]
    drift = np.linspace(-2, 2, len(chain))
    faults = {"shifted": chain + 1, "wider": 3 * chain, "drifting": chain + drift, "stuck": 0.0}
    draws[0, :, 1] = faults[fault]
    assert Convergence.of(draws).r_hat > 1.05


def test_heavy_tails_and_fixed_quantities_do_no_harm():
    draws = np.concatenate([np.exp(20 * white()), np.ones((4, 1000, 1))], axis=2)
    found = Convergence.of(draws)
    assert found.r_hat < 1.01
    assert found.bulk_size == pytest.approx(Convergence.of(white()).bulk_size)
    assert found.tail_size == pytest.approx(4000, rel=0.15)


@pytest.mark.parametrize("spread", [0.0, 1.0])
def test_chains_that_never_move_are_reported_in_finite_numbers(spread):
    found = Convergence.of(spread * np.arange(4.0)[:, None, None] + np.zeros((4, 100, 2)))
    assert 2 < found.r_hat < 100
    assert found.bulk_size < 10
