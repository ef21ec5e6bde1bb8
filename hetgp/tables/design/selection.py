"""Which columns of a table become a model's inputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import polars as pl

from hetgp.tables import names
from hetgp.tables.design.feature import Feature
from hetgp.tables.design.sizes import Role
from hetgp.tables.errors import TableError, list_names, quote
from hetgp.tables.options import Limits
from hetgp.tables.table import Table
from hetgp.tables.values.cells import Mask
from hetgp.tables.values.column import Column
from hetgp.tables.values.guessing import names_a_record
from hetgp.tables.values.spelling import Spelling
from hetgp.tables.values.times import lacks_offsets

_MOSTLY_DISTINCT = 0.8  # of its cells: a column with more levels than this is an id or free text
_SAMPLED_TIMES = 100
_LEFT_OUT = {
    "empty": "is empty and was left out.",
    "index": "looks like a row index and was left out. Name it in `features` to use it.",
    "text": "looks like an id or free text and was left out. "
    "To use it, set its type to category with `types`.",
}


@dataclass(frozen=True)
class InputRules:
    """How columns become inputs. The defaults are those of the paper's model."""

    coded: bool = False  # a category is one input, not one for each level
    on_missing: Literal["use", "drop"] = "drop"
    on_unseen: Literal["use", "error"] = "error"
    timezone: str | None = None
    time: str | None = None
    by: tuple[str, ...] = ()
    groups: str | None = None
    sizes: Mapping[Role, str] = field(default_factory=dict)  # the columns' names
    is_binary: bool = False  # whether the target is to be taken as two values, even if numbers
    positive: str | None = None


def key_columns(table: Table, rules: InputRules, taken: list[str | None]) -> list[Column]:
    """The columns named in `time`, `by` and `groups`. They are inputs, whatever they look like."""
    found: list[Column] = []
    for option, name in [
        *([("time", rules.time)] if rules.time else []),
        *(("by", n) for n in rules.by),
        *([("groups", rules.groups)] if rules.groups else []),
    ]:
        if option == "time" and (joined := joined_time(table, name, taken, by_clock=True)):
            joined.check()
            found.append(joined)
            continue
        position = names.find(name, table.names, f"In `{option}`,")
        column = replace(table.columns[position], is_index=False)
        if column.name in (*taken, *(key.name for key in found)):
            raise TableError(
                f"{quote(name)} has another role. Take it out of `{option}`.", column=name
            )
        if option != "time":
            column = as_key(column, table)
        elif column.spelling.type not in ("number", "timestamp"):
            column = table.read_afresh(position, "timestamp")
        column.check()
        found.append(column)
    return found


def as_key(column: Column, table: Table) -> Column:
    """As labels, whatever they look like."""
    return table.read_as(table.names.index(column.name), Spelling(type="category"))


def joined_time(
    table: Table, name: str, taken: list[str | None], *, by_clock: bool = False
) -> Column | None:
    """The time of several columns that `name` stands for, also `by_clock`: by its time of day."""
    position = names.match([name], table.names).get(name)
    for time in table.joined:
        if set(time.spelling.sources) & set(taken):
            continue
        if position is None:
            if names.fold(name) in map(names.fold, [time.name, *time.spelling.aliases]):
                return time
        elif table.names[position] in (time.name, *(_clocks(time) if by_clock else ())):
            return time
    return None


def _clocks(time: Column) -> list[str]:
    """The parts that mean little on their own, unlike an hour or a month."""
    parts = time.spelling.parts
    return [name for part, name in parts if part in ("clock", "hhmm", "hhmmss", "zone")]


def under_rules(column: Column, table: Table, rules: InputRules) -> Column:
    """On the given clock; and as a category, if its many levels or gaps alone made it text."""
    if column.spelling.parts:
        places = {part: table.names.index(name) for part, name in column.spelling.parts}
        zoned = column.spelling.but(timezone=rules.timezone)
        return table.read_joined(column.name, places, zoned) if rules.timezone else column
    kind, position = column.spelling.type, table.names.index(column.name)
    if kind == "timestamp" and rules.timezone:
        zoned = column.spelling.model_copy(update={"timezone": rules.timezone})
        return table.read_as(position, zoned, learning=True)
    if kind == "text" and rules.coded and not column.is_index:
        labels = column.cells.labels.drop_nulls()
        is_stated = position in names.match(list(table.overrides.types or ()), table.names).values()
        if labels.n_unique() <= _MOSTLY_DISTINCT * len(labels) and not is_stated:
            return table.read_as(position, Spelling(type="category"))
    return column


