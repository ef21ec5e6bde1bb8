"""Judging points as they come, and what is learned from them."""

import numpy as np
import pytest

from hetgp.tables import Limits
from hetgp.watching import Forecast, Pace, Points, Watch, choose_lesson, study
from hetgp.watching.state_file import dump_state, load_state

PACE = Pace(step_seconds=300, history=3 * 288)
START = 5_900_000


def points(first, **series):
    steps = {name: first + np.arange(len(values)) for name, values in series.items()}
    return Points.of({name: (steps[name], np.array(series[name], float)) for name in series})


def banded(watch, width=1):
    shape = (len(watch.names), len(watch.steps))
    bands = np.stack([np.full(shape, edge) for edge in (0.0, -width, width)])
    return watch.with_forecast(Forecast(watch.names, watch.steps, bands, 0.99))


@pytest.fixture
def watch():
    """Two series at 0, within a band of -1 to 1, and all of it learned."""
    past = points(START - 287, a=np.zeros(288), b=np.zeros(288))
    return banded(Watch.empty(PACE, START).with_points(past, START)).with_taught(past)


def test_a_judged_point_keeps_its_value_and_its_band(watch):
    watch = watch.with_points(points(START + 1, a=[5, -5], b=[1, np.inf]), START + 2)
    watch = banded(watch, width=10).with_points(points(START + 1, a=[0, 0, 5]), START + 3)
    watch = load_state(PACE, dump_state(watch))
    assert watch.anomalies[:, -3:].tolist() == [[1, -1, 0], [0, 0, 0]]
    np.testing.assert_equal(watch.latest(since=START + 2)[0], [5, np.nan])
    assert watch.bands_at(START + 2.5)[2].tolist() == [5.5, 5.5]


def test_an_incident_is_held_back_until_it_has_lasted(watch):
    brief = watch.with_points(points(START + 1, a=[5, 5, 0.9, 5, 5], b=[0] * 5), START + 5)
    lesson = choose_lesson(brief)
    assert (lesson.added.present(), len(lesson.added), len(lesson.retuned)) == (["b"], 5, 0)
    refit = choose_lesson(brief, brief.points(np.isfinite(brief.observed)))
    assert refit.retuned.values.max() == 0

    lasting = watch.with_points(points(START + 1, a=[5] * 36, b=[0] * 36), START + 36)
    lesson = choose_lesson(lasting)
    assert (lesson.retuned.present(), len(lesson.retuned)) == (["a"], 36)
    assert lesson.steps[0] == START + 37


def test_a_lone_anomaly_is_learned(watch):
    watch = watch.with_points(points(START + 1, a=[5, 0, 0, 0, 0, 0, 6]), START + 7)
    assert choose_lesson(watch).added.values.tolist() == [5, 0, 0, 0, 0, 0]


def test_repeated_bursts_widen_the_band_for_a_day_but_one_long_incident_does_not(watch):
    bursts = np.zeros(30)
    bursts[[0, 10, 20]] = 9, 4, 6
    watch = watch.with_points(points(START + 1, a=bursts, b=[9] * 30), START + 30)
    for _ in range(2):
        watch = banded(watch)
        assert watch.bands_at(START + 31)[1:].tolist() == [[-1, -1], [4, 1]]
    assert banded(watch.moved_to(START + 290)).bands_at(START + 291)[2].tolist() == [1, 1]


def test_a_margin_takes_a_band_below_zero_only_if_the_series_has_been_there():
    def judged(watch):
        bands = np.ones((3, 2, len(watch.steps))) * np.array([5, 4, 6])[:, None, None]
        bands[1, :, -5:] = 1  # the quiet hours
        return watch.with_forecast(Forecast(watch.names, watch.steps, bands, 0.99))

    dips = np.tile([1] + [5] * 9, 4)
    watch = Watch.empty(PACE, START).with_points(points(START - 40, a=dips, b=[-1, *dips]), START)
    watch = judged(judged(watch))
    assert watch.bands_at(START + 1)[1].tolist() == [1, 1]
    assert watch.bands_at(watch.steps[-2])[1].tolist() == [0, -2]


