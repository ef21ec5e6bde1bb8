"""A cached property for which no thread waits on another.

On Python 3.11 all objects of a class share one lock for each `functools.cached_property`, so a
large prediction would hold up every small one. As on 3.12, two threads may both work a value out.
"""

import functools
import sys
from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

__all__ = ["cached_property"]

if TYPE_CHECKING or sys.version_info >= (3, 12):
    cached_property = functools.cached_property
else:

    def cached_property(function: Callable[[Any], Any]) -> functools.cached_property:
        made = functools.cached_property(function)  # not a subclass, which pydantic would refuse
        made.lock = nullcontext()
        return made
