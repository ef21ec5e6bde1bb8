"""The file of a model of series. docs/formats.md specifies it."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hetgp_core.data.rows import TrainingRows
from hetgp_core.errors import ModelFileError
from hetgp_core.forecast import legacy
from hetgp_core.forecast.calendar.clock import Calendar
from hetgp_core.forecast.panel.panel import ColumnRoles, Panel
from hetgp_core.forecast.panel.shared import ALL, Shared
from hetgp_core.forecast.posterior import PackedState, SeriesPosterior
from hetgp_core.forecast.storage.schema import HEADER, SERIES
from hetgp_core.numerics.linalg import Array
from hetgp_core.storage.container import Container, File, write_container
from hetgp_core.storage.schema import Many, reader

FORMAT, VERSION = "hetgp-series", 2
_BYTES_A_SERIES = 16_000  # its Python objects and cached arrays, as tracemalloc counts them
_DAMAGE = (ArithmeticError, AttributeError, LookupError, OSError, TypeError, ValueError)


def is_series_file(header: Mapping[str, Any]) -> bool:
    return header.get("format") == FORMAT


def footprint(panel: Panel) -> int:
    """With the order of the rows, which a question about the past works out and keeps."""
    numbers: list[Array] = []
    factors = panel.shared.factors if panel.shared else ()
    Many(SERIES).dump([*panel.series.values(), *(one.posterior for one in factors)], numbers)
    numbers += [array for one in factors for array in (one.time, one.value)]
    stored = sum(array.nbytes for array in (*numbers, *_arrays(panel).values()))
    return stored + 8 * len(panel.rows) + _BYTES_A_SERIES * (len(panel.series) + len(factors))


def write(file: File, panel: Panel, metadata: str) -> None:
    numbers: list[Array] = []
    header = {"format": FORMAT, "version": VERSION, **HEADER.dump(panel, numbers)}
    header["metadata"] = json.loads(metadata)
    flat = np.concatenate([array.ravel() for array in numbers], dtype=np.float64)
    write_container(file, header, _arrays(panel) | {"numbers": flat})


def read(file: File, max_bytes: int | None, *, is_fitted: bool = True) -> tuple[Panel, str]:
    with Container(file, max_bytes) as container:
        header = container.header()
        if not is_series_file(header):
            raise ModelFileError("This is not a hetgp model of series.")
        if header.get("version") not in (1, VERSION):
            raise ModelFileError(
                f"The series file has format version {header.get('version')!r:.20}, and this "
                f"release reads up to version {VERSION}. Upgrade hetgp."
            )
        try:
            with np.errstate(all="ignore"):
                panel = _panel(container, header)
                if is_fitted:
                    _check_fits(panel)
            return panel, json.dumps(dict(header["metadata"]), allow_nan=False)
        except ModelFileError:
            raise
        except _DAMAGE as error:
            raise ModelFileError(f"The model file is damaged: {error!r:.200}") from error


def _arrays(panel: Panel) -> dict[str, NDArray[Any]]:
    rows, missing = panel.rows, np.isnan(panel.rows.x)
    arrays = {
        "x": np.where(missing, 0.0, rows.x) if missing.any() else rows.x,
        "missing": missing if missing.any() else None,
        "y": rows.y,
        "row_numbers": rows.numbers,
        "known_noise_sd": rows.observed.known_noise_sd,
        "censored": rows.observed.censored,
        "sites": panel.sites,
    }
    return {name: array for name, array in arrays.items() if array is not None}


def _panel(container: Container, header: dict[str, Any]) -> Panel:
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
    roles, settings = saved["roles"], saved["settings"]
    series = dict(zip(saved["keys"], saved["fits"], strict=True))
    if header["version"] == 1:
        for key, one in series.items():
            mean, triangle = legacy.with_slope_state(one.last_state.mean, one.last_state.triangle)
            series[key] = replace(one, last_state=PackedState(one.last_state.time, mean, triangle))
    planned, aside = saved["planned"], saved["set_aside"]
    if aside is not None:
        aside = TrainingRows.of(**aside, input_names=rows.input_names, gaps=True)
    if any(
        part is not None and part.shape[1:] != x.shape[1:] for part in (planned, aside and aside.x)
    ):
        raise ValueError("planned or set_aside does not match x")
    panel = Panel(
        roles,
        settings,
        rows,
        sites,
        series,
        planned,
        aside,
        saved["notes"],
        as_of=saved["as_of"],
        shared=saved["shared"],
    )
    columns = sorted([roles.time, *roles.by, *roles.regressors])
    if columns != list(range(x.shape[1])) or len(settings.categories) != len(roles.regressors):
        raise ValueError("the layout does not match x")
    if not (np.isfinite(sites).all() and sites[1].min() >= 0):
        raise ValueError("a site is out of range")
    return panel


def _check_fits(panel: Panel) -> None:
    roles, settings, series = panel.roles, panel.settings, panel.series
    counts = {key: len(members) for key, members in panel.members.items()}
    if counts != {key: posterior.report.rows for key, posterior in series.items()}:
        raise ValueError("the series do not match the rows")
    if not all(
        _is_sound(posterior, settings.calendar, len(roles.regressors))
        for posterior in series.values()
    ):
        raise ValueError("a series cannot forecast")
    if panel.shared and not _is_sound_shared(panel.shared, settings.calendar, roles):
        raise ValueError("the shared parts do not match the series")


def _is_sound_shared(shared: Shared, calendar: Calendar, roles: ColumnRoles) -> bool:
    by, siblings, x = len(roles.by), shared.siblings, np.full((1, len(roles.regressors)), np.nan)
    return (
        shared.loadings.shape == (len(shared.keys), 1 + by + len(shared.regressors))
        and len(shared.correlations) == by
        and bool(np.isfinite([*shared.effects((ALL,) * by, x).values()]).all())
        and (
            siblings is None
            or (siblings.noise.shape == (2,) and siblings.level_of((0,) * by)[1] > 0)
        )
        and all(
            one.time.shape == one.value.shape
            and one.value.min() > 0
            and _is_sound(one.posterior, calendar, 0)
            for one in shared.factors
        )
    )


def _is_sound(posterior: SeriesPosterior, calendar: Calendar, regressors: int) -> bool:
    prior, size = posterior.prior, len(posterior.last_state.mean)
    return (
        len(posterior.last_state.triangle) == size * (size + 1) // 2
        and size == len(prior.space.weight)
        and len(prior.regressors) - len(prior.lags) <= regressors + 1
        and all(0 <= lag.source < regressors and lag.length > 0 for lag in prior.lags)
        and prior.volatility.variance.shape == (2, len(prior.volatility.time))
        and prior.volatility.size.shape == prior.volatility.time.shape
        and posterior.open_rows >= 0
        and (posterior.before_open is None) == (posterior.open_rows == 0)
        and prior.shifts.shape[:-1] == (2,)
        and prior.noise.level.shape == (4, len(prior.noise.ends))
        and min(prior.clock.step, prior.scaling.y_scale, prior.kernel.white) > 0
        and prior.space.rate.min() >= 0
        and bool(np.isfinite(prior.scaling.restore_target(np.zeros(1))).all())
        and posterior.is_sound(calendar)
    )
