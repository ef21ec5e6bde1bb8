"""What the model of a table adds to the model file. docs/formats.md specifies it."""

from dataclasses import astuple, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hetgp_core.data.bounds import Bounds
from hetgp_core.data.imputation import Imputation
from hetgp_core.data.inputs import TableInputs
from hetgp_core.data.scaling import Scaling
from hetgp_core.data.warp import HIGHEST_POWER, KINDS, Warp
from hetgp_core.regression.gp.columns import (
    FAMILIES,
    INTERACTION,
    LEVEL,
    MOST_INTERACTIONS,
    PAIR,
    SHARED,
    Columns,
)
from hetgp_core.regression.gp.conditioned import Conditioned, LevelEffects
from hetgp_core.regression.gp.pair import Pair
from hetgp_core.regression.gp.table_kernel import TableKernel
from hetgp_core.regression.result import FitResult
from hetgp_core.regression.table_options import TableOptions
from hetgp_core.storage.container import Container

_SANE = (-1e70, 1e70)


def table_header(fitted: FitResult, table: TableOptions) -> dict[str, Any]:
    scaling = fitted.scaling
    return {
        "options": {name: getattr(table, name) for name in ("kinds", "transform", "target_bounds")},
        "transform": astuple(scaling.warp),
        "bounds": scaling.bounds.describe(),
        "span": scaling.span,
        "level_effects": fitted.latents.function.effects is not None,
        "input_transforms": scaling.table and [astuple(warp) for warp in scaling.table.warps],
    }


def table_arrays(fitted: FitResult) -> dict[str, NDArray[Any]]:
    arrays: dict[str, NDArray[Any]] = {"censored": fitted.rows.observed.sides}
    inputs, columns = fitted.scaling.table, fitted.hyperparameters.columns
    if inputs is None or columns is None:
        return arrays
    missing = np.isnan(fitted.rows.x)
    arrays |= {"x": np.where(missing, 0.0, fitted.rows.x), "missing": missing}
    arrays |= {f"codes.{i}": own for i, own in enumerate(inputs.codes) if own is not None}
    arrays |= {f"imputation.{name}": part for name, part in vars(inputs.imputation).items()}
    if effects := fitted.latents.function.effects:
        arrays |= {
            f"levels.{name}": getattr(effects, name) for name in ("means", "variances", "spread")
        }
    if columns.pair:
        arrays |= {f"pair.{name}": part for name, part in vars(columns.pair).items()}
    if columns.interactions:
        arrays["interactions"] = np.array(columns.interactions, dtype=np.int64)
    return arrays | {"spreads": columns.spreads, "terms": columns.terms, "shapes": columns.shapes}


def read_options(header: dict[str, Any]) -> TableOptions:
    saved = header["options"]
    kinds = None if saved["kinds"] is None else tuple(saved["kinds"])
    return TableOptions(kinds, saved["transform"], saved["target_bounds"])


def read_scaling(container: Container, header: dict[str, Any], plain: Scaling) -> Scaling:
    scaling = replace(plain, warp=_warp(header["transform"]), bounds=Bounds.parse(header["bounds"]))
    if (span := header.get("span")) is not None:
        low, high = map(float, span)
        if not -np.inf < low <= high < np.inf:
            raise ValueError("the span is out of range")
        scaling = replace(scaling, span=(low, high))
    if header["input_transforms"] is None:
        return scaling
    warps, count = tuple(map(_warp, header["input_transforms"])), len(plain.x_scale)
    kinds = read_options(header).kinds or ()
    if not len(warps) == len(kinds) == count:
        raise ValueError("the inputs' kinds or transforms are not one for each input")
    codes = tuple(
        container.array(f"codes.{i}", (None,)) if kind == "category" else None
        for i, kind in enumerate(kinds)
    )
    guides = container.array("imputation.guides", (count,), np.int64)
    if not all(
        guide == -1 or (guide in range(count) and kinds[guide] == "category") for guide in guides
    ):
        raise ValueError("imputation.guides names no category")
    imputation = Imputation(
        container.array("imputation.means", (count,), within=_SANE),
        container.array("imputation.sds", (count,), within=(0, 1e70)),
        container.array("imputation.precision", (count, count), within=_SANE),
        guides,
        container.array("imputation.offsets", (int((guides >= 0).sum()), None), within=_SANE),
    )
    np.linalg.cholesky(imputation.precision)  # raises a ValueError unless it is a precision
    return replace(
        scaling, table=TableInputs(warps, codes, plain.x_centre, plain.x_scale, imputation)
    )


