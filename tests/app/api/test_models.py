"""/models: versions, moving models, and the cache."""

import io
import pickle
import zipfile
from urllib.parse import quote

import numpy as np
import pytest

import hetgp_core
from app.store import blobs
from tests.app.harness import PLAIN, fit, refusal, wave


def file_of(model):
    buffer = io.BytesIO()
    model.save(buffer)
    return buffer.getvalue()


def test_a_model_is_described(crash):
    assert crash.items() >= {"name": "shared-crash", "version": 1, "rows": 133}.items()
    assert (crash["features"], crash["target"]) == (["times"], "accel")
    assert (crash["noise"], crash["signal"], crash["converged"]) == ("varying", "constant", True)
    assert crash["hyperparameters"]["log_noise"].keys() == {"mean", "variance", "lengthscale"}


def test_versions_are_picked_by_name_and_their_numbers_never_come_back(client):
    first, second = (fit(client, json=wave(rows, name="versioned")) for rows in (20, 30))
    assert client.get("/models/versioned").json() == second
    first["recent"] = second["recent"]  # which is the name's
    replaced = first | {"live": False}
    assert client.get("/models/versioned@1").json() == replaced
    assert client.get("/models", params={"name": "versioned"}).json()["items"] == [second, replaced]

    assert client.delete("/models/versioned").status_code == 204
    assert client.get("/models/versioned").json() == first
    refusal(client.post("/predict", json={"model": second["id"], "x": [1]}), 404)
    assert fit(client, json=wave(name="versioned"))["version"] == 3
    client.delete("/models/versioned", params={"all_versions": True})
    refusal(client.get("/models/versioned@1"), 404)


def test_an_exported_model_predicts_the_same_in_another_service(site, client, crash, crash_file):
    other = site.api()
    imported = other.post("/models/import", files={"file": crash_file}, data={"name": "moved"})
    assert imported.status_code == 201
    moved = other.get(imported.headers["location"]).json()
    differing = {key for key in crash if crash[key] != moved[key]}
    assert differing == {"id", "name", "job_id", "created_at"}
    rows = {"data": {"times": [3, 33]}, "format": "csv"}
    here = client.post("/predict", json=rows | {"model": crash["id"]})
    assert other.post("/predict", json=rows | {"model": "moved"}).text == here.text
    other.delete("/models/moved")
    assert site.sql("SELECT part FROM blobs") == []


def test_a_model_fitted_in_python_can_be_imported(client):
    x = np.random.default_rng(0).uniform(size=(20, 2))
    model = hetgp_core.fit(x, x.sum(axis=1), **PLAIN)
    imported = client.post("/models/import", content=file_of(model)).json()
    assert (imported["name"], imported["features"]) == (None, ["x0", "x1"])
    reply = client.post("/predict", json={"model": imported["id"], "x": x.tolist()})
    assert reply.json()["mean"] == pytest.approx(model.predict(x).mean)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def with_arrays_replaced(file, replace):
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(file)) as source, zipfile.ZipFile(result, "w") as target:
        for name in source.namelist():
            content = source.read(name)
            if name.endswith(".npy") and (array := np.load(io.BytesIO(content))).dtype == float:
                np.save(buffer := io.BytesIO(), replace(array))
                content = buffer.getvalue()
            target.writestr(name, content)
    return result.getvalue()


def test_a_damaged_file_is_refused_and_no_code_in_it_runs(site, crash_file, tmp_path):
    client = site.api()
    model = hetgp_core.load(io.BytesIO(crash_file))
    trap = Trap(tmp_path / "sprung")
    for file in (
        b"",
        b"times,accel\n1,2\n",
        crash_file[: len(crash_file) // 2],
        pickle.dumps(trap),
        with_arrays_replaced(crash_file, lambda _: np.array([trap], dtype=object)),
        with_arrays_replaced(crash_file, lambda array: array * np.nan),
        with_arrays_replaced(crash_file, lambda array: array.ravel()[:1]),
        file_of(model.with_metadata({"encoding": {"features": 3}})),
        file_of(model.with_metadata({**model.metadata, "table_warnings": 3})),
    ):
        refusal(client.post("/models/import", content=file), 422)
    assert not trap.path.exists()
    assert client.get("/models").json()["total"] == 0
    small = site.api(max_model_mb=0.001)
    assert "HETGP_MAX_MODEL_MB" in refusal(small.post("/models/import", content=crash_file), 413)


def test_a_name_reaches_headers_and_logs_only_escaped(server, client, crash_file):
    name = 'Öl "A"; 100% <b>?#'
    model = client.post("/models/import", content=crash_file, params={"name": name}).json()
    reply = client.get(f"/models/{quote(name)}/export")
    assert reply.headers["content-disposition"] == (
        f'attachment; filename="{model["id"]}.hetgp"; '
        "filename*=UTF-8''%C3%96l%20%22A%22%3B%20100%25%20%3Cb%3E%3F%23-1.hetgp"
    )
    refusal(client.get("/models/forged%0Aline"), 404)
    assert server.wait_for("request", path="/models/forged\nline")["status"] == 404


def test_a_model_stored_in_many_parts_comes_back_whole(site, crash_file, monkeypatch):
    monkeypatch.setattr(blobs, "PART_BYTES", len(crash_file) // 12)
    client = site.api()
    client.post("/models/import?name=m", content=crash_file)
    assert len(site.sql("SELECT part FROM blobs")) >= 12
    assert client.get("/models/m/export").content == crash_file


@pytest.mark.parametrize("room_for", [0.5, 2.5])
def test_the_cache_stays_within_its_bytes(site, crash_file, room_for):
    def fill(client):
        for _ in range(4):
            model_id = client.post("/models/import", content=crash_file).json()["id"]
            assert client.post("/predict", json={"model": model_id, "x": [9]}).status_code == 200
        return float(client.get("/metrics").text.split("\nhetgp_model_cache_bytes ")[1].split()[0])

    each = fill(site.api()) / 4
    assert each > 0
    assert fill(site.api(model_cache_mb=room_for * each / 2**20)) == int(room_for) * each
