"""Independence proposals keep their target, however poor the draws that they are made from."""

import numpy as np
import pytest

from hetgp_core.regression.sampling.independence import KernelDensity


@pytest.mark.slow
def test_steps_from_lopsided_draws_sample_a_standard_normal():
    random = np.random.default_rng(0)
    density = KernelDensity(np.array([0, 2]), random.exponential(size=(30, 3)) - 0.3)
    position, draws = np.array([0.0, 7.0, 0.0]), []
    for _ in range(10_000):
        moved, log_ratio = density.propose(position, random)
        if -random.exponential() < log_ratio + 0.5 * (position @ position - moved @ moved):
            position = moved
        draws.append(position)
    assert np.mean(draws, axis=0) == pytest.approx([0, 7, 0], abs=0.1)
    assert np.std(draws, axis=0) == pytest.approx([1, 0, 1], abs=0.1)
