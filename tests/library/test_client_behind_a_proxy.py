"""`hetgp.Client` through nginx as the manual sets it up, with a password of the proxy's own."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest

import hetgp
from tests.app.harness import PATIENCE, PLAIN, ROOT, free_port, until
from tests.app.neighbours import nginx
from tests.app.steering import SteeredSite
from tests.library.validating.made_up import orders

pytestmark = pytest.mark.slow

KEY, READ_KEY = "w" * 32, "r" * 32


def test_a_waiting_fit_outlasts_a_restart_and_runs_once(tmp_path):
    port, users = free_port(), tmp_path / "users"
    users.write_text("ann:{PLAIN}s@fe\n")
    manual = (ROOT / "docs" / "deployment.md").read_text()
    location = re.search(r"```nginx\n(.*?)```", manual, re.DOTALL)[1].replace(":8000", f":{port}")
    directives = f"auth_basic closed; auth_basic_user_file {users}; {location}"
    with SteeredSite(tmp_path) as site, nginx(directives) as outer, ThreadPoolExecutor() as pool:
        site.settings |= {"root_path": "/gp", "api_keys": KEY, "read_keys": READ_KEY}
        url, server = f"http://ann:s%40fe@127.0.0.1:{outer}/gp", site.serve("--port", str(port))
        client = site.enter_context(hetgp.Client(url, KEY, patience=PATIENCE))
        with site.told_to("hold", 7):
            fitting = pool.submit(client.fit, orders(30), "cost", name="costs", seed=7, **PLAIN)
            until(lambda: fitting.done() or site.sql("SELECT id FROM jobs WHERE stage = 'held'"))
            server.terminate()
        site.serve("--port", str(port))
        assert fitting.result()["live"]
        assert site.sql("SELECT count(*) FROM jobs") == [(1,)]

        reader = site.enter_context(hetgp.Client(url, READ_KEY))
        assert reader.compare(["costs"], orders(9, seed=1))["model"].tolist() == ["costs"]
        for change in (
            lambda: reader.set_live("costs", 1),
            lambda: reader.delete("costs"),
            lambda: reader.backtest("costs"),
        ):
            with pytest.raises(hetgp.ServiceError, match="read key"):
                change()
