"""Keys, and what guards a service that has none."""

import re

import pytest
import yaml
from typer.testing import CliRunner

from app.api.http.access import Access
from app.errors import Forbidden
from app.settings import Settings
from hetgp.cli import cli
from tests.app.harness import ROOT, refusal, wave

KEYS = {"api_keys": "old-secret, full-secret", "read_keys": "read-secret"}
FULL = {"Authorization": "Bearer full-secret"}
READ = {"X-API-Key": "read-secret"}
READING_POSTS = ("predict", "forecast", "explain", "score", "compare", "sample", "suggest")


@pytest.fixture
def guarded(site, crash_file):
    client = site.api(**KEYS)
    client.post("/models/import?name=m", content=crash_file, headers=FULL).raise_for_status()
    return client


def test_every_route_asks_for_the_right_key(guarded):
    for template, operations in guarded.get("/openapi.json").json()["paths"].items():
        path = re.sub(r"{\w+}", "nothing", template)
        for method in operations:

            def status(headers, method=method, path=path):
                return guarded.request(method, path, headers=headers).status_code

            if path in ("/health", "/ready"):
                assert status({}) == 200
                continue
            assert status({}) == status({"X-API-Key": "full-secre"}) == 401, path
            assert status(FULL) not in (401, 403), path
            reads = method == "get" or path.endswith(READING_POSTS)
            assert status(READ) == (status(FULL) if reads else 403), (method, path)


def test_either_header_carries_any_key(guarded):
    assert guarded.get("/models").headers["www-authenticate"].startswith("Bearer")
    question = {"model": "m", "x": [1]}
    for key in ("old-secret", "full-secret", "read-secret"):
        for headers in ({"Authorization": f"bearer {key}"}, {"X-API-Key": key}):
            assert guarded.post("/predict", json=question, headers=headers).status_code == 200
    refusal(guarded.get("/models", headers={"X-API-Key": "schlüssel".encode()}), 401)
    assert guarded.get("/docs").status_code == 200


def test_only_a_read_key_may_be_in_the_url_and_only_on_get_and_none_is_logged(guarded, capsys):
    replies = [
        guarded.get("/models?limit=1&key=read-secret"),
        guarded.get("/models?key=full-secret"),
        guarded.post("/predict?key=read-secret", json={"model": "m", "x": [1]}),
        guarded.get("/models", headers={"X-API-Key": "wrong-secret"}),
    ]
    assert [reply.status_code for reply in replies] == [200, 401, 401, 401]
    guarded.get("/metrics", headers=READ)
    log = capsys.readouterr().err
    assert '"path":"/models"' in log
    assert "secret" not in log + "".join(reply.text for reply in replies)
    assert "secret" not in repr(Settings(**KEYS))


def test_read_keys_alone_make_the_service_read_only(site):
    client = site.api(read_keys="read-secret")
    refusal(client.post("/fit", json=wave()), 401)
    refusal(client.post("/fit", json=wave(), headers=READ), 403)


def test_with_no_keys_a_foreign_page_cannot_drive_it(server, client):
    for host in ("evil.example", "localhost.evil.example:8000", "127.0.0.1.evil.example"):
        assert "HETGP_ALLOWED_HOSTS" in refusal(client.get("/jobs", headers={"Host": host}), 403)
    for origin in ("https://evil.example", "null", "http://127.0.0.1:1"):
        reply = client.post("/fit", json=wave(), headers={"Origin": origin})
        assert "HETGP_CORS_ORIGINS" in refusal(reply, 403)
        assert "access-control-allow-origin" not in reply.headers
    for headers in ({"Origin": server.url}, {"Host": "localhost:8000"}, {"Host": "[::1]:8000"}):
        assert client.get("/jobs", headers=headers).status_code == 200


