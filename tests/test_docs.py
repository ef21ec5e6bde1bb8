"""The manual's examples work: each page's bash and python blocks run, in order, against a server.

Blocks fenced as anything else, such as `console` for installs, servers and benchmarks, are not run.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import hetgp
from tests.app.harness import PATIENCE, ROOT, connect, free_port, until
from tests.app.neighbours import listening, program

README, MANUAL = ROOT / "README.md", sorted((ROOT / "docs").glob("*.md"))
METRIC_WALK = ROOT / "docs" / "walk-metric.md"
WRITTEN_ADDRESS = re.compile(r"http://(127\.0\.0\.1|localhost):8000")
BLOCK = re.compile(r"^( *)```(bash|python)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)

# One process a page, so that a python block sees the names of those before it.
RUNNER = """
import json, subprocess, sys
names = {"__name__": "__main__"}
for place, language, code in json.load(sys.stdin):
    print("Running", place, file=sys.stderr, flush=True)
    if language == "python":
        exec(compile(code, place, "exec"), names)
    elif subprocess.run(["bash", "-euo", "pipefail", "-c", code]).returncode:
        sys.exit(f"{place} failed")
"""

pytestmark = pytest.mark.skipif(
    not (shutil.which("bash") and shutil.which("curl")), reason="the examples need bash and curl"
)


def blocks_of(page):
    text = page.read_text(encoding="utf-8")
    return [
        (f"{page.name}:{text.count(chr(10), 0, found.start()) + 1}", found[2], found[3])
        for found in BLOCK.finditer(text)
    ]


def faults_of(blocks, server, folder):
    """Run the blocks. Return what went wrong, even if a command hid it from its exit status."""
    shutil.copytree(ROOT / "examples", folder / "examples", dirs_exist_ok=True)
    environment = {k: v for k, v in os.environ.items() if not k.startswith("HETGP_")} | {
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
        "no_proxy": "127.0.0.1",
    }
    ready = [
        (place, language, WRITTEN_ADDRESS.sub(server.url, textwrap.dedent(code)))
        for place, language, code in blocks
    ]
    earlier_jobs = {job["id"] for job in jobs_of(server)}
    start = mark(server, f"{folder.name}-start")
    run = subprocess.run(
        [sys.executable, "-c", RUNNER],
        input=json.dumps(ready),
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=3 * PATIENCE,
    )
    requests = server.logged("request")[start : mark(server, f"{folder.name}-end")]
    return [
        *([run.stderr[-2000:]] if run.returncode else []),
        *(f"{r['method']} {r['path']} gave {r['status']}" for r in requests if r["status"] >= 400),
        *(job["error"] for job in jobs_of(server, "failed") if job["id"] not in earlier_jobs),
    ]


def jobs_of(server, status=None):
    options = {"limit": 1000} | ({"status": status} if status else {})
    return server.client.get("/jobs", params=options).raise_for_status().json()["items"]


def mark(server, name):
    """How many requests the log holds, once it has caught up with this moment."""
    server.client.get("/jobs?limit=1", headers={"X-Request-Id": name})
    server.wait_for("request", request_id=name)
    return len(server.logged("request"))


@pytest.mark.parametrize(
    "page",
    [
        README,
        *(
            pytest.param(page, marks=pytest.mark.slow)
            for page in MANUAL
            if blocks_of(page) and page != METRIC_WALK
        ),
    ],
    ids=lambda page: page.name,
)
def test_the_examples_run(page, server, tmp_path):
    assert faults_of(blocks_of(page), server, tmp_path) == []


@pytest.mark.slow
def test_the_walk_through_a_metric_runs(server, site):
    """Its `console` block starts two servers, which the test does in its place."""
    *history, monitor = blocks_of(METRIC_WALK)
    assert faults_of(history, server, site.folder) == []
    port = free_port()
    command = [
        program("prometheus"),
        f"--config.file={site.folder / 'prometheus.yml'}",
        f"--storage.tsdb.path={site.folder / 'data'}",
        "--storage.tsdb.retention.time=1y",
        f"--web.listen-address=127.0.0.1:{port}",
    ]
    with listening(command, port), connect(url := f"http://127.0.0.1:{port}") as prometheus:
        until(lambda: prometheus.get("/-/ready").is_success)
        watching = site.serve(prometheus_url=url, data_dir=site.folder / "hetgp-data")
        assert faults_of([monitor], watching, site.folder) == []
        with hetgp.Client(watching.url) as client:
            assert client.monitor("departures")["series"] == 1
            assert client.watch("again", "departures", step="1h", level=0.9)["level"] == 0.9
            client.unwatch("departures")
            assert [found["name"] for found in client.monitors()] == ["again"]


def test_a_broken_example_is_noticed(server, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "```console\n$ exit 1\n```\n\n"
        "```bash\ncurl -s http://127.0.0.1:8000/models/never-fitted\n```\n\n"
        "1. In a list:\n\n   ```python\n   half = 0\n   ```\n\n"
        "```python\n1 / half\n```\n"
    )
    crash, refused = faults_of(blocks_of(page), server, tmp_path)
    assert "page.md:15" in crash
    assert "ZeroDivisionError" in crash
    assert refused == "GET /models/never-fitted gave 404"


@pytest.mark.parametrize("page", [README, *MANUAL], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs, f"{path}#{anchor}"
