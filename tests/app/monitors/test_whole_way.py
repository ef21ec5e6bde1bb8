"""History in, a monitor made, our metrics scraped, a spike, the alert firing."""

import json
import signal
import time
from functools import partial

import numpy as np
import pytest

from tests.app.harness import ROOT, metrics, until
from tests.app.prometheus import Prometheus, monitor_when, serving

pytestmark = pytest.mark.slow

EXAMPLES = ROOT / "examples" / "monitors"
LEVELS = {"a": 100, "b": 900}
DAY = 86_400
RANDOM = np.random.default_rng(0)


def truth(host, seconds):
    return LEVELS[host] * (1 + 0.4 * np.sin(2 * np.pi * seconds / DAY))


def noisy(values):
    return values * (1 + 0.02 * RANDOM.standard_normal(np.shape(values)))


def past(span, step):
    times = np.arange(int(time.time()) - span, time.time(), step, dtype=int)
    return {f'load{{host="{host}"}}': (times, noisy(truth(host, times))) for host in LEVELS}


def is_ok(monitor):
    return monitor["state"] == "ok"


def gauges(client, name):
    found = metrics(client, "/metrics/monitors")
    return {(key[0][6:], key[1]): value for key, value in found.items() if key[2] == name}


def test_eight_days_of_two_hosts_give_tight_bands_that_survive_a_restart(site):
    with Prometheus(site.folder, past(8 * DAY, 60)) as prometheus:
        server = site.serve(prometheus_url=prometheus.start().url)
        server.client.put("/monitors/load", json={"query": "load"}).raise_for_status()
        monitor = monitor_when(server.client, "load", is_ok)
    assert server.terminate() == 0
    client = site.api()
    found = gauges(client, "load")
    for host in LEVELS:
        true = truth(host, time.time())
        assert 0.85 * true < found["lower", host] < true < found["upper", host] < 1.15 * true
        assert found["observed", host] == pytest.approx(true, rel=0.1)
    model = client.get("/models/load").json()
    assert (model["kind"], monitor["series"]) == ("series", 2)
    assert len(client.get("/models/load/forecast?horizon=3").raise_for_status().json()) >= 3
    drawn = client.get("/page/monitors/load").json()
    assert {len(drawn["time"])} == {len(drawn["items"][0][key]) for key in ("observed", "upper")}
    client.delete("/monitors/load")
    assert client.get("/models").json()["total"] == 0


def test_a_spike_fires_the_alert_and_an_outage_invents_nothing(site):
    factors = {"a": 1, "b": 1}

    def target(_request):
        now = time.time()
        lines = (f'load{{host="{h}"}} {f * noisy(truth(h, now))}\n' for h, f in factors.items())
        return 200, {"Content-Type": "text/plain; version=0.0.4"}, "".join(lines).encode()

    with Prometheus(site.folder, past(2000, 1)) as prometheus, serving(target) as port:
        site.settings["prometheus_url"] = prometheus.url
        site.settings |= {"prometheus_timeout_seconds": 3, "lease_seconds": 9}
        server, other = site.serve(), site.worker()
        client = server.client
        rules = (EXAMPLES / "alerts.yml").read_text()
        (site.folder / "alerts.yml").write_text(rules.replace("for: 12m", "for: 3s"))
        configuration = (EXAMPLES / "prometheus.yml").read_text().replace("15s", "1s")
        prometheus.start(
            configuration.replace("api:8000", server.url.removeprefix("http://"))
            + f'  - {{job_name: hosts, static_configs: [{{targets: ["127.0.0.1:{port}"]}}]}}\n'
        )
        until(lambda: prometheus.query('load{job="hosts"}'))
        # The live series while there are any, and before that the past.
        query = 'sum by (host) (load{job="hosts"}) or sum by (host) (load)'
        body = {"query": query, "step": "1s", "history": "30m", "level": 0.9999}
        client.put("/monitors/load", json=body).raise_for_status()
        monitor_when(client, "load", is_ok)
        factors["a"] = 3

        def firing():
            alerts = prometheus.query('ALERTS{alertname="OutsideItsBand", alertstate="firing"}')
            return {(alert["metric"]["monitor"], alert["metric"]["host"]) for alert in alerts}

        until(lambda: ("load", "a") in firing())
        newest = client.get("/monitors/load").json()["anomalies"]
        spike = next(found for found in newest if found["labels"] == {"host": "a"})
        assert (spike["direction"], spike["observed"] > 2 * spike["upper"]) == (1, True)
        dashboard = json.loads((EXAMPLES / "grafana-dashboard.json").read_text())
        for drawn in (drawn for panel in dashboard["panels"] for drawn in panel["targets"]):
            until(partial(prometheus.query, drawn["expr"].replace("$monitor", "load")))

        monitor_when(client, "load", lambda _: client.get("/models/load").json()["version"] > 3)
        assert gauges(client, "load")["upper", "a"] < 1.5 * truth("a", time.time())
        assert client.get("/models").json()["total"] == 3
        assert client.get("/models/load").json()["rows"] <= 2 * 1800
        batches = server.logged("monitor learned") + other.logged("monitor learned")
        assert sum(batch["is_fit"] for batch in batches) == 1

        factors["a"] = 1
        other.kill_all()
        prometheus.process.send_signal(signal.SIGSTOP)
        stale = monitor_when(client, "load", lambda m: "did not answer" in (m["last_error"] or ""))
        assert stale["state"] == "stale"
        found = gauges(client, "load")
        assert found["lower", "b"] < truth("b", time.time()) < found["upper", "b"]
        assert (found.get(("anomaly", "a"), 0), found["anomaly", "b"]) == (0, 0)
        prometheus.process.send_signal(signal.SIGCONT)
        monitor_when(client, "load", is_ok)
        observed = client.get("/page/monitors/load").json()["items"][0]["observed"]
        seen = [place for place, value in enumerate(observed) if value is not None]
        assert seen[-20:] == list(range(seen[-1] - 19, seen[-1] + 1))
