"""POST /models/{model}/update."""

import io

import numpy as np
import pytest

import hetgp_core
from tests.app.harness import PLAIN, ended, fit, refusal, submit, wave


def rows(body, part):
    return {"x": body["x"][part], "y": body["y"][part]}


def exported(client, model):
    return hetgp_core.load(io.BytesIO(client.get(f"/models/{model['id']}/export").content))


def test_an_update_is_the_next_version_and_agrees_with_a_fresh_fit(client):
    body = wave(rows=80)
    first = fit(client, json=body | rows(body, slice(60)) | {"name": "extended"})
    second = fit(client, "/models/extended/update", json=rows(body, slice(60, None)))
    assert (second["version"], second["rows"], second["parent_id"]) == (2, 80, first["id"])
    updated, fresh = (
        client.post("/predict", json={"model": model, "x": body["x"]}).json()
        for model in ("extended", fit(client, json=body)["id"])
    )
    assert updated["mean"] == pytest.approx(fresh["mean"], abs=0.01)
    assert updated["variance"] == pytest.approx(fresh["variance"], rel=0.05)


def test_keep_last_and_optimize_false_with_a_file(client):
    body = wave()
    first = fit(client, json=body)
    form = {"keep_last": 25, "optimize": False}
    file = {"file": b"y;x\n0,5;1,25\n;1,3\n"}
    second = fit(client, f"/models/{first['id']}/update", files=file, data=form)
    assert (second["name"], second["version"]) == (None, 2)
    assert exported(client, second).x[:, 0] == pytest.approx([*body["x"][-24:], 1.25])
    for name, value in first["hyperparameters"]["function"].items():
        assert second["hyperparameters"]["function"][name] == pytest.approx(value)
    assert any("3" in warning for warning in second["warnings"])


def test_updates_in_the_queue_together_each_bring_a_new_category(client):
    rng = np.random.default_rng(0)
    levels = {"a": 0, "b": 2, "c": -2, "d": 4}

    def measured(*sites):
        return [
            {"t": t, "site": site, "y": levels[site] + t + 0.05 * rng.normal()}
            for site in sites
            for t in np.linspace(0, 1, 12)
        ]

    fit(client, json={"name": "sites", "data": measured("a", "b")} | PLAIN)
    job_ids = [submit(client, {"data": measured(site)}, "/models/sites/update") for site in "cd"]
    assert [ended(client, job_id)["status"] for job_id in job_ids] == ["succeeded"] * 2
    assert client.get("/models/sites").json()["rows"] == 48
    data = {"t": [0.5] * 4, "site": list(levels)}
    mean = client.post("/predict", json={"model": "sites", "data": data}).json()["mean"]
    assert mean == pytest.approx([level + 0.5 for level in levels.values()], abs=0.15)


def test_known_noise_comes_with_the_new_rows(client):
    first = fit(client, json=wave(known_noise_sd=0.05))
    new = {"x": [0.2, 0.3, 0.4], "y": [0.9, 1, 0.7], "known_noise_sd": [0.3, None, 0.4]}
    second = fit(client, f"/models/{first['id']}/update", json=new)
    assert exported(client, second).known_noise_sd[-3:] == pytest.approx([0.05, 0.3, 0.4])


def test_updating_an_old_version_starts_from_it_and_says_so(client):
    for size in (20, 30):
        fit(client, json=wave(size, name="branched"))
    job = ended(client, submit(client, {"x": [2], "y": [0]}, "/models/branched@1/update"))
    assert any("not the newest" in warning for warning in job["warnings"])
    newest = client.get("/models/branched").json()
    assert (newest["version"], newest["rows"]) == (3, 21)


def test_bad_rows_are_refused_before_a_job_is_queued(site, crash_file):
    client = site.api(max_rows=134)
    client.post("/models/import?name=m", content=crash_file)

    def update(**body):
        return client.post("/models/m/update", json=body)

    assert "accel" in refusal(update(data={"times": [1]}), 422)
    assert "soon" in refusal(update(data={"times": ["soon"], "accel": [1]}), 422)
    assert "keep_last" in refusal(update(x=[1], y=[1], keep_last=1), 422)
    assert "'noise'" in refusal(update(x=[1], y=[1], noise="constant"), 422)
    assert "keep_last" in refusal(update(x=[1, 2], y=[1, 2]), 413)
    refusal(client.post("/models/other/update", json={"x": [1], "y": [1]}), 404)
    assert client.get("/jobs").json()["total"] == 0
    assert update(x=[1, 2], y=[1, 2], keep_last=100).status_code == 202
