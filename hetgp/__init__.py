"""Honest error bars from a table.

    model = hetgp.fit(sales, target="units")
    model.predict(new_rows)

The names in `__all__` are public, with the members that docs/python.md lists. Each is imported
when first used, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hetgp.client import Client, ServiceError
    from hetgp.model import Model, fit, load
    from hetgp.validating.methods import compare
    from hetgp_core import FitError, InputError, ModelFileError

__all__ = [
    "Client",
    "FitError",
    "InputError",
    "Model",
    "ModelFileError",
    "ServiceError",
    "compare",
    "fit",
    "load",
]

_HOMES = {
    **dict.fromkeys(("Client", "ServiceError"), "hetgp.client"),
    **dict.fromkeys(("Model", "fit", "load"), "hetgp.model"),
    "compare": "hetgp.validating.methods",
    **dict.fromkeys(("FitError", "InputError", "ModelFileError"), "hetgp_core"),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("hetgp")
    if name not in _HOMES:
        raise AttributeError(f"module 'hetgp' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
