"""The service: HTTP, jobs, storage and the page.

Most web projects have an `app` folder of their own. Python would prefer this one where theirs has
no __init__.py, or comes later on the path, so this package gives way to any other of its name.
Only the `hetgp` command always gets the service.
"""

import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path


def _give_way() -> None:
    others = [entry for entry in sys.path if not Path(entry, "hetgp_core").is_dir()]
    spec = PathFinder.find_spec(__name__, others)
    if spec is None:
        return
    if spec.origin is None:  # a namespace package, whose path would be worked out again
        folders = [
            str(found) for entry in others if (found := Path(entry, __name__).resolve()).is_dir()
        ]
        if not any(next(Path(folder).rglob("*.py"), None) for folder in folders):
            return
        spec.submodule_search_locations = folders
    sys.modules[__name__] = module = module_from_spec(spec)
    if spec.loader:
        spec.loader.exec_module(module)


if "hetgp.cli" not in sys.modules:
    _give_way()