def offered_columns(
    table: Table, features: Sequence[str] | None, taken: list[str | None], keys: list[Column]
) -> list[Column]:
    """The columns that `features` names, or else all that have no other role; and the keys."""
    if features is None:
        apart = [*taken, *(key.name for key in keys if not key.spelling.parts)]
        listed = [column for column in table.whole_columns(apart) if column.name not in taken]
        return list({column.name: column for column in [*listed, *keys]}.values())
    chosen: dict[str, Column] = {}
    for name in features:
        column = joined_time(table, name, taken)
        column = column or table.columns[names.find(name, table.names, "The feature")]
        if column.name in taken or column.name in chosen:
            role = (
                "listed twice"
                if column.name in chosen
                else "the target or its known noise, exposure or weights"
            )
            raise TableError(f"{quote(name)} is {role}. Take it out of `features`.", column=name)
        chosen[column.name] = column
    chosen |= {key.name: key for key in keys}
    absorbed = {name for column in chosen.values() for name in _clocks(column)}
    return [column for column in chosen.values() if column.name not in absorbed]


def usable_columns(offered: list[Column], were_named: bool, warnings: list[str]) -> list[Column]:
    usable = []
    is_bare = all(column.kind in _LEFT_OUT for column in offered)
    for column in offered:
        # With no other input, a logger's record counter is all that orders the rows.
        is_wanted = were_named or (is_bare and names_a_record(column.name))
        kind = column.spelling.type if is_wanted and column.kind == "index" else column.kind
        if kind not in _LEFT_OUT:
            column.check()
            usable.append(column)
        elif were_named:
            why = _LEFT_OUT[kind].replace(" and was left out", "")
            raise TableError(f"The feature {quote(column.name)} {why}", column=column.name)
        else:
            warnings.append(f"Column {quote(column.name)} {_LEFT_OUT[kind]}")
    return usable


def varying_columns(
    columns: list[Column], keep: Mask, keys: list[str], warnings: list[str]
) -> list[Column]:
    if keep.sum() < 2:
        raise TableError(f"A fit needs at least 2 complete rows, and the table has {keep.sum()}.")
    varying = []
    for column in columns:
        if column.values is None:
            varies = len(categories_of(column, keep)) > 1
        else:
            values = column.values[keep & column.present]
            varies = len(values) > 0 and values.min() < values.max()
        if varies or column.name in keys:
            varying.append(column)
        else:
            warnings.append(f"Column {quote(column.name)} is constant and was ignored.")
    if not varying:
        advice = "The table needs a column that varies, besides the target."
        raise TableError(" ".join(["No input is left to fit on.", *warnings[-5:], advice]))
    return varying


def categories_of(column: Column, keep: Mask) -> list[str]:
    return column.cells.labels.filter(pl.Series(keep)).drop_nulls().unique().sort().to_list()


def with_span(column: Column, table: Table) -> Column:
    """With the range of its numbers, by which a model tells a code in new rows from a value."""
    if column.spelling.type != "number" or not table.finds_codes or not column.present.any():
        return column
    span = float(np.nanmin(column.floats())), float(np.nanmax(column.floats()))
    return replace(column, spelling=column.spelling.but(span=span))


def make_features(
    columns: list[Column], keep: Mask, coded: bool, limits: Limits, warnings: list[str]
) -> tuple[Feature, ...]:
    levels = [categories_of(column, keep) if column.values is None else [] for column in columns]
    widths = [len(categories) if len(categories) > 2 and not coded else 1 for categories in levels]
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
                typical=float(np.nanmedian(column.floats()[keep])) if is_time else None,
                coded=coded and column.values is None,
                unit=column.unit,
                naive=is_time
                and not (
                    column.spelling.offset or (column.spelling.parts and column.spelling.offsets)
                )
                and lacks_offsets(column.cells.take(np.flatnonzero(keep)[:_SAMPLED_TIMES])),
            )
        )
        start += width
    return tuple(features)
