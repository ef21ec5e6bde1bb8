"""Judging points as they come, and what is learned from them."""

import io

import numpy as np
import pytest

from hetgp.tables import Limits
from hetgp.watching import Forecast, MonitorState, Points, Schedule, next_batch, refit
from hetgp.watching.state_file import dump_state, load_state
from hetgp_core.errors import ModelFileError

SCHEDULE = Schedule(step_seconds=300, history=3 * 288)
START = 5_900_000


def points(first, **series):
    steps = {name: first + np.arange(len(values)) for name, values in series.items()}
    return Points.of({name: (steps[name], np.array(series[name], float)) for name in series})


def banded(state, width=1, level=0.99):
    shape = (len(state.names), len(state.steps))
    bands = np.stack([np.full(shape, edge) for edge in (0.0, -width, width)])
    return state.with_forecast(Forecast(state.names, state.steps, bands, level))


@pytest.fixture
def state():
    """Two series at 0, within a band of -1 to 1, and all of it learned."""
    past = points(START - 287, a=np.zeros(288), b=np.zeros(288))
    return banded(MonitorState.empty(SCHEDULE, START).with_points(past, START)).with_learned(past)


def test_a_judged_point_keeps_its_band_and_a_later_reading_replaces_its_value(state):
    state = state.with_points(points(START + 1, a=[5, -5], b=[1, np.inf]), START + 2)
    state = banded(state, width=10).with_points(points(START + 1, a=[0, -4, 5]), START + 3)
    state = load_state(SCHEDULE, dump_state(state))
    assert state.anomalies[:, -3:].tolist() == [[0, -1, 0], [0, 0, 0]]
    np.testing.assert_equal(state.latest(since=START + 2)[0], [5, np.nan])
    assert state.bands_at(START + 2.5)[2].tolist() == [5.5, 5.5]


def test_an_incident_is_held_back_until_it_has_lasted(state):
    brief = state.with_points(points(START + 1, a=[5, 5, 0.9, 5, 5], b=[0] * 5), START + 5)
    batch = next_batch(brief)
    assert (batch.added.present(), len(batch.added), len(batch.retuned)) == (["b"], 5, 0)
    refit = next_batch(brief, brief.points(np.isfinite(brief.observed)))
    assert refit.retuned.values.max() == 0

    lasting = state.with_points(points(START + 1, a=[5] * 36, b=[0] * 36), START + 36)
    batch = next_batch(lasting)
    assert (batch.retuned.present(), len(batch.retuned)) == (["a"], 36)
    assert batch.steps[0] == START + 37


def test_a_lone_anomaly_is_learned(state):
    state = state.with_points(points(START + 1, a=[5, 0, 0, 0, 0, 0, 6]), START + 7)
    assert next_batch(state).added.values.tolist() == [5, 0, 0, 0, 0, 0]


def test_repeated_bursts_widen_the_band_for_a_day_but_one_long_incident_does_not(state):
    bursts = np.zeros(30)
    bursts[[0, 10, 20]] = 9, 4, 6
    state = state.with_points(points(START + 1, a=bursts, b=[9] * 30), START + 30)
    for _ in range(2):
        state = banded(state)
        assert state.bands_at(START + 31)[1:].tolist() == [[-1, -1], [4, 1]]
    assert banded(state.moved_to(START + 290)).bands_at(START + 291)[2].tolist() == [1, 1]


def test_no_margin_takes_a_band_beyond_the_bounds_of_its_model():
    def judged(state):
        bands = np.ones((3, 2, len(state.steps))) * np.array([5, 4, 6])[:, None, None]
        bands[1, :, -5:] = 1  # the quiet hours
        return state.with_forecast(Forecast(state.names, state.steps, bands, 0.99, bounds))

    bounds = np.array([[0, -np.inf], [np.inf, np.inf]])
    dips = np.tile([1] + [5] * 9, 4)
    state = MonitorState.empty(SCHEDULE, START).with_points(
        points(START - 40, a=dips, b=[-1, *dips]), START
    )
    state = judged(judged(state))
    assert state.bands_at(START + 1)[1].tolist() == [1, 1]
    assert state.bands_at(state.steps[-2])[1].tolist() == [0, -2]


