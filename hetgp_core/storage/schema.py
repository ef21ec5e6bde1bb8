"""Explicit schemas for nested records in a file's header, so that no name in the code is a format.

An array leaves only its shape in the header. Its numbers go into one flat array, in the order of
the schema's members.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, Protocol

import numpy as np

from hetgp_core.numerics.linalg import Array

Take = Callable[[int], Array]  # gives the next so many of the flat numbers


class Schema(Protocol):
    def dump(self, value: Any, arrays: list[Array]) -> Any:
        """The value as JSON. Its arrays are appended to `arrays`."""

    def load(self, saved: Any, take: Take, path: str) -> Any:
        """The inverse of `dump`. `path` names the member in errors."""


@dataclass(frozen=True)
class Scalar:
    kind: type

    def dump(self, value: Any, arrays: list[Array]) -> Any:
        plain = self.kind(value)
        return str(plain) if self.kind is float and math.isinf(plain) else plain

    def load(self, saved: Any, take: Take, path: str) -> Any:
        if self.kind is float and isinstance(saved, str) and saved not in ("inf", "-inf"):
            raise ValueError(f"{path} is not a number")
        return self.kind(saved)


class Numbers:
    def dump(self, value: Array, arrays: list[Array]) -> Any:
        arrays.append(value)
        return value.shape

    def load(self, saved: Any, take: Take, path: str) -> Array:
        size = math.prod(map(int, saved))
        if size < 0 or len(flat := take(size)) < size or max(saved) > 2**31:
            raise ValueError(f"{path} does not fit in numbers")
        return flat.reshape(saved).copy()


class Gaps(Numbers):
    """An array that may hold NaN, which is stored as 1e199."""

    def dump(self, value: Array, arrays: list[Array]) -> Any:
        return super().dump(np.where(np.isnan(value), 1e199, value), arrays)

    def load(self, saved: Any, take: Take, path: str) -> Array:
        return np.where((stored := super().load(saved, take, path)) == 1e199, np.nan, stored)


@dataclass(frozen=True)
class Many:
    """A tuple of any length."""

    entry: Schema

    def dump(self, value: Any, arrays: list[Array]) -> Any:
        return [self.entry.dump(entry, arrays) for entry in value]

    def load(self, saved: Any, take: Take, path: str) -> Any:
        return tuple(self.entry.load(one, take, f"{path}[{i}]") for i, one in enumerate(saved))


@dataclass(frozen=True)
class Optional:
    """A member that may be null or absent. It then reads as the `default`."""

    schema: Schema
    default: Any = None

    def dump(self, value: Any, arrays: list[Array]) -> Any:
        return None if value is None else self.schema.dump(value, arrays)

    def load(self, saved: Any, take: Take, path: str) -> Any:
        return self.default if saved is None else self.schema.load(saved, take, path)


class Record:
    """A JSON object. `attributes` maps a member to the attribute that holds it, if they differ.

    `build` gets each value as a keyword, named by the last part of its attribute.
    """

    def __init__(
        self, build: Callable[..., Any], members: Mapping[str, Schema], /, **attributes: str
    ) -> None:
        self.build, self.members = build, members
        paths = {name: attributes.get(name, name) for name in members}
        self._getters = {name: attrgetter(path) for name, path in paths.items()}
        self._keywords = {name: path.rpartition(".")[2] for name, path in paths.items()}

    def dump(self, value: Any, arrays: list[Array]) -> Any:
        return {n: own.dump(self._getters[n](value), arrays) for n, own in self.members.items()}

    def load(self, saved: Any, take: Take, path: str) -> Any:
        values = {}
        for name, schema in self.members.items():
            member = f"{path}.{name}".lstrip(".")
            if saved.get(name) is None and not isinstance(schema, Optional):
                raise ValueError(f"the member {member} is missing")
            values[self._keywords[name]] = schema.load(saved.get(name), take, member)
        return self.build(**values)


BOOL, INT, FLOAT, TEXT, ARRAY = Scalar(bool), Scalar(int), Scalar(float), Scalar(str), Numbers()
GAPS = Gaps()


def reader(numbers: Array) -> Take:
    used = 0

    def take(count: int) -> Array:
        nonlocal used
        used += count
        return numbers[used - count : used]

    return take
