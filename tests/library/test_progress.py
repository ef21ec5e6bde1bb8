import io
import sys
from types import SimpleNamespace

import pytest

import hetgp
from hetgp import progress

ROWS = {"x": [1, 2, 3, 5], "y": [2, 4, 5, 9]}


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(("quiet_seconds", "shown"), [(0, True), (1e9, False)])
def test_only_a_long_fit_draws_a_bar_in_a_terminal(monkeypatch, quiet_seconds, shown):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", quiet_seconds)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setenv("TERM", "xterm")
    hetgp.fit(ROWS)
    assert ("100%" in terminal.getvalue()) == shown


def test_a_notebook_gets_one_display_that_is_updated(monkeypatch):
    drawn = []
    handle = SimpleNamespace(update=lambda bundle, raw: drawn.append(bundle["text/html"]))
    ipython = SimpleNamespace(
        get_ipython=lambda: SimpleNamespace(kernel=None),
        display=SimpleNamespace(display=lambda *_, **__: handle),
    )
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    hetgp.fit(ROWS)
    assert drawn[-1] == '<progress value="1.000"></progress> 100% done'
