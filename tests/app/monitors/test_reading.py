"""What is read from a real Prometheus, and which queries are refused."""

import base64
import ssl
import subprocess
import time

import httpx
import numpy as np
import pytest

from app.errors import Unavailable
from app.monitors.prometheus import Prometheus as Reader
from app.settings import Settings
from tests.app.harness import ROOT, refusal
from tests.app.neighbours import nginx, program
from tests.app.prometheus import Prometheus

pytestmark = pytest.mark.slow

NOW = int(time.time()) // 60
MINUTES = np.arange(NOW - 12_000, NOW + 1)
LATELY = MINUTES[-200:]


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    noise = np.random.default_rng(0).uniform(size=200)
    past = {
        "minute": (60 * MINUTES, MINUTES),
        "odd": (60 * LATELY[:5], [1, "NaN", "+Inf", "-Inf", 5]),
        "requests_total": (60 * LATELY, np.cumsum(noise) % 70),
        **{f'load{{host="{host}"}}': (60 * LATELY, noise) for host in range(30)},
    }
    with Prometheus(tmp_path_factory.mktemp("prometheus"), past) as server:
        yield server.start()


def read(query, steps, **settings):
    return Reader(Settings(**settings)).read(query, 60, steps)


def test_more_than_11000_steps_come_whole_and_in_order(prometheus):
    points = read("minute", range(MINUTES[0], NOW + 1), prometheus_url=prometheus.url).points
    assert points.steps.tolist() == points.values.tolist() == MINUTES.tolist()


def test_nan_infinity_and_stale_points_are_gaps(prometheus):
    points = read("odd", range(LATELY[0], NOW), prometheus_url=prometheus.url).points
    assert (points.steps[:2] - LATELY[0]).tolist() == [0, 4]
    assert set(points.values) == {1, 5}
    assert points.steps.max() <= LATELY[4] + 5  # Prometheus looks back five minutes


def test_queries_that_cannot_be_watched_are_refused_with_the_reason(site, prometheus):
    client = site.api(prometheus_url=prometheus.url, max_monitor_series=20, max_rows=3000)

    def put(query, **options):
        body = {"query": query, "step": "1m", "history": "5h"} | options
        return client.put("/monitors/m", json=body)

    assert "parse error" in refusal(put("sum(load"), 422)
    assert "range vector" in refusal(put("load[5m]"), 422)
    assert "many-to-many" in refusal(put("load + on () load"), 422)
    assert "no series" in refusal(put("nothing"), 422)
    assert "NaN" in refusal(put("sum(load) * NaN"), 422)
    assert "30 series" in (detail := refusal(put("load"), 422))
    assert "sum by" in detail
    assert "points" in (detail := refusal(put('load{host=~"1.|2."}'), 422))
    assert "sum by" in detail
    assert "24 times" in refusal(put("minute", history="20m"), 422)
    assert client.get("/monitors").json()["total"] == 0

    for counter in ("requests_total", "sum(requests_total)"):
        assert "rate(" in put(counter).json()["warnings"][0]
    for fine in ("rate(requests_total[5m])", "sum(load) # a comment", "1"):
        assert put(fine).json()["warnings"] == []


def test_a_password_a_token_and_a_private_authority(prometheus, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext"
    files = ["subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([program("openssl"), *request.split(), *files], check=True, capture_output=True)
    basic = base64.b64encode(b"me:se/cret").decode()
    directives = f"""
        ssl_certificate {certificate}; ssl_certificate_key {key};
        location /below/ {{
            if ($http_authorization !~ "^(Bearer secret|Basic {basic})$") {{ return 401; }}
            proxy_pass {prometheus.url}/;
        }}"""
    with nginx(directives, "ssl") as port:

        def points(user="", **settings):
            url = f"https://{user}127.0.0.1:{port}/below/"
            settings = {"prometheus_url": url, "prometheus_ca_file": certificate} | settings
            return len(read("minute", range(NOW - 3, NOW), **settings).points)

        assert points("me:se%2Fcret@") == points(prometheus_token="secret") == 3
        with pytest.raises(Unavailable, match="credentials"):
            points("me:wrong@")
        with pytest.raises(Unavailable, match="HETGP_PROMETHEUS_CA_FILE"):
            points(prometheus_token="secret", prometheus_ca_file=None)


def test_a_plain_authority_works_under_the_strict_checks_of_python_3_13(
    prometheus, tmp_path, monkeypatch
):
    new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    signed = "-CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1"
    for name, more in (("ca", ""), ("server", signed)):
        command = f"{new} -subj /CN={name} -keyout {name}.key -out {name}.pem {more}".split()
        subprocess.run(
            [program("openssl"), *command], cwd=tmp_path, check=True, capture_output=True
        )

    def strict(create=ssl.create_default_context, **options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    directives = f"""
        ssl_certificate {tmp_path}/server.pem; ssl_certificate_key {tmp_path}/server.key;
        location / {{ proxy_pass {prometheus.url}; }}"""
    with nginx(directives, "ssl") as port:
        url, authority = f"https://127.0.0.1:{port}", tmp_path / "ca.pem"
        with pytest.raises(httpx.ConnectError, match="key usage"):
            httpx.get(url, verify=strict(cafile=authority), trust_env=False)
        settings = {"prometheus_url": url, "prometheus_ca_file": authority}
        assert len(read("minute", range(NOW - 3, NOW), **settings).points) == 3


def test_the_example_rules_and_configuration_pass_promtool():
    for arguments in ("test rules alerts.test.yml", "check config prometheus.yml"):
        command = [program("promtool"), *arguments.split()]
        subprocess.run(command, cwd=ROOT / "examples" / "monitors", check=True)
