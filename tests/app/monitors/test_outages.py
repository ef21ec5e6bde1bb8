"""Breaks in collection, hosts that stop and incidents, replayed from a real Prometheus's past."""

import io
import time
from functools import partial

import numpy as np
import pytest

import hetgp
from app.monitors.definition import Definition
from app.monitors.prometheus import Prometheus as Reader
from app.monitors.reading import read_recent
from app.settings import Settings
from tests.app.harness import free_port, refusal
from tests.app.monitors.driving import RATE, counter, seconds
from tests.app.prometheus import Prometheus

pytestmark = pytest.mark.slow

MINUTE, HOUR, DAY = 60, 3600, 86_400
T0 = int(time.time()) // HOUR * HOUR - 3 * HOUR  # when each fault begins
TIMES = np.arange(T0 - 6 * HOUR, T0 + 2 * HOUR, 15) + 4
OPTIONS = {"step": "1m", "history": "5h", "level": 0.9999}


def hosts(metric, kept=lambda host: TIMES > 0, factor=lambda host: 1):
    rates = {"a": 100, "b": 900}
    return {
        f'{metric}_total{{host="{host}"}}': (
            TIMES[kept(host)],
            counter(TIMES, rate * factor(host), seed=rate)[kept(host)],
        )
        for host, rate in rates.items()
    }


def outside(start, length):
    return (start > TIMES) | (start + length <= TIMES)


def rate_of(metric):
    return RATE.replace("requests", metric)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    old, new = np.arange(T0 - 4 * DAY, T0 - 3 * DAY, 300), np.arange(T0 - 100, T0 + 2 * HOUR, 15)
    past = {
        **hosts("long", lambda _: outside(T0, 6 * MINUTE)),
        **hosts("short", lambda _: outside(T0 + 20, 40)),
        **hosts("one", lambda host: outside(T0, HOUR * (host == "a"))),
        **hosts("all", lambda _: outside(T0, HOUR)),
        **hosts("surge", factor=lambda host: np.where(outside(T0, HOUR * (host == "a") / 3), 1, 3)),
        "ended": (old, np.sin(old)),
        "brief": (old[-30:], np.sin(old[-30:])),
        "young": (new, np.sin(new)),
        "host:long:rate5m": (TIMES[outside(T0, 40)], np.ones(outside(T0, 40).sum())),
    }
    with Prometheus(tmp_path_factory.mktemp("prometheus"), past) as prometheus:
        yield prometheus.start()


@pytest.fixture(autouse=True)
def _ten_minutes_before(server, site, driver):
    site.settings["prometheus_url"] = server.url
    driver.now = T0 - 10 * MINUTE


