"""Stand-ins for the ways in which Thanos, Mimir and VictoriaMetrics differ from Prometheus."""

import json
import time

import numpy as np
import pytest

from app.errors import StartupError
from app.settings import Settings, load_settings
from tests.app.harness import refusal
from tests.app.prometheus import asked_times, form_of, matrix

OPTIONS = {"step": "1m", "history": "1h"}
T0 = int(time.time()) // 60 * 60


def wave(moment):
    return 100 + 20 * np.sin(moment / 70)


def test_values_that_a_server_repeats_for_30_s_are_never_judged(driver, stand_in):
    def repeating(request):
        times = asked_times(request)
        newest = max((moment for moment in times if moment <= driver.now - 30), default=0)
        return matrix([[moment, wave(min(moment, newest))] for moment in times])

    stand_in.fault, driver.now = repeating, T0 + 3
    driver.put("load", step="15s", history="6m")
    for _ in range(8):
        driver.now += 15
        driver.check()
        state = driver.state()
        steps = state.steps[: state.schedule.past]
        assert state.observed[0] == pytest.approx(wave(15 * steps))
    assert 30 <= driver.now - 15 * state.read <= 60


def test_a_given_delay_is_kept_to(driver, stand_in):
    driver.now = T0 + 10
    for delay, read in (("2m", T0 - 120), ("0s", T0)):
        assert driver.put("load", **OPTIONS, delay=delay).json()["delay"] == delay
        driver.check()
        assert driver.monitor().record.read_until == read
    assert "delay" in refusal(driver.put("load", delay="soon"), 422)


@pytest.mark.parametrize(
    "mark", [{"isPartial": True}, {"warnings": ["receive series from Addr: 10.0.0.7: rpc error"]}]
)
def test_a_partial_reply_is_a_gap_that_is_filled_later(driver, stand_in, mark):
    def partial(request):
        form = form_of(request)
        assert (form["partial_response"], form["deny_partial_response"]) == ("false", "1")
        return matrix([[moment, 0.5] for moment in asked_times(request)], **mark)

    driver.now = T0 + 50
    driver.put("load", **OPTIONS)
    driver.check()
    stand_in.fault, driver.now = partial, T0 + 170
    driver.check()
    monitor = driver.described()
    assert (monitor["state"], monitor["missing"]) == ("stale", [])
    assert "only a part" in monitor["last_error"]
    assert driver.state().read == T0 // 60
    stand_in.fault = None
    driver.check()
    assert driver.state().observed[0, -3:].tolist() == [1, 1, 1]


def test_further_headers_are_sent_and_kept_secret(site, stand_in, capsys):
    def mimir(request):
        if (tenant := request.headers["X-Scope-OrgID"]) is None:
            return 401, {"Content-Type": "text/plain"}, b"no org id\n"
        return matrix([[T0, 1]]) if tenant == "team-a" else (403, {}, f"not {tenant}".encode())

    def put(**headers):
        client = site.api(prometheus_headers=json.dumps(headers))
        return client.put("/monitors/m", json={"query": "load", **OPTIONS})

    stand_in.fault = mimir
    assert "no org id" in (detail := refusal(put(), 503))
    assert "HETGP_PROMETHEUS_HEADERS" in detail
    said = refusal(put(**{"X-Scope-OrgID": "team-b"}), 503) + capsys.readouterr().err
    assert "team-b" not in said + repr(Settings(prometheus_headers={"X": "team-b"}))
    assert put(**{"X-Scope-OrgID": "team-a"}).status_code == 201


@pytest.mark.parametrize(
    "given",
    ["X: s3cret", '["s3cret"]', '{"X": 1}', '{"X y": "s3cret"}', '{"X": "s3cret\\nY: z"}'],
)
def test_bad_headers_are_named_but_not_quoted(monkeypatch, given):
    monkeypatch.setenv("HETGP_PROMETHEUS_HEADERS", given)
    with pytest.raises(StartupError, match="HETGP_PROMETHEUS_HEADERS") as caught:
        load_settings()
    assert "s3cret" not in str(caught.value)


def test_a_null_result_is_no_series_and_a_plain_400_gives_its_reason(driver, stand_in):
    driver.put("load", **OPTIONS)
    null = {"status": "success", "data": {"resultType": "matrix", "result": None}, "warnings": None}
    stand_in.fault = lambda _: (200, {}, json.dumps(null).encode())
    driver.check()
    monitor = driver.described()
    assert (monitor["last_error"], "no series" in monitor["warnings"][0]) == (None, True)
    assert "no series" in refusal(driver.put("other", **OPTIONS), 422)

    stand_in.fault = lambda _: (400, {"Content-Type": "text/plain"}, b"the range is too long\n")
    assert refusal(driver.put("other", **OPTIONS), 422).endswith("the range is too long")
    driver.check()
    assert driver.described()["last_error"].endswith("refused the query: the range is too long")
