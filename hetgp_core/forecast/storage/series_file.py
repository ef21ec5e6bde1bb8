"""The file of a model of series. docs/series-file.md specifies it."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hetgp_core.data.rows import TrainingRows
from hetgp_core.errors import ModelFileError
from hetgp_core.forecast.calendar.clock import Calendar
from hetgp_core.forecast.panel.panel import Collection
from hetgp_core.forecast.posterior import Fitted
from hetgp_core.forecast.storage.schema import HEADER, SERIES
from hetgp_core.numerics.linalg import Array
from hetgp_core.storage.container import Container, File, write_container
from hetgp_core.storage.schema import Many, reader

FORMAT, VERSION = "hetgp-series", 1
_DAMAGE = (ArithmeticError, AttributeError, LookupError, OSError, TypeError, ValueError)


def is_series_file(header: Mapping[str, Any]) -> bool:
    return header.get("format") == FORMAT


def footprint(found: Collection) -> int:
    """With the order of the rows, which a question about the past works out and keeps."""
    numbers: list[Array] = []
    Many(SERIES).dump(found.series.values(), numbers)
    return sum(array.nbytes for array in (*numbers, *_arrays(found).values())) + 8 * len(found.rows)


def write(file: File, found: Collection, metadata: str) -> None:
    numbers: list[Array] = []
    header = {"format": FORMAT, "version": VERSION, **HEADER.dump(found, numbers)}
    header["metadata"] = json.loads(metadata)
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
    saved = HEADER.load(header, reader(container.array("numbers", (None,))), "")
    x = container.array("x", (None, None))
    count = len(x)
    if "missing" in container:
        x[container.array("missing", x.shape, np.bool_)] = np.nan
    rows = TrainingRows.of(
        x,
        container.array("y", (count,)),
        container.array("known_noise_sd", (count,)) if "known_noise_sd" in container else None,
        container.array("row_numbers", (count,), np.int64),
        saved["input_names"],
        censored=container.array("censored", (count,), np.int8)
        if "censored" in container
        else None,
        gaps=True,
    )
    sites = container.array("sites", (2, count), np.float32)
    layout, settings = saved["layout"], saved["settings"]
    series = dict(zip(saved["keys"], saved["fits"], strict=True))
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
