"""A model of many series is stored, updated and loaded by shard, and answers as a whole one."""

import gc
import io
import threading
import time
import tracemalloc

import pytest

import hetgp
from app.jobs.queue import JobQueue
from app.jobs.tidying import Tidier
from app.settings import Settings
from app.store import models
from app.store.backup import back_up
from app.store.cache import ModelCache
from app.store.database import Database
from hetgp.tables import encode_json
from tests.app.harness import POSTGRES_URL, Site, fit, refusal
from tests.app.panels import DAYS, ITEMS, OPTIONS, assert_same, body, exported, name_of, sales

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.fixture(scope="module")
def local():
    return hetgp.fit(sales(), **OPTIONS)


@pytest.fixture(scope="module")
def file(local):
    local.save(file := io.BytesIO())
    return file.getvalue()


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("shards")) as site:
        site.client = site.serve(max_series=ITEMS + 5).client
        yield site


@pytest.fixture
def database(site):
    database = Database(Settings(**site.settings))
    yield database
    database.close()


def publish(client, file, name):
    return client.post(f"/models/import?name={name}", content=file).raise_for_status().json()


def shards_of(site, model):
    return {row[0] for row in site.sql(f"SELECT shard_id FROM shard_uses WHERE user_id='{model}'")}


def stored_shards(site):
    return {row[0] for row in site.sql("SELECT owner_id FROM blobs WHERE owner_id LIKE 'shard%'")}


def test_a_fit_by_child_jobs_is_the_librarys_fit(shop, local):
    described = fit(shop.client, json=body(sales(), name="whole", **OPTIONS))
    assert len(shards_of(shop, described["id"])) == len(local.core.split()) > 2
    assert_same(exported(shop.client, "whole"), local)
    for field, value in local.describe().items():
        is_summed = field == "log_marginal_likelihood"
        assert described[field] == (pytest.approx(value) if is_summed else value), field
    assert [job["attempts"] for job in shop.client.get("/jobs").json()["items"]] == [1]
    assert shop.sql("SELECT id FROM jobs WHERE parent_id IS NOT NULL") == []
    assert shop.sql("SELECT owner_id FROM blobs WHERE owner_id LIKE 'job%'") == []


@pytest.mark.parametrize(
    ("rows", "options", "changed"),
    [
        (sales([7], [DAYS]), {}, 1),
        (sales([0, ITEMS + 1], [DAYS]), {}, 2),
        (sales([7], [1], seed=1), {"on_repeat": "replace"}, 1),
        (sales(range(0, ITEMS, 3), [DAYS]), {"optimize": False}, None),
        (sales([7], [DAYS]), {"keep_last": ITEMS + 5}, None),
    ],
    ids=["one series", "a new series", "a correction", "many series", "a window"],
)
def test_an_update_writes_only_the_shards_that_it_changes(
    shop, local, file, rows, options, changed
):
    old = publish(shop.client, file, "growing")
    new = fit(shop.client, "/models/growing/update", json=body(rows, **options))
    written = shards_of(shop, new["id"]) - shards_of(shop, old["id"])
    assert len(written) == (changed or len(shards_of(shop, new["id"])))
    expected = local.update(rows, **options)
    assert_same(exported(shop.client, "growing"), expected)
    assert (new["rows"], new["series"]) == (len(expected.core.y), len(expected.core.keys))
    assert_same(exported(shop.client, old["id"]), local)


def test_a_warning_of_repeats_counts_all_shards_and_ends_with_the_next_update(shop, file):
    publish(shop.client, file, "twice")
    twice = fit(shop.client, "/models/twice/update", json=body(sales([0, ITEMS - 1], [DAYS - 1])))
    (warning,) = (text for text in twice["warnings"] if "on_repeat" in text)
    assert warning.startswith("2 row(s)")
    assert warning in exported(shop.client, "twice").describe()["warnings"]
    later = fit(shop.client, "/models/twice/update", json=body(sales([0], [DAYS])))
    assert warning not in later["warnings"] + exported(shop.client, "twice").describe()["warnings"]


