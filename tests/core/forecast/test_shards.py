"""Shards, corrections, plans and stray times."""

import io

import numpy as np
import pytest

from hetgp_core.forecast import SeriesModel, Shard, fit_series, read, split_fit
from hetgp_core.forecast.panel import shards
from tests.core.forecast.made_up import DAY, MONDAY, ahead, fit, stamp, width

DAYS = MONDAY + DAY * np.arange(120)
NOISE = np.random.default_rng(0).normal(size=120)


def reloaded(model):
    model.save(file := io.BytesIO())
    return read(file)


def test_the_shards_fits_merged_are_the_whole_fit(monkeypatch):
    monkeypatch.setattr(shards, "_SHARD_ROWS", 2500)
    x = np.column_stack([np.repeat(DAYS[:40], 6), np.tile(np.arange(6), 40)])
    y = 10 * (1 + x[:, 1]) + np.random.default_rng(1).normal(size=240)
    options = {"kinds": ["time", "category"], "time": 0, "by": [1]}
    whole, parts = fit_series(x, y, **options), split_fit(x, y, **options)
    assert len(parts) == 3
    merged = SeriesModel.merged([reloaded(Shard.from_bytes(p.to_bytes()).fit()) for p in parts])
    for model in (merged, SeriesModel.merged(whole.split())):
        assert np.array_equal(model.x, x)
        assert np.array_equal(
            model.predict(ahead(whole, 3)).mean, whole.predict(ahead(whole, 3)).mean
        )


@pytest.mark.parametrize("optimize", [True, False])
def test_a_corrected_week_replaces_the_old_one(optimize):
    right = fit(DAYS, 50 + NOISE)
    wrong = right.update(DAYS[-7:], 53 + NOISE[-7:], on_repeat="replace", optimize=optimize)
    mended = wrong.update(DAYS[-7:], 50 + NOISE[-7:], on_repeat="replace", optimize=optimize)
    assert (len(mended.y), mended.warnings) == (120, ())
    then, now = (model.predict(ahead(right, 3)) for model in (right, mended))
    assert now.mean == pytest.approx(then.mean, abs=0.05)
    assert width(now) == pytest.approx(width(then), rel=0.05)


def test_rows_sent_twice_get_a_warning():
    twice = fit(DAYS, 50 + NOISE).update(DAYS[-7:], 50 + NOISE[-7:])
    assert "7 row(s) of the model have the time of a new row" in reloaded(twice).warnings[0]
    assert twice.update(DAYS[-1:] + DAY, [50.0]).warnings == ()


def test_a_plan_is_used_until_its_days_have_passed():
    flag = np.random.default_rng(1).random(120) < 0.25
    plan = np.column_stack([DAYS[-1] + DAY * np.arange(1, 5), [1, 0, 0, 1]])
    model = reloaded(fit(DAYS, 50 + 60 * flag + NOISE, flag, planned=plan))
    predicted = model.predict(ahead(model, 4))
    assert predicted.mean == pytest.approx([110, 50, 50, 110], abs=2)
    assert predicted.warnings == ()
    later = model.update(plan[:2], [110.0, 50.0])
    assert later.predict(ahead(later, 2)).mean == pytest.approx([50, 110], abs=2)


@pytest.mark.parametrize("slip", ["2052-03-01", "9999-12-31", "1970-01-01", "2025-04-01"])
def test_a_stray_time_is_named_and_the_forecast_goes_on_from_the_others(slip):
    at_fit = fit(np.append(DAYS, stamp(slip)), np.append(50 + NOISE, 50))
    in_update = fit(DAYS, 50 + NOISE).update([stamp(slip)], [50.0])
    for model in map(reloaded, (at_fit, in_update)):
        assert "row 121" in model.warnings[0]
        assert ahead(model, 1)[0, 0] == DAYS[-1] + DAY


def test_rows_that_keep_coming_after_a_long_gap_are_all_used():
    model = fit(DAYS, 50 + NOISE)
    for day in range(400, 403):
        model = model.update([MONDAY + day * DAY], [60.0])
    assert (len(model.y), ahead(model, 1)[0, 0]) == (123, MONDAY + 403 * DAY)
