"""The Poisson-lognormal functions against sums over a dense grid of log rates."""

import numpy as np
import pytest
from scipy import stats

from hetgp_core.numerics import poisson_lognormal

CASES = [(-3.0, 0.01), (-2.0, 2.0), (0.5, 0.3), (2.0, 1e-8), (3.0, 1.0), (7.0, 0.05), (7.0, 1e-4)]


def grid(mean, variance):
    unit = np.linspace(-9, 9, 20_001)
    return mean + np.sqrt(variance) * unit, stats.norm.pdf(unit) * (unit[1] - unit[0])


@pytest.mark.parametrize(("mean", "variance"), CASES)
def test_quantiles_chances_and_tilted_moments_match_a_grid(mean, variance):
    z, weights = grid(mean, variance)
    given = np.array([mean]), np.array([variance])
    for level in (0.001, 0.3, 0.5, 0.9, 0.9999):
        count = poisson_lognormal.quantile(level, *given)
        below, at = (stats.poisson.cdf(k, np.exp(z)) @ weights for k in (count - 1, count))
        assert count == np.round(count)
        assert below < level <= at
        assert poisson_lognormal.cdf(count, *given) == pytest.approx(at, rel=1e-3)
        assert poisson_lognormal.survival(count, *given) == pytest.approx(1 - at, rel=1e-3)

        tilted = stats.poisson.pmf(count, np.exp(z)) * weights
        centre = np.average(z, weights=tilted)
        spread = np.average((z - centre) ** 2, weights=tilted)
        log_chance, found_centre, found_spread = poisson_lognormal.tilted_moments(count, *given)
        assert log_chance == pytest.approx(np.log(tilted.sum()), abs=1e-3)
        assert found_centre == pytest.approx(centre, abs=2e-3 * np.sqrt(spread))
        assert found_spread == pytest.approx(spread, rel=5e-3)


def test_extreme_rates_and_counts_stay_finite():
    mean, variance = np.array([-800.0, 800.0, 0.0, 0.0]), np.array([1.0, 1.0, 0.0, 1e4])
    for count in (0.0, 1e12):
        assert np.isfinite(poisson_lognormal.tilted_moments(np.array(count), mean, variance)).all()
    assert np.isfinite(poisson_lognormal.quantile(0.99, mean, variance)).all()
    assert (poisson_lognormal.cdf(np.array(-1.0), mean, variance) == 0).all()
