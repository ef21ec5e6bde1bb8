"""Fixtures for tests of the service. They are built on tests/app/harness.py.

They use SQLite, or PostgreSQL when HETGP_TEST_POSTGRES_URL names a server on which they may create
databases.
"""

import pytest

from tests.app.harness import MOTORCYCLE, Site, fit


@pytest.fixture
def site(tmp_path):
    """An empty database of this test's own, to start servers and workers on."""
    with Site(tmp_path) as site:
        yield site


# Not for the session: which files share a process differs from run to run, and so would what they
# find stored.
@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """A real `hetgp serve` with no keys. A file's tests share it, so name each model apart."""
    with Site(tmp_path_factory.mktemp("server")) as site:
        yield site.serve()


@pytest.fixture(scope="module")
def client(server):
    return server.client


@pytest.fixture(scope="module")
def crash(client):
    """The description of the motorcycle model on `server`. Leave that model as it is."""
    options = {"noise": "varying", "signal": "constant", "kernel": "squared_exponential"}
    form = {"target": "accel", "name": "shared-crash", **options}
    return fit(client, files={"file": MOTORCYCLE.read_bytes()}, data=form)


@pytest.fixture(scope="module")
def crash_file(client, crash):
    """That model's file, to import into a server that has no worker."""
    return client.get(f"/models/{crash['id']}/export").raise_for_status().content


@pytest.fixture(autouse=True)
def usual_import_path(monkeypatch):
    """A service that ran in this process sets this, and later tests' subprocesses would get it."""
    monkeypatch.delenv("PYTHONSAFEPATH", raising=False)
