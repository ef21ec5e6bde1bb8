"""What importing the library loads, and that it leaves a project's own `app` alone."""

import os
import subprocess
import sys

import pytest

from tests.app.harness import HETGP, MOTORCYCLE, ROOT


def run(folder, *command, path=(), check=True):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, path or [ROOT]))}
    return subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, check=check
    )


def test_the_library_loads_nothing_of_the_service(tmp_path):
    code = "import hetgp, sys; hetgp.Client, hetgp.fit({'x':[1,2],'y':[1,3]}); print(*sys.modules)"
    loaded = set(run(tmp_path, sys.executable, "-c", code).stdout.split())
    assert "hetgp_core" in loaded
    assert not loaded & {"app", "dbos", "fastapi", "pandas", "plotly", "sqlalchemy"}


@pytest.fixture(params=[False, True], ids=["no __init__.py", "__init__.py"])
def project(tmp_path, request):
    for folder in (tmp_path / "app", tmp_path / "app" / "api"):
        folder.mkdir()
        if request.param:
            (folder / "__init__.py").touch()
    (tmp_path / "app" / "api" / "routes.py").write_text("OWNER = 'theirs'")
    (tmp_path / "app" / "main.py").write_text("import hetgp\nfrom app.api.routes import OWNER")
    return tmp_path


def test_a_project_s_own_app_is_found_wherever_it_is_on_the_path(project):
    code = "import app.main, hetgp; hetgp.fit; print(app.main.OWNER)"
    assert run(project, sys.executable, "-c", code).stdout == "theirs\n"
    assert run(ROOT, sys.executable, "-c", code, path=[ROOT, project]).stdout == "theirs\n"


def test_the_commands_work_in_such_a_project(project):
    arguments = ["fit", MOTORCYCLE, "--target=accel", "--out=m", "--noise=constant"]
    assert "133 rows" in run(project, *HETGP, *arguments, path=[project, ROOT]).stdout