def test_a_container_may_call_its_host_by_the_usual_name(client):
    assert client.get("/jobs", headers={"Host": "host.docker.internal:8000"}).status_code == 200
    refusal(client.get("/jobs", headers={"Host": "host.docker.internal.evil.example"}), 403)
    refusal(client.get("/jobs", headers={"Origin": "http://host.docker.internal:3000"}), 403)


def test_the_compose_file_lets_other_containers_call_the_api_by_name(site):
    api = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["api"]
    hosts = re.sub(r"\$\{.*?\}", "", api["environment"]["HETGP_ALLOWED_HOSTS"])
    client = site.api(allow_anonymous=True, allowed_hosts=hosts)
    assert client.get("/jobs", headers={"Host": "api:8000"}).status_code == 200
    refusal(client.get("/jobs", headers={"Host": "evil.example"}), 403)


def test_keys_hold_below_a_prefix(site):
    client = site.api(root_path="/static", **KEYS)
    assert client.get("/health").status_code == client.get("/docs").status_code == 200
    refusal(client.get("/models"), 401)
    refusal(client.post("/predict"), 401)
    refusal(client.post("/fit", json=wave(), headers=READ), 403)
    accepted = client.post("/fit", json=wave(), headers=FULL)
    assert accepted.headers["location"].startswith("/static/jobs/")


def test_listed_origins_and_hosts_are_let_in(site):
    origin = "https://grafana.example"
    client = site.api(cors_origins=origin + "/", allowed_hosts="hetgp")
    asking = {"Origin": origin, "Access-Control-Request-Method": "POST"}
    assert (
        client.options("/predict", headers=asking).headers["access-control-allow-origin"] == origin
    )
    reply = client.get("/jobs/none", headers={"Origin": origin, "Host": "hetgp:8000"})
    assert (reply.status_code, reply.headers["access-control-allow-origin"]) == (404, origin)
    refusal(client.get("/jobs", headers={"Origin": "https://other.example"}), 403)


def test_with_no_keys_only_loopback_is_answered_even_under_another_server():
    def check(host, **settings):
        scope = {"method": "GET", "path": "/jobs", "query_string": b"", "server": ("192.0.2.7", 80)}
        Access(Settings(**settings)).check(scope, {b"host": host})

    with pytest.raises(Forbidden, match="loopback"):
        check(b"localhost")
    check(b"192.0.2.99:8000", allow_anonymous=True)
    with pytest.raises(Forbidden, match="Host"):
        check(b"evil.example", allow_anonymous=True)


@pytest.mark.parametrize(
    ("arguments", "environment", "cause"),
    [
        (["--host", "0.0.0.0"], {}, "HETGP_ALLOW_ANONYMOUS"),
        ([], {"HETGP_MAX_ROWS": "many"}, "HETGP_MAX_ROWS"),
        ([], {"HETGP_PROMETHEUS_URL": "http://me:secret/x@127.0.0.1"}, "percent-encoded"),
        ([], {"HETGP_PROMETHEUS_TOKEN": "Bearer secret"}, "token alone"),
        ([], {"HETGP_PROMETHEUS_CA_FILE": __file__}, "PEM"),
        ([], {"HETGP_KEEP_VERSIONS": "0"}, "HETGP_KEEP_VERSIONS"),
        ([], {"HETGP_ROOT_PATH": "https://example.com/gp"}, "such as /gp"),
        ([], {"HETGP_API_KEYS": '["secret"]'}, "commas"),
        ([], {"HETGP_DATABASE_URL": "mysql://u:secret@db/x"}, "postgresql://"),
    ],
)
def test_serve_refuses_to_start_in_one_line(arguments, environment, cause, monkeypatch):
    monkeypatch.setattr("app.daemons._bind", lambda *_: pytest.fail("it went on to listen"))
    result = CliRunner().invoke(cli, ["serve", *arguments], env=environment)
    assert result.exit_code == 1
    (line,) = result.stderr.splitlines()
    assert cause in line
    assert "secret" not in line
