"""From a table to what a model is fitted on, or updated with."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hetgp.tables import names
from hetgp.tables.design import inputs, new_rows, selection
from hetgp.tables.design.encoding import Encoding
from hetgp.tables.design.inputs import KnownNoise
from hetgp.tables.design.matching import find_columns, without_skipped
from hetgp.tables.design.selection import InputRules
from hetgp.tables.errors import TableError, count, list_names, quote
from hetgp.tables.options import DEFAULT_LIMITS, Limits
from hetgp.tables.table import Table
from hetgp.tables.values.cells import Floats, Integers, Mask, Sides
from hetgp.tables.values.column import Column
from hetgp.tables.values.numerals import looks_like_number, split_limits
from hetgp.tables.values.reading import WAY_ON
from hetgp.tables.values.spelling import Spelling


@dataclass(frozen=True)
class TrainingData:
    x: Floats
    y: Floats
    known_noise_sd: Floats | None
    row_numbers: Integers
    encoding: Encoding
    warnings: tuple[str, ...]
    censored: Sides | None = None

    @property
    def input_names(self) -> list[str]:
        return self.encoding.input_names


def training_data(
    table: Table,
    target: str | None = None,
    features: Sequence[str] | None = None,
    known_noise_sd: KnownNoise = None,
    limits: Limits = DEFAULT_LIMITS,
    rules: InputRules | None = None,
) -> TrainingData:
    rules = rules or InputRules()
    warnings = list(table.source.notes)
    y = _as_numbers(table, _find_target(table, target, warnings), "The target", takes_limits=True)
    noise, noise_name = _known_noise(table, known_noise_sd, y)
    taken = [y.name, noise_name]
    keys = {column.name: column for column in selection.key_columns(table, rules, taken)}
    offered = selection.offered_columns(table, features, taken, list(keys.values()))
    offered = [selection.under_rules(column, table, rules) for column in offered]
    columns = selection.usable_columns(offered, features is not None, warnings)
    # A constant column goes first, so that its gaps cost no rows; dropping rows may make more.
    columns = selection.varying_columns(columns, y.present, list(keys), warnings)
    needed = [column for column in columns if rules.on_missing == "drop" or column.name in keys]
    keep = _complete_rows([*needed, y, noise] if noise else [*needed, y], table, warnings)
    columns = selection.varying_columns(columns, keep, list(keys), warnings)
    if used := inputs.find_gaps(columns, table, among=keep)[1]:
        warnings.append(f"Used {used}. To leave such rows out, set `on_missing` to drop.")
    warnings += (remark for column in [*columns, y] for remark in column.remarks())
    warnings += noise.notes if noise else ()
    *columns, y = (selection.with_span(column, table) for column in [*columns, y])
    encoding = Encoding(
        version=1,
        features=selection.make_features(columns, keep, rules.coded, limits, warnings),
        target=y.name,
        target_spelling=y.spelling,
        known_noise=noise_name,
        known_noise_spelling=noise.spelling if noise else Spelling(),
        offered=tuple(dict.fromkeys(n for c in offered for n in c.spelling.sources or [c.name])),
        target_unit=y.unit,
        skip_after_header=table.source.skip_after_header or 0,
        skipped=tuple(dict(zip(table.names, row, strict=True)) for row in table.source.skipped),
        table_columns=tuple(table.names),
        on_missing=rules.on_missing,
        on_unseen=rules.on_unseen,
        time=next(iter(keys)) if rules.time else None,
        by=tuple(keys)[bool(rules.time) :],
    )
    return _assemble(encoding, table, columns, y, noise, keep, warnings)


def update_data(
    encoding: Encoding,
    table: Table,
    known_noise_sd: KnownNoise = None,
    limits: Limits = DEFAULT_LIMITS,
) -> TrainingData:
    """New rows for a fitted model. New categories come after all the existing ones."""
    table = without_skipped(encoding, table)
    found = find_columns(encoding, table)
    if encoding.target not in found:
        raise TableError(
            f"The new rows lack the target {quote(encoding.target)}.", column=encoding.target
        )
    columns, warnings = new_rows.read_features(encoding, table, found)
    y = new_rows.read_target(encoding, table, found[encoding.target], warnings)
    noise = inputs.read_known_noise(encoding, table, found, known_noise_sd)
    if noise is None and encoding.known_noise:
        warnings.append(
            f"The new rows lack {quote(encoding.known_noise)}: no known noise is added."
        )
    needed = inputs.needed_columns(encoding, columns)
    keep = _complete_rows([*needed, y, noise] if noise else [*needed, y], table, warnings)
    features, width = [], encoding.width
    for feature, column in zip(encoding.features, columns, strict=True):
        labels = selection.categories_of(column, keep) if feature.type == "category" else []
        if new := tuple(label for label in labels if feature.code(label) is None):
            added = 0 if feature.coded else len(new)
            limits.check_features(width + added, f"{quote(feature.name)} has new categories.")
            warnings.append(f"Column {quote(feature.name)} has new categories: {list_names(new)}.")
            feature = feature.replace(
                columns=(*feature.columns, *range(width, width + added)),
                categories=feature.categories + new,
            )
            width += added
        features.append(feature)
    extended = encoding.replace(features=tuple(features))
    return _assemble(extended, table, columns, y, noise, keep, warnings)


def _assemble(
    encoding: Encoding,
    table: Table,
    columns: list[Column],
    y: Column,
    noise: Column | None,
    keep: Mask,
    warnings: list[str],
) -> TrainingData:
    if (censored := y.censored(keep)) is not None:
        warnings.append(
            f"Column {quote(y.name)} gives only a limit in "
            f"{count(int(np.count_nonzero(censored)), 'row')}. Such values were taken as censored: "
            "known only to lie beyond the limit."
        )
    return TrainingData(
        inputs.design_matrix(encoding.features, columns, table.row_numbers, keep),
        y.floats()[keep],
        noise.floats()[keep] if noise else None,
        table.row_numbers[keep],
        encoding,
        tuple(warnings),
        censored,
    )


def _find_target(table: Table, target: str | None, warnings: list[str]) -> int:
    if target is not None:
        return names.find(target, table.names, "The target")
    if found := names.match(["y"], table.names):
        return found["y"]
    if table.source.format == "arrays":
        raise TableError("`y` is missing. Give one value for each row of `x`.")
    if table.source.header:
        raise TableError(f"Set `target` to the column to predict: {list_names(table.names)}.")
    warnings.append(f"The last column, {quote(table.names[-1])}, was taken as the target.")
    return len(table.names) - 1


def _as_numbers(table: Table, position: int, role: str, *, takes_limits: bool = False) -> Column:
    column = guessed = table.columns[position]
    is_number = guessed.spelling.type == "number"
    has_limits = takes_limits and split_limits(table.cells[position])[1] is not None
    if has_limits or not is_number:
        column = table.read_afresh(position, "number", takes_limits=takes_limits)
    if column.problem and not is_number:
        advice = (
            f" {WAY_ON}"
            if any(map(looks_like_number, guessed.cells.labels.drop_nulls().head(100)))
            else ""
        )
        raise TableError(
            f"{role} must hold numbers. {str(column.problem).partition(' Correct')[0]}{advice}",
            column=column.name,
            row=column.problem.row,
        )
    if column.sides is not None and not (column.present & (column.sides == 0)).any():
        raise TableError(
            f"{role} must hold numbers, and {quote(column.name)} has only limits such as <0.05.",
            column=column.name,
        )
    column.check()
    if not column.present.any():
        raise TableError(f"{role} {quote(column.name)} has no values.", column=column.name)
    return column


def _known_noise(table: Table, given: KnownNoise, y: Column) -> tuple[Column | None, str | None]:
    if given is None:
        return None, None
    if not isinstance(given, str):
        return inputs.noise_from_values(given, table), None
    column = _as_numbers(
        table, names.find(given, table.names, "The known noise"), "The known noise"
    )
    if column.name == y.name:
        raise TableError(f"{quote(y.name)} cannot be both the target and its known noise.")
    return inputs.check_noise(column, table), column.name


def _complete_rows(columns: list[Column], table: Table, warnings: list[str]) -> Mask:
    keep, gaps = inputs.find_gaps(columns, table)
    if not keep.any():
        raise TableError(f"No row is complete: there are {gaps}.")
    if gaps:
        warnings.append(f"Dropped {gaps}.")
    return keep
