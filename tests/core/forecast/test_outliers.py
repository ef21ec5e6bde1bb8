"""What counts as a spike or a level shift in six weeks of hourly rows."""

import numpy as np

from hetgp_core.forecast.estimation.outliers import find_outliers

T = np.arange(1008.0)
DAY, HOUR = T // 24, T % 24
USUAL = 10 * np.sin(np.pi * T / 12) + np.random.default_rng(0).normal(size=len(T))


def shocks(added):
    return find_outliers(USUAL + added, T, T, [24.0], lasting=4)


def test_a_lone_spike_and_a_lasting_shift_are_found():
    found = shocks(40 * (T == 300) + 30 * (T >= 700))
    assert np.flatnonzero(found.excess).tolist() == [300]
    assert found.rows.tolist() == [700]


def test_a_spike_that_returns_each_night_is_a_new_part_of_the_season():
    assert not shocks(40 * ((HOUR == 3) & (DAY >= 36))).excess.any()


def test_a_step_that_returns_each_day_is_no_shift():
    assert not len(shocks(30 * ((HOUR >= 6) & (HOUR < 20) & (DAY >= 37))).rows)


def test_an_odd_day_is_no_shift():
    """It starts with a jump, but then fades."""
    assert not len(shocks(60 * (T >= 700) * np.clip(1 - (T - 708) / 14, 0, 1)).rows)
