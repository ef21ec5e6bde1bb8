import pytest

from tests.app.monitors.driving import Driver
from tests.app.prometheus import StandIn, serving


@pytest.fixture
def driver(site, monkeypatch):
    return Driver(site, monkeypatch)


@pytest.fixture
def stand_in(site):
    with serving(server := StandIn()) as port:
        site.settings["prometheus_url"] = f"http://me:hunter2@127.0.0.1:{port}"
        yield server
