"""The service under /gp/, through nginx as the manual sets it up."""

import re
import subprocess

import pytest
from playwright.sync_api import expect

from tests.app.harness import ROOT, connect, wave
from tests.app.neighbours import nginx
from tests.app.web.browsing import copied, main_chart, press

pytestmark = pytest.mark.slow


def test_the_page_the_docs_and_the_snippets_work_below_a_prefix(page, site):
    server = site.serve(root_path="/gp/")
    manual = (ROOT / "docs" / "deployment.md").read_text()
    location = re.search(r"```nginx\n(.*?)```", manual, re.DOTALL)[1]
    directives = location.replace("http://127.0.0.1:8000", server.url)
    with nginx(directives) as port, connect(origin := f"http://127.0.0.1:{port}") as client:
        job = client.post("/gp/fit", json=wave()).headers["location"]
        assert client.get(job, params={"wait": 60}).json()["status"] == "succeeded"
        assert client.get("/gp/jobs/", follow_redirects=True).json()["total"] == 1

        page.goto(f"{origin}/gp/")
        press(page, "Try the crash")
        press(page, "Fit the model")
        main_chart(page)
        assert client.get(copied(page, "feed URL")).status_code == 200
        command = copied(page, "curl command") + " --noproxy 127.0.0.1"
        assert b'"mean"' in subprocess.check_output(command, shell=True)
        page.goto(re.search('src="(.*?)"', copied(page, "iframe snippet"))[1].replace("&amp;", "&"))
        main_chart(page)

        page.goto(f"{origin}/gp/docs")
        page.get_by_text("Is the process alive?").click()
        press(page, "Execute")
        expect(page.locator(".request-url pre")).to_have_text(f"{origin}/gp/health")
        expect(page.locator(".live-responses-table")).to_contain_text('"ok"')
