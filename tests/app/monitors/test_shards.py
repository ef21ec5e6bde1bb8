"""A monitor whose model is stored as shards."""

import io
import time

import numpy as np
import pytest

import hetgp
from app.monitors import learning, refitting
from tests.app.prometheus import asked_times, matrix_of

pytestmark = pytest.mark.slow

T0 = int(time.time()) // 60 * 60 + 50


def test_shards_are_fitted_and_updated_and_take_new_series(site, driver, stand_in, monkeypatch):
    def hosts(request):
        """Each hovers around its own number, and 9 has only just begun."""
        times, replies = asked_times(request), []
        for level in (1, 20, 300, 4000, 9):
            own = [t for t in times if level != 9 or t > T0]
            values = [[t, level * (1 + 0.01 * np.sin(t**2 % 977))] for t in own]
            replies.append(({"host": str(level)}, values))
        return matrix_of(replies)

    def assert_each_has_its_own_band(count):
        expected = driver.gauge("expected")
        assert len(expected) == count
        assert expected == pytest.approx({host: int(host) for host in expected}, rel=0.02)

    monkeypatch.setattr(learning, "_POINTS_A_PROCESS", 200)
    monkeypatch.setattr(learning, "_SHARDS_A_PROCESS", 1)
    stand_in.fault, driver.now = hosts, T0
    driver.start("load", step="1m", history="2h")
    assert site.sql("SELECT shards FROM models") == [(2,)]
    assert_each_has_its_own_band(4)

    for _ in range(4):
        driver.now += 13 * 60
        driver.work()
    assert_each_has_its_own_band(5)
    assert site.sql("SELECT shards FROM models") == [(2,)] * 3
    whole = hetgp.load(io.BytesIO(driver.client.get("/models/m/export").content))
    described = driver.client.get("/models/m").json()
    assert described["series"] == whole.describe()["series"] == 5
    assert 4 * 115 + 45 < described["rows"] == len(whole.core.y) <= 4 * 120 + 52
    asked = {"horizon": 1, "at.series": '{host="9"}'}
    [row] = driver.client.get("/models/m/forecast", params=asked).raise_for_status().json()
    assert row["mean"] == pytest.approx(9, rel=0.02)

    def once(task):
        if staged():
            raise learning.RefitFailed("It ran out of memory.")
        return task.run(lambda *_: None)

    def staged():
        return site.sql("SELECT shard_id FROM shard_uses WHERE user_id LIKE 'monitor%'")

    driver.now += 13 * 60
    driver.check()
    refitting.Refitter(driver.database, driver.settings, driver.monitor()).refit(once)
    assert driver.described()["last_error"] == "It ran out of memory."
    assert_each_has_its_own_band(5)
    [(left,)] = staged()
    driver.now += 60
    driver.work()
    assert (driver.described()["state"], staged()) == ("ok", [])
    assert site.sql(f"SELECT count(*) FROM blobs WHERE owner_id = '{left}'") == [(0,)]