def test_too_many_series_are_refused_before_a_job_is_made(shop, file):
    publish(shop.client, file, "full")
    reply = shop.client.post("/fit", json=body(sales(range(ITEMS + 6)), **OPTIONS))
    assert f"{ITEMS + 6} series, and the limit is {ITEMS + 5}" in refusal(reply, 413)
    reply = shop.client.post("/models/full/update", json=body(sales(range(ITEMS + 6), [DAYS])))
    assert "HETGP_MAX_SERIES" in refusal(reply, 413)


def test_a_request_loads_only_the_shards_that_it_needs(site, database, local, file, monkeypatch):
    publish(site.api(), file, "m")
    read, blob = [], models.blob
    served = ModelCache(database, 2**30).get("m", whole=False)
    monkeypatch.setattr(models, "blob", lambda *asked: read.append(asked) or blob(*asked))
    at = {"item": name_of(ITEMS - 1)}
    assert list(served.picked(at).forecast(3, at=at)["upper"]) == list(
        local.forecast(3, at=at)["upper"]
    )
    assert len(read) == 1
    for items, loaded in [([ITEMS - 1], 1), ([0, ITEMS - 1], 2), ([0, ITEMS + 1], None)]:
        ahead = sales(items, [DAYS + 1]).drop("units")
        x = encode_json(served.encoding, data=ahead.to_dicts()).x
        assert served.for_rows(x).predict(ahead).equals(local.predict(ahead))
        assert len(read) == loaded or len(served.for_rows(x).core.keys) == ITEMS
    assert [key for part in served.parts() for key in part.core.keys] == local.core.keys


@pytest.mark.parametrize("whole", [True, False])
def test_the_cache_bounds_the_memory_that_it_takes(site, database, file, whole):
    publish(site.api(), file, "m")

    def fill(cache):
        for part in cache.get("m", whole=whole).parts():
            part.forecast(2, at={"item": name_of(part.core.keys[0][0])})
        return cache

    fill(ModelCache(database, 2**30))  # so that no import or other cache is counted
    gc.collect()
    tracemalloc.start()
    cache = fill(ModelCache(database, 2**30))
    gc.collect()
    taken = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert taken < cache.nbytes
    assert 0 < fill(ModelCache(database, cache.nbytes // 2)).nbytes <= cache.nbytes // 2


def test_a_shard_lasts_as_long_as_a_version_uses_it(site, database, local, file):
    client = site.serve(keep_versions=1).client
    first = publish(client, file, "m")
    begun, before = ModelCache(database, 2**30).get("m", whole=False), stored_shards(site)
    second = fit(client, "/models/m/update", json=body(sales([0], [DAYS])))
    refusal(client.get(f"/models/{first['id']}"), 404)
    assert_same(begun.model, local)  # a request that had begun on the pruned version
    settings = Settings(**site.settings, lease_seconds=1)
    time.sleep(1)
    Tidier(database, JobQueue(database, settings), settings, threading.Event()).tidy()
    assert stored_shards(site) == shards_of(site, second["id"])
    assert len(stored_shards(site) & before) == len(before) - 1
    assert len(exported(client, "m").core.y) == len(sales()) + 1
    client.delete("/models/m").raise_for_status()
    assert site.sql("SELECT owner_id FROM blobs") == site.sql("SELECT * FROM shard_uses") == []


@pytest.mark.skipif(bool(POSTGRES_URL), reason="there it is up to pg_dump")
def test_a_backup_holds_the_shards(site, database, local, file, tmp_path):
    publish(site.api(), file, "m")
    (folder := tmp_path / "restored").mkdir()
    back_up(database, folder / "hetgp.sqlite3")
    assert_same(exported(site.api(data_dir=folder), "m"), local)
