"""Keys, jobs, lists, and the empty and error states, in a browser."""

import re
import sys

import pytest
from playwright.sync_api import expect

from tests.app.harness import ROOT, Site, submit, until, wave
from tests.app.web.browsing import choose_file, copied, downloaded, main_chart, open_tab, press

pytestmark = pytest.mark.slow


def enter_key(page, key):
    page.get_by_role("dialog").get_by_label("API key").fill(key)
    page.keyboard.press("Enter")


def test_the_page_asks_for_a_key_and_keeps_it_to_itself(page, site, crash_file):
    client = site.api(api_keys="the-writer", read_keys="the-reader")
    client.post("/models/import?name=m", content=crash_file, headers={"X-API-Key": "the-writer"})
    url = str(client.base_url).rstrip("/")
    page.goto(url)
    expect(page.get_by_role("dialog")).to_contain_text("This service needs a key")
    page.keyboard.press("Escape")
    press(page, "Enter a key")
    enter_key(page, "wröng ключ")
    expect(page.get_by_role("dialog")).to_contain_text("That key is not valid")
    enter_key(page, "the-reader")
    press(page, "Try the crash")
    expect(page.get_by_role("alert")).to_contain_text("A read key can only read")
    expect(page.get_by_role("alert")).not_to_contain_text("HETGP_")
    reader = page.context.new_page()
    reader.goto(f"{url}/#/models/m")
    enter_key(reader, "the-reader")
    choose_file(reader, "Predict a file", "new.csv", "times\n20\n")
    assert downloaded(reader, "Download CSV").startswith(b"times,accel_predicted")
    expect(reader.get_by_role("button", name=re.compile("Delete|Refit"))).to_have_count(0)

    press(page, "Change the key")
    enter_key(page, "the-writer")
    expect(page.get_by_role("dialog")).to_have_count(0)
    press(page, "Key")
    enter_key(page, "the-wirter")
    expect(page.get_by_role("dialog")).to_contain_text("The one before stays in use")
    page.keyboard.press("Escape")
    press(page, "Try again")
    expect(page.get_by_role("region", name="How it was read")).to_be_visible()

    page.goto(f"{url}/#/models/m")
    page.reload()
    main_chart(page)
    assert page.evaluate("localStorage.length") == 0
    expect(page.get_by_role("button", name="Delete")).to_be_visible()
    assert downloaded(page, "Export") == crash_file
    open_tab(page, "Share")
    page.get_by_label("Read key for the links").fill("the-reader")
    assert client.get(copied(page, "feed URL")).status_code == 200
    assert "the-writer" not in page.content()
    press(page, "Key")
    press(page, "Forget the key")
    for each in (page, reader):
        expect(each.get_by_role("dialog")).to_contain_text("This service needs a key")
        assert "the-" not in each.evaluate("JSON.stringify([sessionStorage, localStorage])")
    reader.close()

    for query in ("", "&key=the-writer"):
        page.goto(f"{url}/embed?model=m{query}")
        expect(page.get_by_role("alert")).to_contain_text("read key")
    page.goto(f"{url}/embed?model=m&key=the-reader")
    main_chart(page)


def test_progress_cancel_failure_and_a_service_that_goes_away(page, tmp_path):
    with Site(tmp_path, [sys.executable, str(ROOT / "tests" / "app" / "steered.py")]) as site:
        server = site.serve()
        (tmp_path / "hold-0").touch()
        page.goto(server.url)
        press(page, "Try the crash")
        press(page, "Fit the model")
        expect(page.get_by_role("progressbar")).to_have_attribute("value", "0.25")
        expect(page.get_by_role("status")).to_have_text("Held")
        page.keyboard.press("Enter")
        expect(page.get_by_label("Type of times")).to_be_disabled()
        assert server.client.get("/jobs").json()["items"][0]["status"] == "running"
        press(page, "Cancel")
        expect(page.get_by_role("status")).to_contain_text("The fit was cancelled")
        assert server.client.get("/jobs").json()["items"][0]["status"] == "cancelled"

        (tmp_path / "fail-0").touch()
        press(page, "Fit the model")
        expect(page.get_by_role("alert")).to_contain_text("No model could be fitted")
        (tmp_path / "fail-0").unlink()

        press(page, "Fit the model")
        page.get_by_role("link", name="Jobs", exact=True).click()
        expect(page.locator(".badge")).to_have_text(["running", "failed", "cancelled"])
        press(page, "Cancel")
        expect(page.locator(".badge").first).to_have_text("cancelled")
        assert server.client.get("/models").json()["total"] == 0
        until(lambda: server.client.get("/datasets").json()["total"] == 0)

        server.kill_all()
        page.get_by_role("link", name="Models").click()
        expect(page.get_by_role("alert")).to_contain_text("cannot be reached")


def test_empty_lists_imports_versions_and_deletion(page, site, crash_file):
    client = site.api()
    url = str(client.base_url).rstrip("/")
    for place, text in [("jobs", "No jobs yet"), ("models/x", "Not found"), ("x", "no such page")]:
        page.goto(f"{url}/#/{place}")
        expect(page.get_by_role("main")).to_contain_text(text)
        expect(page.get_by_role("main")).not_to_contain_text("GET /")
    page.goto(url)
    choose_file(page, "Choose a file", "empty.csv", "")
    expect(page.get_by_role("alert")).to_contain_text("This file could not be read")
    choose_file(page, "Choose another file", "words.csv", "a,b\nx,y\nx,z\nw,y\nv,u\n")
    expect(page.get_by_text("nothing to predict")).to_be_visible()

    page.get_by_role("link", name="Models").click()
    expect(page.get_by_text("No models yet")).to_be_visible()
    choose_file(page, "Import a model file", "bad.hetgp", "not a model")
    press(page, "Import")
    expect(page.get_by_role("alert")).to_contain_text("could not be imported")
    press(page, "Cancel")
    client.post("/models/import?name=crash", content=crash_file)
    for stem, name in [
        ("crash-2024", "crash-2024"),
        (f"model_{'0' * 24}-1", ""),
        ("crash-7", "crash"),
    ]:
        page.get_by_role("link", name="Models").click()
        choose_file(page, "Import a model file", f"{stem}.hetgp", crash_file)
        expect(page.get_by_label("Model name")).to_have_value(name)
        expect(page.get_by_text("would be its next version")).to_have_count(int(name == "crash"))
        press(page, "Import")
        main_chart(page)
    page.get_by_label("Version", exact=True).select_option(label="Version 1")
    expect(page.get_by_label("Version", exact=True).locator(":checked")).to_have_text("Version 1")
    expect(page).not_to_have_url(re.compile(client.get("/models/crash").json()["id"]))
    until(lambda: "crash%401" in copied(page, "feed URL"))
    press(page, "Delete")
    press(page, "Delete this version")
    expect(page).to_have_url(re.compile("#/models$"))
    assert [model["version"] for model in client.get("/models?name=crash").json()["items"]] == [2]
    listed = page.get_by_role("region", name="Models")
    expect(listed.get_by_role("link")).to_have_count(3)
    page.get_by_label("Find a model").fill("CRASH")
    expect(listed.get_by_role("link")).to_have_text(["crash", "crash-2024"])
    expect(listed.get_by_role("row").last).to_contain_text("± ")

    for _ in range(26):
        submit(client, wave())
    page.get_by_role("link", name="Jobs", exact=True).click()
    page.get_by_role("link", name="Older").click()
    expect(page.get_by_text("26 to 26 of 26")).to_be_visible()