def test_a_nightly_job_is_expected_from_its_third_night_and_only_at_its_hour(state):
    flags = []
    for night, late in enumerate((0, 4, -3)):
        values, first = np.zeros(288), START + 1 + 288 * night
        values[100 + late] = 9 - night
        for part in range(0, 288, 12):
            new = points(first + part, a=values[part : part + 12], b=[0] * 12)
            state = banded(
                load_state(SCHEDULE, dump_state(state)).with_points(new, first + part + 11)
            )
        flags.append(np.count_nonzero(state.anomalies))
    assert flags == [1, 1, 0]
    upper_a, upper_b = state.bands[2, :, :288]
    assert upper_a[97] == 8
    assert 24 <= np.count_nonzero(upper_a > 1) <= 48
    assert (upper_b == 1).all()


def test_series_come_and_go(state):
    state = state.with_points(points(START + 1, a=[0] * 11, c=[7] * 11), START + 11)
    assert next_batch(state).names == ("a", "b")
    assert not state.anomalies.any()
    state = state.with_points(points(START + 12, c=[7]), START + 12)
    assert next_batch(state).retuned.present() == ["c"]
    assert state.of_the_latest(2).names == ("a", "c")
    assert state.with_points(Points.of({}), START + 290).names == ("a", "c")


def test_a_gap_longer_than_the_view_asks_for_a_full_fit(state):
    batch = next_batch(state, state.points(state.learned))
    state = batch.applied_to(
        state, Forecast((), batch.steps, np.empty((3, 0, len(batch.steps))), 0.99)
    )
    assert state.with_points(Points.of({}), START + 288).fitted == START
    assert state.with_points(Points.of({}), START + 289).fitted == 0


def test_with_a_real_model_a_shift_is_flagged_for_hours_and_then_becomes_normal():
    random, steps = np.random.default_rng(0), START + np.arange(-SCHEDULE.history + 1, 109)
    cycle = 100 + 30 * np.sin(2 * np.pi * steps / 288)
    series = {
        '{host="shifted"}': cycle + 60 * (steps > START + 12) + random.normal(0, 2, len(steps)),
        '{host="steady"}': cycle + random.normal(0, 2, len(steps)),
        '{host="STEADY"}': np.full(len(steps), 0.1),
    }
    everything, state, model = points(steps[0], **series), MonitorState.empty(SCHEDULE, START), None
    for now in range(START, steps[-1] + 1, SCHEDULE.update_every):
        seen = everything.where(everything.steps <= now)
        state = state.with_points(seen, now)
        batch = next_batch(state, None if model else seen)
        model, forecast = refit(batch, model, level=0.99, limits=Limits())
        state = batch.applied_to(state, forecast)
    constant, shifted, steady = state.anomalies[:, -96:]
    assert shifted[:30].tolist() == [1] * 30
    assert np.count_nonzero(shifted[-48:]) <= 3
    assert np.count_nonzero(steady) <= 5
    assert not constant.any()
    assert np.ptp(state.bands_at(state.end + 1)[:, 1]) < 40
    assert np.ptp(model.core.x[:, model.encoding.input_names.index("time")]) < 3 * 86_400


@pytest.mark.parametrize("values", [np.zeros(30), np.arange(30), np.arange(30) % 2])
def test_a_lone_plain_series_gets_a_band_and_a_newcomer_is_not_taken_for_it(values):
    past = points(START - 29, a=values)
    state = MonitorState.empty(SCHEDULE, START).with_points(past, START)
    batch = next_batch(state, past)
    model, forecast = refit(batch, None, level=0.99, limits=Limits())
    new = points(START + 1, A=[900] * 12, b=[50] * 12)
    state = batch.applied_to(state, forecast).with_points(new, START + 12)
    _, forecast = refit(next_batch(state), model, level=0.99, limits=Limits())
    upper = dict(zip(forecast.names, forecast.bands[2, :, :2].max(axis=1), strict=True))
    assert np.isnan(upper["A"])
    assert values.max() <= upper["a"] < 100
    assert upper["b"] == pytest.approx(50, rel=0.2)


def test_a_stored_state_names_the_member_that_it_lacks():
    schedule = Schedule(60, 100)
    members = dict(np.load(io.BytesIO(dump_state(MonitorState.empty(schedule, 5)))))
    np.savez(whole := io.BytesIO(), **members)
    assert load_state(schedule, whole.getvalue()).end == 5
    del members["peaks"]
    np.savez(damaged := io.BytesIO(), **members)
    with pytest.raises(ModelFileError, match="peaks is missing"):
        load_state(schedule, damaged.getvalue())
