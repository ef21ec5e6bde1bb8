"""Which columns of a table become a model's inputs."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from hetgp.tables import names
from hetgp.tables.design.feature import Feature
from hetgp.tables.errors import TableError, list_names, quote
from hetgp.tables.options import Limits
from hetgp.tables.table import Table
from hetgp.tables.values.cells import Mask
from hetgp.tables.values.column import Column

_LEFT_OUT = {
    "empty": "is empty and was left out.",
    "index": "looks like a row index and was left out. Name it in `features` to use it.",
    "text": "looks like an id or free text and was left out. "
    "To use it, set its type to category with `types`.",
}


def offered_columns(
    table: Table, features: Sequence[str] | None, taken: list[str | None]
) -> list[Column]:
    if features is None:
        return [column for column in table.columns if column.name not in taken]
    chosen: dict[str, Column] = {}
    for name in features:
        column = table.columns[names.find(name, table.names, "The feature")]
        if column.name in taken or column.name in chosen:
            role = "listed twice" if column.name in chosen else "the target or its known noise"
            raise TableError(f"{quote(name)} is {role}. Take it out of `features`.", column=name)
        chosen[column.name] = column
    return list(chosen.values())


def usable_columns(offered: list[Column], were_named: bool, warnings: list[str]) -> list[Column]:
    usable = []
    for column in offered:
        kind = column.spelling.type if were_named and column.kind == "index" else column.kind
        if kind not in _LEFT_OUT:
            column.check()
            usable.append(column)
        elif were_named:
            why = _LEFT_OUT[kind].replace(" and was left out", "")
            raise TableError(f"The feature {quote(column.name)} {why}", column=column.name)
        else:
            warnings.append(f"Column {quote(column.name)} {_LEFT_OUT[kind]}")
    return usable


def varying_columns(columns: list[Column], keep: Mask, warnings: list[str]) -> list[Column]:
    if keep.sum() < 2:
        raise TableError(f"A fit needs at least 2 complete rows, and the table has {keep.sum()}.")
    varying = []
    for column in columns:
        if column.values is None:
            varies = len(categories_of(column, keep)) > 1
        else:
            values = column.values[keep & column.present]
            varies = len(values) > 0 and values.min() < values.max()
        if varies:
            varying.append(column)
        else:
            warnings.append(f"Column {quote(column.name)} is constant and was ignored.")
    if not varying:
        advice = "The table needs a column that varies, besides the target."
        raise TableError(" ".join(["No input is left to fit on.", *warnings[-5:], advice]))
    return varying


def categories_of(column: Column, keep: Mask) -> list[str]:
    return column.cells.labels.filter(pl.Series(keep)).drop_nulls().unique().sort().to_list()


def make_features(
    columns: list[Column], keep: Mask, limits: Limits, warnings: list[str]
) -> tuple[Feature, ...]:
    levels = [categories_of(column, keep) if column.values is None else [] for column in columns]
    widths = [len(categories) if len(categories) > 2 else 1 for categories in levels]
    widest = columns[int(np.argmax(widths))].name
    cause = f"{quote(widest)} has {max(widths):,} categories. " if max(widths) > 1 else ""
    limits.check_features(sum(widths), f"{cause}Choose fewer inputs with `features`.")
    features, start = [], 0
    for column, categories, width in zip(columns, levels, widths, strict=True):
        if len({names.fold(category).rstrip(".") for category in categories}) < len(categories):
            warnings.append(
                f"Column {quote(column.name)} has categories that look alike, "
                f"which were kept apart: {list_names(sorted(categories, key=str.casefold))}."
            )
        is_time = column.spelling.type == "timestamp"
        features.append(
            Feature(
                name=column.name,
                spelling=column.spelling,
                columns=tuple(range(start, start + width)),
                categories=tuple(categories),
                typical=float(np.median(column.floats()[keep])) if is_time else None,
            )
        )
        start += width
    return tuple(features)
