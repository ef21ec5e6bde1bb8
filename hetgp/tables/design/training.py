"""From a table to what a model is fitted on, or updated with."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import polars as pl

from hetgp.tables import names
from hetgp.tables.design import inputs, new_rows, selection
from hetgp.tables.design.classes import Classes
from hetgp.tables.design.encoding import Encoding
from hetgp.tables.design.inputs import KnownNoise
from hetgp.tables.design.matching import find_columns, without_skipped
from hetgp.tables.design.selection import InputRules
from hetgp.tables.design.sizes import SizeColumn, Sizes, above_zero
from hetgp.tables.design.target import as_numbers, find_target, known_noise, read_target
from hetgp.tables.errors import TableError, count, list_names, quote
from hetgp.tables.options import DEFAULT_LIMITS, Limits
from hetgp.tables.table import Table
from hetgp.tables.values.cells import Floats, Integers, Mask, Sides, to_floats
from hetgp.tables.values.column import Column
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
    sizes: dict[str, Floats] = field(default_factory=dict)  # the exposure and the weights

    @property
    def input_names(self) -> list[str]:
        return self.encoding.input_names


@dataclass(frozen=True)
class Chosen:
    """The columns of a fit, as they were read. Which rows they give depends on the rules."""

    table: Table
    rules: InputRules  # with `time`, `by` and `groups` spelled as their columns are
    inputs: list[Column]
    y: Column
    noise: Column | None
    noise_name: str | None
    sizes: Sizes
    classes: Classes | None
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
        fixed = [*keys, *filter(None, [rules.groups])]
        columns = selection.varying_columns(self.inputs, y.present, fixed, warnings)
        needed = [c for c in columns if rules.on_missing == "drop" or c.name in keys]
        needed = [c for c in needed if c.name != rules.groups]
        beside = [*filter(None, [noise]), *self.sizes.values()]
        named = {column.name: column for column in columns}
        planned = _planned_rows([named[key] for key in keys] if rules.time else [], y, is_fit=True)
        keep = _complete_rows([*needed, y, *beside], table, planned, warnings)
        columns = selection.varying_columns(columns, keep, fixed, warnings)
        if used := inputs.find_gaps(columns, table, among=keep)[1]:
            warnings.append(f"Used {used}. To leave such rows out, set `on_missing` to drop.")
        warnings += (remark for column in [*columns, y] for remark in column.remarks())
        warnings += (note for column in beside for note in column.notes)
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
            delimiter=table.source.delimiter if len(table.names) > 1 else None,
            classes=self.classes,
            sizes={r: SizeColumn(name=c.name, spelling=c.spelling) for r, c in self.sizes.items()},
            groups=rules.groups,
        )
        return _assemble(encoding, table, columns, y, noise, self.sizes, keep, planned, warnings)


def choose_columns(
    table: Table,
    target: str | None,
    features: Sequence[str] | None,
    known_noise_sd: KnownNoise,
    rules: InputRules,
) -> Chosen:
    warnings = list(table.source.notes)
    y, classes = read_target(table, find_target(table, target, warnings), rules, warnings)
    noise, noise_name = known_noise(table, known_noise_sd, y)
    taken, sizes = [y.name, noise_name], {}
    for role, name in rules.sizes.items():
        position = names.find(name, table.names, f"In `{role}`,")
        if table.names[position] in taken:
            raise TableError(f"{quote(name)} has another role, and cannot be the `{role}` too.")
        column = as_numbers(table, position, f"The column of `{role}`")
        sizes[role] = above_zero(column, role, table.row_numbers)
        taken.append(column.name)
    keys = selection.key_columns(table, rules, taken)
    offered = selection.offered_columns(table, features, taken, keys)
    offered = [selection.under_rules(column, table, rules) for column in offered]
    columns = selection.usable_columns(offered, features is not None, warnings)
    spelled = [key.name for key in keys]
    groups, time = rules.groups and spelled.pop(), rules.time and spelled.pop(0)
    rules = replace(rules, time=time, by=tuple(spelled), groups=groups)
    written = tuple(dict.fromkeys(n for c in offered for n in c.spelling.sources or [c.name]))
    return Chosen(
        table, rules, columns, y, noise, noise_name, sizes, classes, written, tuple(warnings)
    )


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
    sizes = new_rows.read_sizes(encoding, table, found, warnings)
    if "exposure" in encoding.sizes and "exposure" not in sizes:
        raise inputs.lacking_exposure(encoding)
    if "weights" in encoding.sizes and "weights" not in sizes:
        warnings.append(
            f"The new rows lack {quote(encoding.sizes['weights'].name)}: each weighs 1."
        )
    if encoding.groups and encoding.groups not in found:
        warnings.append(f"The new rows lack {quote(encoding.groups)}: each is a group of its own.")
    needed = [*inputs.needed_columns(encoding, columns), *sizes.values()]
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
            if feature.name != encoding.groups:
                warnings.append(
                    f"Column {quote(feature.name)} has new categories: {list_names(new)}."
                )
            feature = feature.replace(
                columns=(*feature.columns, *range(width, width + added)),
                categories=feature.categories + new,
            )
            width += added
        features.append(feature)
    extended = encoding.replace(features=tuple(features))
    return _assemble(extended, table, columns, y, noise, sizes, keep, planned, warnings)


def _assemble(
    encoding: Encoding,
    table: Table,
    columns: list[Column],
    y: Column,
    noise: Column | None,
    sizes: Sizes,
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
        return inputs.design_matrix(encoding, columns, table.row_numbers, rows)

    return TrainingData(
        encoded(keep),
        y.floats()[keep],
        noise.floats()[keep] if noise else None,
        table.row_numbers[keep],
        encoding,
        tuple(warnings),
        censored,
        encoded(planned) if planned.any() else None,
        {role: column.floats()[keep] for role, column in sizes.items()},
    )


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
