"""The two promises to users. record.py wrote each folder, with that release."""

import gzip
import io
import json
import subprocess

import pytest

import hetgp
from tests.app.harness import POSTGRES_URL, ROOT, ended
from tests.release.samples import answers, stored_monitors
from tests.release.series_samples import series_answers
from tests.release.surface import surface
from tests.release.table_samples import table_answers

# Listed, not found by a pattern, so that a lost fixture fails. release3 is commit 576eb0b's.
FIXTURES = ROOT / "tests" / "fixtures"
MODELS = {
    "release1": ("default", "joint", "sampled"),
    "release2": ("pair", "series", "table"),
    "release3": ("pair", "series", "table"),
    "release4": ("pair", "series", "table"),
}
SERIES_MODELS = {
    "release3": (
        "young_shift",
        "run_of_outliers",
        "zeros",
        "holidays_and_regressors",
        "late_regressor",
        "censored",
    ),
}
SERIES_MODELS["release4"] = (*SERIES_MODELS["release3"], "catalogue")
TABLE_FILES = [
    FIXTURES / "release4" / "tables" / f"{name}.hetgp" for name in ("claims", "costs", "lapses")
]
RELEASES = [FIXTURES / release for release in MODELS]
FILES = [FIXTURES / release / f"{name}.hetgp" for release in MODELS for name in MODELS[release]]
SERIES_FILES = [
    FIXTURES / release / "series" / f"{name}.hetgp"
    for release, names in SERIES_MODELS.items()
    for name in names
]
each_release = pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)


def recorded(folder, database):
    return json.loads((folder / f"{database}.json").read_text())


def assert_holds(now, then, tolerance, where="reply"):
    """A reply may gain fields, but what it had stays."""
    if isinstance(then, dict):
        for name, value in then.items():
            assert_holds(now[name], value, tolerance, f"{where}.{name}")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for place, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, tolerance, f"{where}[{place}]")
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=tolerance, abs=1e-3 * tolerance), where
    else:
        assert now == then, where


def restore(site, folder):
    if not POSTGRES_URL:
        site.file.parent.mkdir()
        site.file.write_bytes(gzip.decompress((folder / "hetgp.sqlite3.gz").read_bytes()))
        return recorded(folder, "sqlite")
    lines = gzip.decompress((folder / "postgresql.sql.gz").read_bytes()).splitlines(keepends=True)
    dump = b"".join(line for line in lines if not line.startswith(b"\\"))  # for an older psql
    url = site.database_url.set(drivername="postgresql").render_as_string(False)
    subprocess.run(["psql", "-q", "-v", "ON_ERROR_STOP=1", url], input=dump, check=True)
    return recorded(folder, "postgresql")


@each_release
def test_no_route_field_flag_setting_or_python_name_has_gone(folder):
    released = set((folder / "surface.txt").read_text().splitlines())
    assert released - surface() == set()


@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parent.name}-{file.stem}")
def test_an_exported_model_answers_as_it_did(client, file):
    model = client.post("/models/import", content=file.read_bytes()).json()
    then = recorded(file.parent, "sqlite")
    assert_holds(answers(client, model["id"]), then.get("files", then["stored"])[file.stem], 1e-6)


def test_every_fixture_is_listed():
    assert sorted(FIXTURES.glob("release*/**/*.hetgp")) == sorted(
        FILES + SERIES_FILES + TABLE_FILES
    )


@pytest.mark.parametrize("file", SERIES_FILES, ids=lambda file: f"{file.parts[-3]}-{file.stem}")
def test_a_stored_series_answers_as_it_did_and_again_once_saved_anew(file):
    then, model = recorded(file.parent, "answers")[file.stem], hetgp.load(file)
    assert_holds(series_answers(model), then, 1e-6)
    model.save(copy := io.BytesIO())
    assert_holds(series_answers(hetgp.load(copy)), then, 1e-6)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("file", TABLE_FILES, ids=lambda file: file.stem)
def test_a_stored_table_model_answers_as_it_did(file):
    assert_holds(table_answers(hetgp.load(file)), recorded(file.parent, "answers")[file.stem], 1e-6)


@pytest.mark.slow
@each_release
def test_the_database_opens_whole_and_its_queued_jobs_give_the_same_models(site, folder):
    then = restore(site, folder)
    client = site.serve().client
    assert_holds(client.get(f"/datasets/{then['dataset']['id']}").json(), then["dataset"], 1e-12)
    if folder.name != "release1":  # which had no monitors
        assert_holds(stored_monitors(site), then["monitors"], 1e-12)
    for name, replies in then["stored"].items():
        assert_holds(answers(client, f"{name}@1"), replies, 1e-6)
    for model, job in then["jobs"].items():
        assert ended(client, job)["status"] == "succeeded"
        # A fit's last digits depend on the processor.
        assert_holds(answers(client, model), then["queued"][model], 1e-3)
