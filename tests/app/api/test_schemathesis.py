"""Requests generated from our own OpenAPI document give no 5xx and no reply off its schema."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.app.harness import fit, wave

CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_schema_conformance"
)


@pytest.mark.slow
def test_schemathesis_finds_nothing(site):
    server = site.serve(max_fit_seconds=5)
    # The examples' model, in several versions so that some outlast the generated deletions.
    body = wave()
    table = {"data": {"speed": [130 * x for x in body.pop("x")], "distance": body.pop("y")}}
    for _ in range(5):
        fit(server.client, json=body | table | {"name": "demo", "target": "distance"})
    run = subprocess.run(
        [
            str(Path(sys.executable).with_name("schemathesis")),
            *("run", f"{server.url}/openapi.json", "--checks", CHECKS),
            *("--seed", "1", "--max-examples", "25", "--generation-database", "none"),
            *("--phases", "examples,coverage,fuzzing", "--suppress-health-check", "all"),
            *("--request-timeout", "120", "--no-color"),
        ],
        cwd=site.folder,
        capture_output=True,
        text=True,
    )
    print(run.stdout, run.stderr)
    assert run.returncode == 0
    assert server.logged("request", method="POST", path="/predict", status=200)
    assert not server.logged("crashed")
