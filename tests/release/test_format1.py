"""What users stored opens whole for ever. The files are from the first release: never remake them.

hetgp.sqlite3 holds a data set, two versions of the model in plant.hetgp, and a fit and an update
that were still queued. A later format gets a folder of its own beside this one.
"""

import json
import shutil

import pytest

import hetgp_core
from tests.app.harness import POSTGRES_URL, ROOT, ended, fit

FORMAT_1 = ROOT / "tests" / "fixtures" / "format1"
EXPECTED = json.loads((FORMAT_1 / "expected.json").read_text())


def assert_predicts_as_it_did(client, model, file):
    reply = client.post("/predict", json=EXPECTED[file]["request"] | {"model": model})
    for row, then in zip(reply.raise_for_status().json(), EXPECTED[file]["reply"], strict=True):
        for name, value in then.items():
            expected = value if isinstance(value, str) else pytest.approx(value, rel=1e-4, abs=1e-5)
            assert row[name] == expected, name


@pytest.mark.parametrize("file", EXPECTED)
def test_a_model_file_of_format_1_opens(client, file):
    model = client.post("/models/import", content=(FORMAT_1 / file).read_bytes()).json()
    assert_predicts_as_it_did(client, model["id"], file)
    assert len(hetgp_core.load(FORMAT_1 / file).y) == model["rows"]


@pytest.mark.slow
@pytest.mark.skipif(bool(POSTGRES_URL), reason="the stored database is SQLite")
def test_a_database_of_format_1_opens_and_its_queued_jobs_run(site):
    site.file.parent.mkdir()
    shutil.copy(FORMAT_1 / "hetgp.sqlite3", site.file)
    queued = [job_id for (job_id,) in site.sql("SELECT id FROM jobs WHERE status = 'queued'")]
    client = site.serve().client
    assert_predicts_as_it_did(client, "plant@2", "plant.hetgp")

    assert [ended(client, job_id)["status"] for job_id in queued] == ["succeeded"] * 2
    models = client.get("/models").json()["items"]
    assert {(model["name"], model["version"], model["rows"]) for model in models} == {
        ("plant", 1, 36),
        ("plant", 2, 40),
        ("plant", 3, 43),
        ("waiting", 1, 36),
    }
    (dataset,) = client.get("/datasets").json()["items"]
    assert (dataset["filename"], dataset["rows"]) == ("plant.csv", 36)
    again = {"dataset_id": dataset["id"], "target": "output", "features": ["day", "line"]}
    assert fit(client, json=again | {"noise": "constant", "signal": "constant"})["rows"] == 36
