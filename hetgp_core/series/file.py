"""The file of a model of series. docs/series-model.md specifies it.

The fits are nested dataclasses. Their fields go into the header, where an array leaves only its
shape; the numbers of all arrays follow one another in the one member `numbers`.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from ..data.rows import TrainingRows
from ..errors import ModelFileError
from ..numerics.linalg import Array
from ..storage.container import Container, File, write_container
from .clock import Calendar
from .collection import Collection, Layout
from .fitted import Fitted
from .history import Settings

FORMAT, VERSION = "hetgp-series", 1
_DAMAGE = (ArithmeticError, AttributeError, LookupError, OSError, TypeError, ValueError)


def is_series_file(header: Mapping[str, Any]) -> bool:
    return header.get("format") == FORMAT


def footprint(found: Collection) -> int:
    """With the order of the rows, which a question about the past works out and keeps."""
    numbers: list[Array] = []
    _flatten(tuple(found.series.values()), numbers)
    return sum(array.nbytes for array in (*numbers, *_arrays(found).values())) + 8 * len(found.rows)


def write(file: File, found: Collection, metadata: str) -> None:
    numbers: list[Array] = []
    keys = sorted(found.series)
    header = {
        "format": FORMAT,
        "version": VERSION,
        "input_names": found.rows.input_names,
        "layout": _flatten(found.layout, numbers),
        "settings": _flatten(found.settings, numbers),
        "keys": keys,
        "series": [_flatten(found.series[key], numbers) for key in keys],
        "metadata": json.loads(metadata),
    }
    flat = np.concatenate([array.ravel() for array in numbers], dtype=np.float64)
    write_container(file, header, _arrays(found) | {"numbers": flat})


def read(file: File, max_bytes: int | None) -> tuple[Collection, str]:
    with Container(file, max_bytes) as container:
        header = container.header()
        if not is_series_file(header):
            raise ModelFileError("This is not a hetgp model of series.")
        if header.get("version") != VERSION:
            raise ModelFileError(
                f"The series file has format version {header.get('version')!r:.20}, and this "
                f"release reads version {VERSION}. Upgrade hetgp."
            )
        try:
            with np.errstate(all="ignore"):
                found = _collection(container, header)
            return found, json.dumps(dict(header["metadata"]), allow_nan=False)
        except ModelFileError:
            raise
        except _DAMAGE as error:
            raise ModelFileError(f"The model file is damaged: {error!r:.200}") from error


def _arrays(found: Collection) -> dict[str, NDArray[Any]]:
    rows, missing = found.rows, np.isnan(found.rows.x)
    arrays = {
        "x": np.where(missing, 0.0, rows.x) if missing.any() else rows.x,
        "missing": missing if missing.any() else None,
        "y": rows.y,
        "row_numbers": rows.numbers,
        "known_noise_sd": rows.known_noise_sd,
        "censored": rows.censored,
        "sites": found.sites,
    }
    return {name: array for name, array in arrays.items() if array is not None}


def _collection(container: Container, header: dict[str, Any]) -> Collection:
    x = container.array("x", (None, None))
    count = len(x)
    if "missing" in container:
        x[container.array("missing", x.shape, np.bool_)] = np.nan
    rows = TrainingRows.of(
        x,
        container.array("y", (count,)),
        container.array("known_noise_sd", (count,)) if "known_noise_sd" in container else None,
        container.array("row_numbers", (count,), np.int64),
        header["input_names"],
        censored=container.array("censored", (count,), np.int8)
        if "censored" in container
        else None,
        gaps=True,
    )
    sites = container.array("sites", (2, count), np.float32)
    reader = _Reader(container.array("numbers", (None,)))
    layout, settings = (
        reader.build(Layout, header["layout"]),
        reader.build(Settings, header["settings"]),
    )
    pairs = zip(header["keys"], header["series"], strict=True)
    series = {tuple(map(int, key)): reader.build(Fitted, saved) for key, saved in pairs}
    found = Collection(layout, settings, rows, sites, series)
    columns = sorted([layout.time, *layout.by, *layout.regressors])
    if columns != list(range(x.shape[1])) or len(settings.categories) != len(layout.regressors):
        raise ValueError("the layout does not match x")
    if not (np.isfinite(sites).all() and sites[1].min() >= 0):
        raise ValueError("a site is out of range")
    counts = {key: len(members) for key, members in found.members.items()}
    if counts != {key: fitted.account.rows for key, fitted in series.items()}:
        raise ValueError("the series do not match the rows")
    if not all(
        _is_sound(fitted, settings.calendar, len(layout.regressors)) for fitted in series.values()
    ):
        raise ValueError("a series cannot forecast")
    return found


def _is_sound(fitted: Fitted, calendar: Calendar, regressors: int) -> bool:
    structure, size = fitted.structure, len(fitted.memory.mean)
    return (
        len(fitted.memory.triangle) == size * (size + 1) // 2
        and size == len(structure.terms.weight)
        and len(structure.regressors) - len(structure.delays) <= regressors + 1
        and all(0 <= delay.source < regressors and delay.length > 0 for delay in structure.delays)
        and structure.shifts.shape[:-1] == (2,)
        and structure.noise.level.shape == (4, len(structure.noise.ends))
        and min(structure.clock.step, structure.scaling.y_scale, structure.kernel.white) > 0
        and structure.terms.rate.min() >= 0
        and bool(np.isfinite(structure.scaling.restore_target(np.zeros(1))).all())
        and fitted.is_sound(calendar)
    )


def _flatten(value: Any, numbers: list[Array]) -> Any:
    if isinstance(value, np.ndarray):
        numbers.append(value)
        return value.shape
    if is_dataclass(value):
        return {name: _flatten(getattr(value, name), numbers) for name in _types(type(value))}
    if isinstance(value, tuple):
        return [_flatten(entry, numbers) for entry in value]
    if isinstance(value, float) and math.isinf(value):
        return str(value)
    return value.item() if isinstance(value, np.generic) else value


def _types(kind: Any) -> dict[str, Any]:
    return _declared(kind)


@cache
def _declared(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind)
    return {part.name: hints[part.name] for part in fields(kind) if part.init}


class _Reader:
    """Only the types that the dataclasses declare are ever built, whatever the file says."""

    def __init__(self, numbers: Array) -> None:
        self._numbers, self._used = numbers, 0

    def build(self, kind: Any, saved: Any) -> Any:
        if type(None) in get_args(kind):
            return None if saved is None else self.build(get_args(kind)[0], saved)
        if saved is None:
            raise ValueError("a field is missing")
        if kind in (bool, int, str):
            return kind(saved)
        if kind is float:
            return float(saved) if saved in ("inf", "-inf") else saved + 0.0
        if is_dataclass(kind):
            # A field that may be None can be added later: older files then read as None.
            parts = {name: self.build(own, saved.get(name)) for name, own in _types(kind).items()}
            return kind(**parts)  # type: ignore[operator]
        if get_origin(kind) is tuple:
            return tuple(self.build(get_args(kind)[0], entry) for entry in saved)
        size = math.prod(map(int, saved))
        if not 0 <= size <= len(self._numbers) - self._used or max(saved) > len(self._numbers):
            raise ValueError("an array does not fit in numbers")
        self._used += size
        return self._numbers[self._used - size : self._used].reshape(saved).copy()
