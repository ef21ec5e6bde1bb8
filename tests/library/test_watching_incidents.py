"""Incidents, outages, missing series and settling, on made-up points."""

import io
import json

import numpy as np
import pytest

from hetgp.watching import MonitorState, Points, Schedule
from hetgp.watching.outages import lacks_samples
from hetgp.watching.settling import Settling
from hetgp.watching.state_file import dump_state, load_state
from tests.library.test_watching import SCHEDULE, START, banded, points


@pytest.fixture
def state():
    past = points(START - 287, a=np.zeros(288), b=np.zeros(288))
    return banded(MonitorState.empty(SCHEDULE, START).with_points(past, START))


def fed(state, values, at_once=12):
    """Series a takes these values and b stays at 0, with the state stored between readings."""
    for first in range(0, len(values), at_once):
        part = values[first : first + at_once]
        new = points(state.end + 1, a=part, b=np.zeros(len(part)))
        state = banded(load_state(SCHEDULE, dump_state(state)).with_points(new, new.steps.max()))
    return state


def spans(state):
    """Of each incident: its direction, its first step, its end and its worst value."""
    step = lambda seconds: seconds and seconds // 300 - START  # noqa: E731
    return [
        (run.direction, step(run.start), step(run.end), run.observed) for run in state.incidents
    ]


def test_a_run_is_one_incident_and_keeps_its_start_once_that_has_left_the_view(state):
    values = np.full(400, 1.5)
    values[[20, 150, 151]] = 9, 0, np.nan
    state = fed(state, values)
    assert spans(state) == [(1, 1, None, 9)]
    state = fed(state, [0, np.nan, 0])
    assert spans(state) == [(1, 1, None, 9)]
    state = fed(state, [0])
    assert spans(state) == [(1, 1, 401, 9)]
    assert state.incidents[0].points == 398
    assert fed(state, np.zeros(300)).incidents == state.incidents


def test_chance_is_no_incident_but_one_far_point_is(state):
    quiet = [0] * 4
    state = fed(state, [1.2, 1.3, *quiet, -5, *quiet, 4, -1.1, -1.2, -1.1], at_once=20)
    assert spans(state) == [(-1, 13, None, -1.2), (1, 12, 13, 4), (-1, 7, 8, -5)]
    corrected = state.with_points(points(START + 7, a=[0]), state.end)
    assert spans(corrected) == spans(state)[:2]


def test_the_incident_of_a_series_that_is_dropped_ends(state):
    state = fed(fed(state, [5, 5]), np.full(288, np.nan))
    assert (state.names, spans(state)) == (("b",), [(1, 1, 2, 5)])


@pytest.mark.parametrize("history", [30, 3000])
def test_another_history_keeps_the_incidents_and_the_bands(state, history):
    state = fed(state, [5, 5, *[0] * 50, -7])
    other = state.rescheduled(Schedule(300, history))
    assert other.incidents == state.incidents
    assert other.bands_at(other.end + 5).tolist() == state.bands_at(state.end + 5).tolist()


def test_a_wider_level_does_not_inherit_the_margins_of_the_narrower(state):
    bursts = np.zeros(40)
    bursts[::10] = 3
    state = fed(state, bursts, at_once=40)
    assert state.bands_at(state.end + 1)[2, 0] == 3
    for _ in range(2):
        state = banded(state, width=2, level=0.999)
        assert state.bands_at(state.end + 1)[2].tolist() == [3, 2]


def test_a_series_is_missing_only_if_it_is_not_often_silent_for_so_long():
    hourly = np.where(np.arange(288) % 12, np.nan, 1)
    past = points(START - 287, steady=np.ones(288), hourly=hourly, brief=[1, 1])
    state = MonitorState.empty(SCHEDULE, START).with_points(past, START)
    assert state.missing == {}
    assert state.with_points(Points.of({}), START + 1).missing == {"steady": START + 1}
    assert set(state.with_points(Points.of({}), START + 14).missing) == {"steady", "hourly"}
    # As a quantile of no requests is NaN, though its host reports.
    assert state.with_points(Points.of({}), START + 1, points(START + 1, steady=[20])).missing == {}


@pytest.mark.parametrize("window", [1, 20])
def test_only_an_unusual_lack_of_samples_is_an_outage(window):
    def lacking(counts):
        return np.flatnonzero(lacks_samples(np.array(counts, float), window)).tolist()

    outage = [*range(19, 9, -1), *range(10, 20)][:: 20 // window]
    assert lacking([20] * 200 + outage + [20] * 50) == list(range(200, 200 + len(outage)))
    assert lacking([20] * 200 + [19]) == [200]
    assert lacking([7, *[20] * 200]) == [0]
    assert lacking([7, 7, 6] * 90 + [4]) == [270]
    assert lacking([5] * 150 + [20] * 150) == []
    assert lacking([5760] * 200 + [5757]) == []
    assert len(lacking([20] * 150 + [5] * 150)) <= 3 * window + 10
    assert len(lacking(np.random.default_rng(0).poisson(20, 288))) < 15


def ages_judged(step, lateness, steps):
    """Read as a worker would, in rounds of 5 s. Gives the age at which each point is judged."""
    settling, now, judged, ages = Settling(), 1e6 * step + 1, 10**6, []
    while now < (1e6 + steps) * step:
        asked = range(int((now - 1000) // step), int((now - 2) // step) + 1)
        values = [1.0 if now - own * step >= lateness(own - 10**6) else 0.5 for own in asked]
        settling = settling.after(points(asked.start, a=values), asked, now, step)
        while (judged + 1) * step <= now - settling.delay:
            ages.append(now - (judged := judged + 1) * step)
        now += 5 * max(np.ceil((settling.next_reading(step) - now) / 5), 1)
    return np.array(ages)


@pytest.mark.parametrize("step", [1, 15, 60, 300])
@pytest.mark.parametrize("late", [0, 20, 35, 150])
def test_points_are_judged_soon_after_they_settle(step, late):
    ages = ages_judged(step, lambda _: late, max(30, 600 // step))
    last = ages[len(ages) // 2 :]
    assert late <= (ages if late < 45 else last).min()
    assert last.max() <= 2.5 * late + 10


def test_one_backlog_delays_only_the_next_points():
    ages = ages_judged(60, lambda step: 200 * (step == 10), 30)
    assert ages.max() > 45
    assert ages[-8:].max() < 10


def test_a_state_of_version_1_serves_the_bands_that_it_did():
    bands, margins = np.zeros((2, 3, 2, 360))
    bands[1], bands[2], margins[1] = -2, 9, -3
    observed = np.ones((2, 288)) * [[1], [-1]]
    head = json.dumps({"names": ["a", "b"], "end": START, "read": START, "fitted": START})
    arrays = {"observed": observed, "taught": observed > 0, "peaks": np.zeros((2, 2, 73))}
    head = np.frombuffer(head.encode(), np.uint8)
    np.savez(file := io.BytesIO(), head=head, bands=bands, margins=margins, **arrays)
    state = load_state(SCHEDULE, file.getvalue())
    assert state.bands_at(START + 1)[1].tolist() == [0, -2]
    assert (state.missing, state.incidents, state.fitted) == ({}, (), START)
    assert spans(fed(state, [50])) == [(1, 1, None, 50)]
