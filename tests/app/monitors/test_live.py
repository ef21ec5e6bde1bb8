"""A real Prometheus that scrapes a live target, whose traffic never changes."""

import time

import numpy as np
import pytest

from tests.app.harness import ROOT, until
from tests.app.prometheus import Prometheus, serving

pytestmark = pytest.mark.slow

QUERY = "sum by (host) (rate(requests_total[6s]))"
OPTIONS = {"step": "1s", "history": "5m", "level": 0.9999}
T0 = int(time.time())


def total(seconds):
    return 100 * (seconds - T0 + 1000) + 2 * np.sin(seconds**2 % 977)


def started(site, late):
    """It scrapes both the target, whose samples are so many seconds old, and our gauges."""

    def target(_request):
        moment = int(time.time()) - late
        sample = f'requests_total{{host="a"}} {total(moment)} {1000 * moment}\n'
        return 200, {"Content-Type": "text/plain; version=0.0.4"}, sample.encode()

    times = np.arange(int(time.time()) - 400, int(time.time()) - late)
    past = {'requests_total{host="a",instance="a",job="hosts"}': (times, total(times))}
    prometheus = site.enter_context(Prometheus(site.folder, past))
    site.settings["prometheus_url"] = prometheus.url
    ours = f"127.0.0.1:{site.api().base_url.port}"
    example = (ROOT / "examples" / "monitors" / "prometheus.yml").read_text()
    (site.folder / "alerts.yml").write_text("")
    theirs = f"127.0.0.1:{site.enter_context(serving(target))}"
    prometheus.start(
        example.replace("15s", "500ms").replace("api:8000", ours)
        + f'  - {{job_name: hosts, static_configs: [{{targets: ["{theirs}"], '
        + "labels: {instance: a}}]}\n"
    )
    until(lambda: prometheus.query('count_over_time(up{job="hosts"}[1m]) > 14'))
    return prometheus


def work_until(driver, condition):
    def done():
        time.sleep(0.3)
        driver.work()
        assert driver.described()["anomalies"] == []
        return condition()

    until(done)


def test_samples_that_come_late_are_judged_once_they_have_settled(site, driver):
    prometheus = started(site, late=20)
    assert float(prometheus.query(QUERY, time.time() - 18)[0]["value"][1]) < 90
    driver.start(QUERY, **OPTIONS)
    work_until(driver, lambda: driver.state().settling.delay < 45)
    assert 19 < driver.state().settling.delay < 32
    seen = time.time()
    work_until(driver, lambda: time.time() > seen + 2)
    assert driver.state().observed[0, -1] == pytest.approx(100, rel=0.02)
    assert driver.described()["missing"] == []


def test_a_restart_of_prometheus_invents_nothing_and_the_documented_join_works(site, driver):
    prometheus = started(site, late=0)
    driver.start(QUERY, **OPTIONS, delay="2s")
    until(lambda: prometheus.query(f"{QUERY} < ignoring (monitor) hetgp_upper"))

    prometheus.process.terminate()
    prometheus.process.wait()
    stopped = time.time()
    work_until(driver, lambda: driver.described()["state"] == "stale")
    prometheus.start((site.folder / "prometheus.yml").read_text())
    work_until(driver, lambda: np.isfinite(driver.state().latest(since=stopped + 8)[0]).all())
    state = driver.state()
    assert np.isnan(state.observed[0, int(stopped) + 3 - state.first])
