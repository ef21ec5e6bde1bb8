"""The monitors' screens, in a browser whose clock shows Tokyo time."""

import re
import time
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.app.monitors.driving import Driver
from tests.app.prometheus import Prometheus
from tests.app.web.browsing import fits_the_screen, press

pytestmark = pytest.mark.slow

STEP = 300
NOW = int(time.time() - 60) // STEP * STEP
TIMES = np.arange(NOW - 400 * STEP, NOW + 1, STEP)


def past():
    """Host web-3 has been high for half an hour, and web-1 gone for an hour."""
    random, series = np.random.default_rng(0), {}
    for host in ("web-1", "web-2", "web-3", "<i>a</i>"):
        values = 100 + 10 * np.sin(TIMES * np.pi / 43_200) + 3 * random.normal(size=len(TIMES))
        values[-6:] = 330 if host == "web-3" else values[-6:]
        values[-9] = 180 if host == "<i>a</i>" else values[-9]
        kept = slice(-12 if host == "web-1" else None)
        series[f'load{{host="{host}",zone="eu"}}'] = TIMES[kept], values[kept]
    return series


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    with Prometheus(tmp_path_factory.mktemp("prometheus"), past()) as server:
        yield server.start()


@pytest.fixture
def driver(site, monkeypatch, prometheus):
    site.settings["prometheus_url"] = prometheus.url
    driver = Driver(site, monkeypatch)
    driver.now, driver.name = NOW + 60, "load"
    driver.start("load", level=0.999)
    return driver


def region(page, name):
    return page.get_by_role("region", name=name, exact=True)


def test_the_list_puts_what_is_alarming_first_across_its_pages(page, site, driver):
    for driver.name, query in (("calm", 'load{host="web-2"}'), ("gone", 'load{host="web-1"}')):
        driver.start(query, level=0.999)
    for number in range(25):
        driver.name = f"idle{number}"
        driver.put("1").raise_for_status()
    site.sql("UPDATE monitors SET read_error = 'It is away.' WHERE name = 'idle24'")
    site.sql("""UPDATE monitors SET warnings = '{"query": ["Odd."]}' WHERE name = 'idle23'""")
    page.set_viewport_size({"width": 390, "height": 720})
    page.goto(f"{driver.client.base_url}/#/monitors")
    rows = region(page, "Monitors").get_by_role("listitem")
    began = datetime.fromtimestamp(NOW - 5 * STEP, ZoneInfo("Asia/Tokyo"))
    said = rf"web-3 high since [\w ,]*{began:%H:%M}: 330, usually [\d.]+ to [\d.]+"
    expect(rows.first).to_contain_text(re.compile(said))
    expect(rows.first).to_contain_text("web-1 missing since")
    assert rows.get_by_role("link").all_inner_texts()[:5] == [
        "load",
        "idle24",
        "gone",
        "idle23",
        "calm",
    ]
    assert [rows.nth(n).locator(".badge.good").count() for n in range(5)] == [0, 0, 0, 0, 1]
    expect(rows.nth(1)).to_contain_text("Unknown")
    expect(page.locator("main")).to_contain_text("Tokyo time")
    assert fits_the_screen(page)


def test_a_screen_opens_with_its_incidents_and_a_refresh_keeps_the_place(page, site, driver):
    # Timers run a hundred times as fast, so that a refresh comes soon.
    hurry = "const wait = setTimeout; setTimeout = (work, ms) => wait(work, ms / 100)"
    page.set_viewport_size({"width": 390, "height": 720})
    page.route(
        "**/saved-theme.js",
        lambda route: route.fulfill(body=hurry, content_type="text/javascript"),
        times=1,
    )
    page.goto(f"{driver.client.base_url}/#/monitors/load")
    incidents = region(page, "Incidents")
    expect(incidents.get_by_role("listitem")).to_contain_text(
        ["web-3 high since", "web-1 missing since", re.compile("<i>a</i> high at .*: 180")]
    )
    titles = [f"host = {host}" for host in ("web-3", "web-1", "<i>a</i>", "web-2")]
    expect(page.locator("figure h3")).to_have_text(titles)
    expect(page.locator("figure .scatterlayer .point").first).to_be_attached()
    assert incidents.bounding_box()["y"] < page.locator("figure").first.bounding_box()["y"]
    assert fits_the_screen(page)

    page.get_by_role("button", name="Edit").focus()
    page.evaluate("scrollTo(0, 900)")
    top = page.locator("figure").nth(2).bounding_box()["y"]
    site.sql("UPDATE monitors SET read_error = 'It is away.'")
    expect(incidents).to_contain_text("Unknown since")
    expect(incidents).to_contain_text("web-3 high since")
    expect(page.get_by_role("button", name="Edit")).to_be_focused()
    assert page.locator("figure").nth(2).bounding_box()["y"] == pytest.approx(top, abs=2)


def test_a_monitor_is_made_edited_and_deleted(page, driver):
    def refused(label, value, said):
        page.get_by_label(label, exact=True).fill(value)
        press(page, "Make the monitor")
        expect(page.get_by_role("alert")).to_contain_text(said)
        expect(page.get_by_label(label, exact=True)).to_be_focused()

    page.goto(f"{driver.client.base_url}/#/monitors")
    page.get_by_label("PromQL query").fill("sum(load)")
    refused("Name", "load", "already")
    refused("Name", "a@b", "“Name”")
    page.get_by_label("Name", exact=True).fill("total")
    refused("A point every", "5", "“A point every”: write a duration")
    page.get_by_label("A point every").fill("")
    refused("History to learn from", "1h", "“History to learn from” must be at least 24 times")
    page.get_by_label("History to learn from").fill("1d")
    refused("PromQL query", "load{", "parse error")
    page.get_by_label("PromQL query").fill("sum(load)")
    press(page, "Make the monitor")
    press(page, "Delete")
    press(page, "Delete this monitor")
    expect(region(page, "Monitors").get_by_role("link")).to_have_text(["load"])

    page.get_by_role("link", name="load").click()
    press(page, "Edit")
    page.get_by_label("Time zone").fill("Europe/Berlin")
    press(page, "Save")
    expect(page.locator("main header")).to_contain_text("Berlin time")
    expect(region(page, "Incidents")).to_contain_text("web-3 high since")
    assert (driver.described()["query"], driver.described()["level"]) == ("load", 0.999)


def test_a_missing_prometheus_is_said_in_place_of_the_form(page, site):
    page.goto(f"{site.api().base_url}/#/monitors")
    expect(page.get_by_role("status")).to_contain_text("HETGP_PROMETHEUS_URL")
    expect(page.get_by_role("form")).to_have_count(0)
