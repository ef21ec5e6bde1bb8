"""The wheel works outside the checkout."""

import subprocess
import sys
import zipfile

import pytest

from tests.app.harness import ROOT, fit, wave

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]


@pytest.mark.slow
def test_the_wheel_serves_and_fits_in_a_folder_that_has_an_app_of_its_own(site, monkeypatch):
    target = site.folder / "installed"
    subprocess.run([*PIP, "wheel", "--no-deps", "-w", site.folder, ROOT], check=True)
    (wheel,) = site.folder.glob("*.whl")
    subprocess.run([*PIP, "install", "--no-deps", "--target", target, wheel], check=True)
    sources = {
        path.relative_to(ROOT).as_posix()
        for package in ("app", "hetgp", "hetgp_core")
        for path in (ROOT / package).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    with zipfile.ZipFile(wheel) as archive:
        assert sources <= set(archive.namelist())

    (site.folder / "app.py").write_text("raise SystemExit('the wrong app')")
    monkeypatch.setenv("PYTHONPATH", str(target))
    site.program = [str(target / "bin" / "hetgp")]
    client = site.serve().client
    model = fit(client, json=wave())
    assert client.post("/predict", json={"model": model["id"], "x": [0.5]}).status_code == 200
    assert client.get("/").status_code == client.get("/docs").status_code == 200


@pytest.mark.slow
@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is no clone")
def test_an_install_from_a_git_url_has_the_library(tmp_path):
    source = f"git+{ROOT.as_uri()}"
    subprocess.run([*PIP, "install", "--no-deps", "--target", tmp_path, source], check=True)
    code = "import hetgp; hetgp.fit({'x': [1, 2], 'y': [1, 3]}); print(hetgp.__file__)"
    found = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert found.startswith(str(tmp_path))
