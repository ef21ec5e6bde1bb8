"""A real browser. Any script error, breach of the CSP or request to another host fails a test."""

import os
import shutil
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.app.harness import PATIENCE

PROGRAMS = ("chromium", "chromium-browser", "google-chrome", "chrome")
QUIET = [
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--no-proxy-server"),
]


# Not for the session: Playwright keeps an event loop running, which would trip other tests.
@pytest.fixture(scope="module")
def browser():
    found = filter(None, map(shutil.which, PROGRAMS))
    program = os.environ.get("HETGP_TEST_CHROMIUM") or next(found, None)
    if program is None:
        pytest.skip("no Chromium is installed, so the page is not tested")
    expect.set_options(timeout=500 * PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture(scope="module")
def tab(browser):
    """Shared, since a new tab, with plotly.js to compile, takes seconds."""
    # A zone far from UTC shows up any time that is drawn as local.
    settings = {"timezone_id": "Asia/Tokyo", "locale": "en-US", "reduced_motion": "reduce"}
    with browser.new_context(**settings) as context:
        context.set_default_timeout(500 * PATIENCE)
        context.grant_permissions(["clipboard-read", "clipboard-write"])
        yield context.new_page()


@pytest.fixture
def page(tab):
    faults = []

    def on_console(message):
        # The browser logs each refusal that the page goes on to show.
        if message.type == "error" and "Failed to load resource" not in message.text:
            faults.append(message.text)

    def on_request(request):
        if urlsplit(request.url).hostname not in ("127.0.0.1", None):
            faults.append(request.url)

    def on_error(error):
        faults.append(str(error))

    listeners = {"console": on_console, "request": on_request, "pageerror": on_error}
    for event, listener in listeners.items():
        tab.on(event, listener)
    tab.set_viewport_size({"width": 1100, "height": 720})
    yield tab
    tab.goto("about:blank")
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert faults == []
