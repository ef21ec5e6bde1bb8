"""A model's columns in a new table, read as they were at fit."""

from dataclasses import replace

import numpy as np

from hetgp.tables.design.classes import as_outcomes
from hetgp.tables.design.encoding import Encoding
from hetgp.tables.design.feature import Feature
from hetgp.tables.design.matching import is_there
from hetgp.tables.design.sizes import Role, above_zero
from hetgp.tables.errors import list_names, quote
from hetgp.tables.table import Table
from hetgp.tables.values.cells import Cells
from hetgp.tables.values.column import Column
from hetgp.tables.values.times import lacks_offsets


def read_features(
    encoding: Encoding, table: Table, found: dict[str, int]
) -> tuple[list[Column], list[str]]:
    """The features' columns under their stored types, and warnings."""
    columns, warnings = [], list(table.source.notes)
    for feature in encoding.features:
        if not is_there(feature, found):
            gaps = np.full(table.rows, np.nan)
            values = None if feature.type == "category" else gaps
            columns.append(Column(feature.name, Cells.of_numbers(gaps), feature.spelling, values))
            continue
        if feature.type == "timestamp":
            column = _read_time(feature, table, found, warnings)
        else:
            column = table.read_as(found[feature.name], feature.spelling)
        column.check()
        columns.append(column)
        warnings += column.notes
        if column.spelling.unit == "%" and feature.spelling.unit != "%":
            warnings.append(str(column.remark()))
        warnings += other_unit(column, feature.unit)
    return columns, warnings


def read_target(encoding: Encoding, table: Table, position: int, warnings: list[str]) -> Column:
    known = table.overrides.applied_to(encoding.target_spelling)
    if encoding.classes:
        words = table.read_as(position, known.but(type="category"))
        column = as_outcomes(words, encoding.classes, known, table.row_numbers)
    else:
        column = table.read_as(position, known, takes_limits=True)
    column.check()
    warnings += [*column.notes, *other_unit(column, encoding.target_unit)]
    return column


def read_sizes(
    encoding: Encoding, table: Table, found: dict[str, int], warnings: list[str]
) -> dict[Role, Column]:
    """Those that the table has."""
    sizes = {}
    for role, known in encoding.sizes.items():
        if known.name in found:
            column = table.read_as(found[known.name], known.spelling)
            sizes[role] = above_zero(column, role, table.row_numbers)
            warnings += sizes[role].notes
    return sizes


def other_unit(column: Column, unit: str | None) -> list[str]:
    if not (unit and column.stated_unit and column.unit) or column.unit == unit:
        return []
    return [
        f"Column {quote(column.name)} is in {quote(column.unit)}, but was in {quote(unit)} at fit. "
        "Its values were not converted."
    ]


def _read_time(
    feature: Feature, table: Table, found: dict[str, int], warnings: list[str]
) -> Column:
    known = feature.spelling
    places = {part: found[name] for part, name in known.parts if name in found}
    if len(places) < len(known.parts) and "date" not in places:
        places = {}
    positions = list(places.values()) or [found[feature.name]]
    if known.offset is not None and (offset := table.stated_offset(positions)) is not None:
        known = known.but(offset=offset)
    if len(places) > 1:
        column = table.read_joined(feature.name, places, known, near=feature.typical or 0.0)
    else:
        column = table.read_as(positions[0], known, near=feature.typical)
    lacking = [name for part, name in known.parts if name not in found and part != "zone"]
    if lacking and "date" in places and not places.keys() - {"date", "zone"} and _are_days(column):
        warnings.append(f"The rows lack {list_names(lacking)}, so their dates stand for midnight.")
    is_stated = known.timezone or known.offset is not None or places.keys() & {"zone", "clock"}
    if known.offsets and not is_stated and lacks_offsets(column.cells):
        warnings.append(
            f"The times in {quote(column.name)} have no UTC offset and were taken as UTC. "
            "The model's training times had offsets."
        )
    if column.spelling.order_assumed and not known.order_assumed:
        warnings += replace(column, notes=(), spelling=column.spelling.but(parts=())).remarks()
    return column


def _are_days(column: Column) -> bool:
    return column.cells.has_text and not column.cells.text.str.contains(":").any()
