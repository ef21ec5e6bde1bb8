"""From a table to what a model is fitted on, or updated with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from hetgp.tables import names
from hetgp.tables.design import inputs, new_rows, selection
from hetgp.tables.design.encoding import Encoding
from hetgp.tables.design.inputs import KnownNoise
from hetgp.tables.design.matching import find_columns, without_skipped
from hetgp.tables.design.selection import InputRules
from hetgp.tables.errors import TableError, count, list_names, quote
from hetgp.tables.options import DEFAULT_LIMITS, Limits
from hetgp.tables.table import Table
from hetgp.tables.values.cells import Floats, Integers, Mask, Sides, to_floats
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
    planned: Floats | None = None  # of a series: rows of x after its last observation

    @property
    def input_names(self) -> list[str]:
        return self.encoding.input_names


@dataclass(frozen=True)
class Chosen:
    """The columns of a fit, as they were read. Which rows they give depends on the rules."""

    table: Table
    rules: InputRules  # with `time` and `by` spelled as their columns are
    inputs: list[Column]
    y: Column
    noise: Column | None
    noise_name: str | None
    offered: tuple[str, ...]
    warnings: tuple[str, ...]

    def as_series(self, time: str, by: Sequence[str] = ()) -> Self:
        """With inputs that were found to place the rows in a series. No cell is read again."""
        rules = replace(self.rules, time=time, by=(*self.rules.by, *by))
        labelled = [selection.as_key(c, self.table) if c.name in by else c for c in self.inputs]
        return replace(self, rules=rules, inputs=labelled)

    def training_data(self, limits: Limits) -> TrainingData:
        table, rules, y, noise = self.table, self.rules, self.y, self.noise
        keys, warnings = [*filter(None, [rules.time]), *rules.by], list(self.warnings)
        # A constant column goes first, so that its gaps cost no rows; dropping rows may make more.
        columns = selection.varying_columns(self.inputs, y.present, keys, warnings)
        needed = [c for c in columns if rules.on_missing == "drop" or c.name in keys]
        named = {column.name: column for column in columns}
        planned = _planned_rows([named[key] for key in keys] if rules.time else [], y, is_fit=True)
        keep = _complete_rows([*needed, y, *filter(None, [noise])], table, planned, warnings)
        columns = selection.varying_columns(columns, keep, keys, warnings)
        if used := inputs.find_gaps(columns, table, among=keep)[1]:
            warnings.append(f"Used {used}. To leave such rows out, set `on_missing` to drop.")
        warnings += (remark for column in [*columns, y] for remark in column.remarks())
        warnings += noise.notes if noise else ()
        *columns, y = (selection.with_span(column, table) for column in [*columns, y])
        skipped = table.source.skipped
        encoding = Encoding(
            version=1,
            features=selection.make_features(
                columns, keep | planned, rules.coded, limits, warnings
            ),
            target=y.name,
            target_spelling=y.spelling,
            known_noise=self.noise_name,
            known_noise_spelling=noise.spelling if noise else Spelling(),
            offered=self.offered,
            target_unit=y.unit,
            skip_after_header=table.source.skip_after_header or 0,
            skipped=tuple(dict(zip(table.names, row, strict=True)) for row in skipped),
            table_columns=tuple(table.names),
            on_missing=rules.on_missing,
            on_unseen=rules.on_unseen,
            time=rules.time,
            by=rules.by,
            table=table.source.table,
        )
        return _assemble(encoding, table, columns, y, noise, keep, planned, warnings)


def choose_columns(
    table: Table,
    target: str | None,
    features: Sequence[str] | None,
    known_noise_sd: KnownNoise,
    rules: InputRules,
) -> Chosen:
    warnings = list(table.source.notes)
    y = _as_numbers(table, _find_target(table, target, warnings), "The target", takes_limits=True)
    noise, noise_name = _known_noise(table, known_noise_sd, y)
    taken = [y.name, noise_name]
    keys = selection.key_columns(table, rules, taken)
    offered = selection.offered_columns(table, features, taken, keys)
    offered = [selection.under_rules(column, table, rules) for column in offered]
    columns = selection.usable_columns(offered, features is not None, warnings)
    by = tuple(key.name for key in keys[bool(rules.time) :])
    rules = replace(rules, time=keys[0].name if rules.time else None, by=by)
    written = tuple(dict.fromkeys(n for c in offered for n in c.spelling.sources or [c.name]))
    return Chosen(table, rules, columns, y, noise, noise_name, written, tuple(warnings))


def training_data(
    table: Table,
    target: str | None = None,
    features: Sequence[str] | None = None,
    known_noise_sd: KnownNoise = None,
    limits: Limits = DEFAULT_LIMITS,
    rules: InputRules | None = None,
) -> TrainingData:
    chosen = choose_columns(table, target, features, known_noise_sd, rules or InputRules())
    return chosen.training_data(limits)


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
    named = dict(zip(encoding.feature_names, columns, strict=True))
    planned = _planned_rows([named[key] for key in encoding.keys], y, is_fit=False)
    keep = _complete_rows([*needed, y, *filter(None, [noise])], table, planned, warnings)
    features, width = [], encoding.width
    for feature, column in zip(encoding.features, columns, strict=True):
        labels = (
            selection.categories_of(column, keep | planned) if feature.type == "category" else []
        )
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
    return _assemble(extended, table, columns, y, noise, keep, planned, warnings)


def _assemble(
    encoding: Encoding,
    table: Table,
    columns: list[Column],
    y: Column,
    noise: Column | None,
    keep: Mask,
    planned: Mask,
    warnings: list[str],
) -> TrainingData:
    if (censored := y.censored(keep)) is not None:
        warnings.append(
            f"Column {quote(y.name)} gives only a limit in "
            f"{count(int(np.count_nonzero(censored)), 'row')}. Such values were taken as censored: "
            "known only to lie beyond the limit."
        )

    def encoded(rows: Mask) -> Floats:
        return inputs.design_matrix(encoding.features, columns, table.row_numbers, rows)

    return TrainingData(
        encoded(keep),
        y.floats()[keep],
        noise.floats()[keep] if noise else None,
        table.row_numbers[keep],
        encoding,
        tuple(warnings),
        censored,
        encoded(planned) if planned.any() else None,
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


def _planned_rows(keys: list[Column], y: Column, *, is_fit: bool) -> Mask:
    """Rows with no target, after the last observation of their series. `keys` start with the time.

    A series with no observation here has no plan at fit. At update, the model may hold some.
    """
    if not keys or y.present.all():
        return np.zeros(len(y.present), np.bool_)
    time, *by = keys
    labels = pl.DataFrame({str(i): column.cells.labels for i, column in enumerate(by)})
    seen = pl.Series("seen", np.where(y.present, time.floats(), np.nan), nan_to_null=True)
    newest = pl.col("seen").max().over(labels.columns) if by else pl.col("seen").max()
    last = to_floats(pl.DataFrame([seen, *labels]).with_columns(newest)["seen"])
    is_later = (time.floats() > last) | (np.isnan(last) & (not is_fit))
    planned: Mask = ~y.present & is_later & np.logical_and.reduce([key.present for key in keys])
    return planned


def _complete_rows(columns: list[Column], table: Table, planned: Mask, warnings: list[str]) -> Mask:
    keep, gaps = inputs.find_gaps(columns, table, among=~planned)
    keep &= ~planned
    if not (keep | planned).any():
        raise TableError(f"No row is complete: there are {gaps}.")
    if gaps:
        warnings.append(f"Dropped {gaps}.")
    return keep
