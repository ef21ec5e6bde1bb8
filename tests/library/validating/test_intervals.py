"""Intervals of a mean, against Student's and against simulation."""

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from hetgp.validating.intervals import half_width


def test_independent_rows_get_students_interval():
    values = np.random.default_rng(0).normal(3, 2, 25)
    low, high = stats.ttest_1samp(values, 0).confidence_interval()
    assert half_width(values) == pytest.approx((high - low) / 2)
    assert half_width(1e200 * values) == pytest.approx(1e200 * (high - low) / 2)
    assert half_width(np.ones(5), np.arange(5.0)) == 0
    assert np.isnan(half_width(np.ones(1)))


def test_copies_within_a_group_or_at_one_time_add_no_certainty():
    values, labels = np.random.default_rng(0).normal(size=30), np.arange(30.0)
    many, repeated = np.repeat(values, 20), np.repeat(labels, 20)
    assert half_width(many, groups=repeated) == pytest.approx(half_width(values))
    assert half_width(many, times=repeated) == pytest.approx(half_width(values, labels), rel=0.1)


@pytest.mark.parametrize(("memory", "widest"), [(0.0, 1.5), (0.8, 7.0)])
def test_the_interval_holds_for_correlated_errors(memory, widest):
    noise = np.random.default_rng(0).standard_normal((150, 160))
    samples, times = lfilter([1], [1, -memory], noise)[:, 100:], np.arange(60.0)
    widths = np.array([half_width(sample, times) for sample in samples])
    naive = np.array([half_width(sample) for sample in samples])
    assert np.mean(np.abs(samples.mean(axis=1)) < widths) > 0.92
    assert np.median(widths / naive) < widest
    assert not memory or np.mean(np.abs(samples.mean(axis=1)) < naive) < 0.6
