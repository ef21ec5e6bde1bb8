"""A new fit of a model's own training rows, under other options."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from hetgp.options import FitOptions
from hetgp.plans import Plan, plan_fit
from hetgp.tables import Encoding, Feature, Limits, Table
from hetgp.tables.design.scalars import as_listed
from hetgp.tables.files.frames import table_from_frame
from hetgp.tables.values.cells import Floats, Integers
from hetgp.tables.values.spelling import Spelling
from hetgp.validation import checked
from hetgp_core import Model
from hetgp_core.data.observations import Observations

_SHAPES = ("layout", "step", "aggregate", "table")  # the model's own rows have had these
_DECIDED = ("on_missing", "on_unseen", "time", "by", "groups", "classes")
_SIGNS = {-1: "<", 0: "", 1: ">"}


def plan_refit(
    core: Model,
    encoding: Encoding,
    given: Mapping[str, Any],
    limits: Limits,
    rows: Integers | None = None,
) -> Plan:
    """`given` are options of a fit. The new model reads new rows as the old one does.

    Cells that were taken as missing, and rows that were dropped, are not in the model: only a fit
    of the original file can bring them back.
    """
    given = {name: value for name, value in given.items() if name not in _SHAPES}
    if encoding.time and (encoding.gathering or encoding.layout == "wide"):
        keys = {"time": encoding.time, "by": list(encoding.by) or None}
        given = given if given.get("time") == "none" else keys | given
    roles: dict[str, str] = {role: column.name for role, column in encoding.sizes.items()}
    roles |= {"groups": encoding.groups} if encoding.groups else {}
    roles |= {"positive": encoding.classes[1]} if encoding.classes else {}
    asked = checked(FitOptions, {**roles, **given, "target": encoding.target})
    listed, known = asked.missing_values or [], encoding.missing_values()
    stated = {
        "features": asked.features or encoding.feature_names,
        # Only the new ones: a code that was found in one column may be a real value in another.
        "missing_values": [word for word in listed if as_listed(str(word)) not in known],
    }
    asked = asked.model_copy(update=stated)
    table = own_table(core, encoding, limits, rows, asked)
    sd = core.known_noise_sd
    noise = None if sd is None else (sd if rows is None else sd[rows]).tolist()
    plan = plan_fit(table, asked, encoding.known_noise or noise, limits)
    joined = _spelled_as(Encoding.from_json(plan.metadata["encoding"]), encoding)
    return replace(plan, metadata=plan.metadata | {"encoding": joined.to_json()})


def own_table(
    core: Model,
    encoding: Encoding,
    limits: Limits,
    rows: Integers | None = None,
    asked: FitOptions | None = None,
) -> Table:
    """The model's training rows, or those at `rows`, with every column that it reads."""
    own = FitOptions(timezone=encoding.describe()["timezone"], missing_values=[])
    asked, chosen = asked or own, np.arange(len(core.y)) if rows is None else rows
    x, observed = core.x[chosen], core.observations[chosen]
    columns = [_column(x, feature, asked.timezone) for feature in encoding.features]
    columns.append(target := _target(observed, encoding).alias(encoding.target))
    sizes = {"exposure": observed.exposures, "weights": observed.weights}
    columns += [pl.Series(column.name, sizes[role]) for role, column in encoding.sizes.items()]
    if encoding.known_noise:
        sd = observed.known_noise_sd
        columns.append(pl.Series(encoding.known_noise, np.zeros(len(x)) if sd is None else sd))
    types = {feature.name: feature.type for feature in encoding.features}
    if target.dtype.is_float():  # or it holds limits such as <0.05, which only a target may
        types[encoding.target] = "number"
    typed = asked.model_copy(update={"types": types})
    return table_from_frame(pl.DataFrame(columns), core.row_numbers[chosen], typed, limits)


def _column(x: Floats, feature: Feature, timezone: str | None) -> pl.Series:
    values = x[:, feature.columns[0]]
    if feature.type == "number":
        return pl.Series(feature.name, values, nan_to_null=True)
    if feature.type != "timestamp":
        kind = pl.Boolean if feature.type == "boolean" else pl.Categorical
        return pl.Series(feature.name, feature.decode(x), dtype=kind)
    micros = pl.Series(feature.name, np.round(values * 1e6), nan_to_null=True).cast(pl.Int64)
    times, before = micros.cast(pl.Datetime("us", "UTC")), feature.spelling.timezone or "UTC"
    if feature.naive and before != (timezone or "UTC"):  # the same clock times, in another zone
        return times.dt.convert_time_zone(before).dt.replace_time_zone(None)
    return times


def _target(observed: Observations, encoding: Encoding) -> pl.Series:
    if encoding.classes:
        return pl.Series(encoding.decode_target(observed.y), dtype=pl.Categorical)
    sides = observed.sides
    if not sides.any():
        return pl.Series(observed.y)
    cells = zip(sides.tolist(), observed.y.tolist(), strict=True)
    return pl.Series([f"{_SIGNS[side]}{value!r}" for side, value in cells])


def _spelled_as(new: Encoding, old: Encoding) -> Encoding:
    """With the decimal marks, date orders, units and layout of the table that `old` came from."""

    def spelling(now: Spelling, before: Spelling) -> Spelling:
        missing = tuple(dict.fromkeys([*before.missing_values, *now.missing_values]))
        return before.but(timezone=now.timezone, missing_values=missing)

    def feature(now: Feature) -> Feature:
        before = old.feature(now.name)
        if before.type != now.type:
            return now
        written = spelling(now.spelling, before.spelling)
        return now.replace(spelling=written, unit=before.unit, naive=before.naive)

    return old.replace(
        features=tuple(map(feature, new.features)),
        target_spelling=spelling(new.target_spelling, old.target_spelling),
        gathering=old.gathering if new.keys == old.keys else None,
        sizes={role: old.sizes.get(role, column) for role, column in new.sizes.items()},
        **{name: getattr(new, name) for name in _DECIDED},
    )