def read_columns(container: Container, inputs: TableInputs) -> Columns:
    levels = inputs.levels
    terms = container.array("terms", (None, 2), np.int64)
    shapes = container.array("shapes", (None, 5), within=_SANE)
    family, column = terms.T
    single = terms[family != INTERACTION]
    if not (
        np.isin(family, range(len(FAMILIES))).all()
        and np.isin(column, range(len(levels))).all()
        and (np.diff(np.where(family == PAIR, len(FAMILIES), family)) >= 0).all()
        and len(np.unique(single, axis=0)) == len(single)
        and ((family >= SHARED) | ((family == LEVEL) == (levels[column] > 0))).all()
        and np.array_equal(np.unique(shapes[:, 0]), np.flatnonzero(family < LEVEL))
        and (np.diff(shapes[:, 0]) >= 0).all()
        and (shapes[:, 2] > 0).all()
    ):
        raise ValueError("the terms do not suit the inputs")
    spreads = container.array("spreads", (len(levels),), within=(1e-300, 1e70))
    pair = _read_pair(container, column[family == PAIR], len(levels)) if PAIR in family else None
    interactions = _read_interactions(container, column[family == INTERACTION], len(levels))
    return Columns(levels, spreads, terms, shapes, pair, interactions=interactions)


def _read_interactions(
    container: Container, firsts: NDArray[Any], count: int
) -> tuple[tuple[int, int], ...]:
    if not len(firsts):
        return ()
    pairs = container.array("interactions", (len(firsts), 2), np.int64)
    is_sound = np.array_equal(pairs[:, 0], firsts) and np.isin(pairs, range(count)).all()
    if not is_sound or len(pairs) > MOST_INTERACTIONS:
        raise ValueError("the interactions do not suit the terms")
    return tuple((first, second) for first, second in pairs.tolist())


def _read_pair(container: Container, firsts: NDArray[Any], count: int) -> Pair:
    inputs = container.array("pair.inputs", (2,), np.int64)
    if firsts.tolist() != [inputs[0]] or inputs[1] not in range(count):
        raise ValueError("the pair does not suit the terms")
    return Pair(inputs, container.array("pair.cells", (None, 2), within=_SANE))


def with_level_effects(container: Container, function: Conditioned) -> Conditioned:
    kernel = function.kernel
    rest, grouping = kernel.split() if isinstance(kernel, TableKernel) else (kernel, None)
    if grouping is None:
        raise ValueError("no category has levels enough for effects of their own")
    effects = LevelEffects(
        grouping,
        container.array("levels.means", (grouping.levels,), within=_SANE),
        container.array("levels.variances", (grouping.levels,), within=(0, 1e70)),
        container.array("levels.spread", (grouping.levels, function.spread.shape[1]), within=_SANE),
    )
    return replace(function, kernel=rest, effects=effects)


def check_levels(centres: NDArray[Any], columns: Columns) -> None:
    codes = centres[:, : len(columns)][:, columns.levels > 0]
    if not ((codes >= -1) & (codes < columns.levels[columns.levels > 0])).all():
        raise ValueError("a centre has a level that its category lacks")


def _warp(saved: list[Any]) -> Warp:
    kind, power, origin, width, first, last = saved
    warp = Warp(kind, *map(float, (power, origin, width, first, last)))
    lowest, highest = {"power": (0.0, np.inf), "logit": (0.0, 1.0)}.get(kind, (-np.inf, np.inf))
    sound = (
        warp.width != 0
        and 0 <= warp.power <= HIGHEST_POWER
        and lowest < warp.first < warp.last < highest
    )
    if kind not in KINDS or (warp and not sound):
        raise ValueError("a transform is out of range")
    return warp