def gaps(state):
    """For each series, the minutes after T0 that have no point."""
    steps = state.steps[: state.schedule.past]
    return [(steps[np.isnan(own)] - T0 // MINUTE).tolist() for own in state.observed]


def learned_rates(driver):
    return hetgp.load(io.BytesIO(driver.client.get("/models/m/export").content)).core.y


@pytest.mark.parametrize(("metric", "last_gap"), [("long", 10), ("short", 5)])
def test_an_outage_of_collection_is_a_gap_that_is_neither_judged_nor_learned(
    server, driver, metric, last_gap
):
    assert float(server.query(f"min({rate_of(metric)})", T0 + MINUTE)[0]["value"][1]) < 90
    driver.start(rate_of(metric), **OPTIONS)
    flags = driver.run_until(T0 + 30 * MINUTE)
    assert {flag for each in flags for flag in each.values()} == {0}
    assert gaps(driver.state()) == [list(range(1, last_gap + 1))] * 2
    monitor = driver.described()
    assert (monitor["anomalies"], monitor["incidents"], monitor["missing"]) == ([], [], [])

    updated = learned_rates(driver)
    driver.start(rate_of(metric), **OPTIONS, timezone="Asia/Tokyo")  # fits the history afresh
    for rates in (updated, learned_rates(driver)):
        assert np.abs(rates / np.where(rates < 300, 100, 900) - 1).max() < 0.02


@pytest.mark.parametrize(("metric", "expected"), [("long", [1, 2]), ("short", [1])])
def test_an_outage_is_a_gap_at_the_default_step_too(driver, metric, expected):
    driver.start(rate_of(metric), level=OPTIONS["level"])
    flags = driver.run_until(T0 + 30 * MINUTE)
    assert {flag for each in flags for flag in each.values()} == {0}
    state = driver.state()
    steps = state.steps[: state.schedule.past] - T0 // (5 * MINUTE)
    assert [steps[np.isnan(own) & (steps > -9)].tolist() for own in state.observed] == [
        expected
    ] * 2


@pytest.mark.parametrize(
    "query",
    [
        "sum(rate(long_total[5m])) or vector(0)",
        'label_replace(rate(long_total[5m]), "host", "web-$1", "host", "(.*)")',
        "rate(short_total[5m]) / ignoring (x) rate({__name__='surge_total'}[10m] offset 1h)",
        "max_over_time(sum without (x) (rate(long_total[2m]))[3m:1m]) # rate(x[9d])",
        "host:long:rate5m",
    ],
)
def test_the_samples_of_other_queries_are_counted_too(server, query):
    reader = Reader(Settings(prometheus_url=server.url))
    steps = range(T0 // MINUTE - 3, T0 // MINUTE + 2)
    reading, counts = read_recent(reader, Definition(query=query, step="1m"), steps, 2)
    assert reading.warnings == []
    for *before, during in counts.values.reshape(-1, len(steps)):
        assert during < min(before) == max(before)


def test_a_query_whose_samples_cannot_be_counted_is_watched_with_a_warning(driver):
    both = 'label_replace({__name__=~"one_total|all_total"}, "m", "$1", "__name__", "(.*)")'
    monitor = driver.start(f"rate({both}[5m:15s])", **OPTIONS)
    assert monitor["state"] == "ok"
    assert "cannot be counted" in monitor["warnings"][0]


@pytest.mark.parametrize(("metric", "silent"), [("one", ["a"]), ("all", ["a", "b"])])
def test_hosts_that_stop_reporting_are_missing_and_never_low(driver, metric, silent):
    driver.start(rate_of(metric), **OPTIONS, delay="10s")
    assert driver.gauge("missing") == {"a": 0, "b": 0}
    driver.run_until(T0 + 8 * MINUTE)
    assert driver.gauge("missing") == {host: host in silent for host in "ab"}
    for monitor in (driver.described(), *driver.client.get("/monitors").json()["items"]):
        assert [own["labels"]["host"] for own in monitor["missing"]] == silent
        assert seconds(monitor["missing"][0]["since"]) == T0 + 5 * MINUTE
    driver.now = T0 + HOUR
    driver.run_until(T0 + HOUR + 8 * MINUTE)
    monitor = driver.described()
    assert (monitor["missing"], monitor["anomalies"]) == ([], [])


def test_an_incident_stays_open_while_prometheus_is_away_and_then_ends(driver):
    driver.start(rate_of("surge"), **OPTIONS, delay="10s")
    driver.run_until(T0 + 10 * MINUTE)
    [incident] = driver.described()["incidents"]
    assert (incident["labels"], incident["direction"]) == ({"host": "a"}, 1)
    assert (seconds(incident["start"]), incident["end"]) == (T0 + MINUTE, None)
    assert incident["observed"] == pytest.approx(300, rel=0.02)
    assert 95 < incident["lower"] < incident["expected"] < incident["upper"] < 105
    assert driver.gauge("anomaly") == {"a": 1, "b": 0}

    working = driver.settings
    driver.settings = Settings(prometheus_url=f"http://127.0.0.1:{free_port()}")
    assert driver.run_until(T0 + 12 * MINUTE)[-1] == {"b": 0}
    for monitor in (driver.described(), *driver.client.get("/monitors").json()["items"]):
        assert (monitor["state"], monitor["anomalous"]) == ("stale", 1)
        assert monitor["incidents"] == [incident]

    driver.settings, driver.now = working, T0 + 30 * MINUTE
    driver.work()
    [whole] = driver.described()["incidents"]
    assert (whole["start"], seconds(whole["end"])) == (incident["start"], T0 + 25 * MINUTE)
    assert (whole["points"], driver.gauge("anomaly")) == (24, {"a": 0, "b": 0})


def test_a_change_keeps_whatever_still_applies(driver):
    change = partial(driver.start, rate_of("surge"), **OPTIONS, delay="10s")
    change()
    driver.run_until(T0 + 10 * MINUTE)
    before, upper = driver.described(), driver.gauge("upper")["b"]
    model = driver.client.get("/models/m").json()

    after = change(level=0.9)
    kept = ("incidents", "anomalies", "created_at", "state")
    assert [after[name] for name in kept] == [before[name] for name in kept]
    assert driver.client.get(f"/models/{model['id']}").is_success
    driver.run_until(T0 + 11 * MINUTE)
    assert 900 < driver.gauge("upper")["b"] < 900 + 0.7 * (upper - 900)

    shorter = change(history="1h")
    assert shorter["incidents"][0]["start"] == before["incidents"][0]["start"]
    assert driver.client.get("/models/m").json()["rows"] <= 2 * 60

    coarser = change(step="5m")
    assert before["incidents"][0]["start"] in [own["start"] for own in coarser["incidents"]]
    assert driver.start(rate_of("one"), **OPTIONS)["incidents"] == []
    assert driver.client.get("/models").json()["total"] == 1


def test_a_metric_that_has_ended_is_told_from_one_that_has_just_begun(driver):
    driver.now = T0 - 1
    for metric in ("ended", "brief"):
        detail = refusal(driver.put(metric), 422)
        assert "has ended" in detail
        assert "3 days ago" in detail
    assert "no series" in refusal(driver.put("never"), 422)

    monitor = driver.start("young")
    [warning] = monitor["warnings"]
    assert (monitor["state"], "is new" in warning, "12 points" in warning) == (
        "starting",
        True,
        True,
    )
    driver.now = T0 + HOUR + MINUTE
    driver.work()
    assert driver.described()["state"] == "ok"
    assert warning not in driver.described()["warnings"]