def test_a_nightly_job_is_expected_from_its_third_night_and_only_at_its_hour(watch):
    flags = []
    for night, late in enumerate((0, 4, -3)):
        values, first = np.zeros(288), START + 1 + 288 * night
        values[100 + late] = 9 - night
        for part in range(0, 288, 12):
            new = points(first + part, a=values[part : part + 12], b=[0] * 12)
            watch = banded(load_state(PACE, dump_state(watch)).with_points(new, first + part + 11))
        flags.append(np.count_nonzero(watch.anomalies))
    assert flags == [1, 1, 0]
    upper_a, upper_b = watch.bands[2, :, :288]
    assert upper_a[97] == 8
    assert 24 <= np.count_nonzero(upper_a > 1) <= 48
    assert (upper_b == 1).all()


def test_series_come_and_go(watch):
    watch = watch.with_points(points(START + 1, a=[0] * 11, c=[7] * 11), START + 11)
    assert choose_lesson(watch).names == ("a", "b")
    assert not watch.anomalies.any()
    watch = watch.with_points(points(START + 12, c=[7]), START + 12)
    assert choose_lesson(watch).retuned.present() == ["c"]
    assert watch.of_the_latest(2).names == ("a", "c")
    assert watch.with_points(Points.of({}), START + 290).names == ("a", "c")


def test_a_gap_longer_than_the_view_asks_for_a_full_fit(watch):
    lesson = choose_lesson(watch, watch.points(watch.taught))
    watch = lesson.applied_to(
        watch, Forecast((), lesson.steps, np.empty((3, 0, len(lesson.steps))), 0.99)
    )
    assert watch.with_points(Points.of({}), START + 288).fitted == START
    assert watch.with_points(Points.of({}), START + 289).fitted == 0


def test_with_a_real_model_a_shift_is_flagged_for_hours_and_then_becomes_normal():
    random, steps = np.random.default_rng(0), START + np.arange(-PACE.history + 1, 109)
    cycle = 100 + 30 * np.sin(2 * np.pi * steps / 288)
    series = {
        '{host="shifted"}': cycle + 60 * (steps > START + 12) + random.normal(0, 2, len(steps)),
        '{host="steady"}': cycle + random.normal(0, 2, len(steps)),
        '{host="STEADY"}': np.full(len(steps), 0.1),
    }
    everything, watch, model = points(steps[0], **series), Watch.empty(PACE, START), None
    for now in range(START, steps[-1] + 1, PACE.lesson):
        seen = everything.where(everything.steps <= now)
        watch = watch.with_points(seen, now)
        lesson = choose_lesson(watch, None if model else seen)
        model, forecast = study(lesson, model, level=0.99, limits=Limits())
        watch = lesson.applied_to(watch, forecast)
    constant, shifted, steady = watch.anomalies[:, -96:]
    assert shifted[:30].tolist() == [1] * 30
    assert np.count_nonzero(shifted[-48:]) <= 3
    assert np.count_nonzero(steady) <= 5
    assert not constant.any()
    assert np.ptp(watch.bands_at(watch.end + 1)[:, 1]) < 40
    assert np.ptp(model.core.x[:, model.encoding.input_names.index("time")]) < 3 * 86_400


@pytest.mark.parametrize("values", [np.zeros(30), np.arange(30), np.arange(30) % 2])
def test_a_lone_plain_series_gets_a_band_and_a_newcomer_is_not_taken_for_it(values):
    past = points(START - 29, a=values)
    watch = Watch.empty(PACE, START).with_points(past, START)
    lesson = choose_lesson(watch, past)
    model, forecast = study(lesson, None, level=0.99, limits=Limits())
    new = points(START + 1, A=[900] * 12, b=[50] * 12)
    watch = lesson.applied_to(watch, forecast).with_points(new, START + 12)
    _, forecast = study(choose_lesson(watch), model, level=0.99, limits=Limits())
    upper = dict(zip(forecast.names, forecast.bands[2, :, :2].max(axis=1), strict=True))
    assert np.isnan(upper["A"])
    assert values.max() <= upper["a"] < 100
    assert upper["b"] == pytest.approx(50, rel=0.2)
