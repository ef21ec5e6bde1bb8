"""A fit's target, and the other columns that must hold numbers."""

from hetgp.tables import names
from hetgp.tables.design import inputs
from hetgp.tables.design.classes import Classes, as_outcomes, in_order, two_values
from hetgp.tables.design.inputs import KnownNoise
from hetgp.tables.design.selection import InputRules
from hetgp.tables.errors import TableError, list_names, quote
from hetgp.tables.table import Table
from hetgp.tables.values.column import Column
from hetgp.tables.values.numerals import looks_like_number, split_limits
from hetgp.tables.values.reading import WAY_ON


def find_target(table: Table, target: str | None, warnings: list[str]) -> int:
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


def read_target(
    table: Table, position: int, rules: InputRules, warnings: list[str]
) -> tuple[Column, Classes | None]:
    column = table.columns[position]
    if (values := two_values(column, is_asked_for=rules.is_binary)) is None:
        return as_numbers(table, position, "The target", takes_limits=True), None
    classes, notes = in_order(values, column, rules.positive)
    warnings += notes
    return as_outcomes(column, classes, column.spelling, table.row_numbers), classes


def as_numbers(table: Table, position: int, role: str, *, takes_limits: bool = False) -> Column:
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


def known_noise(table: Table, given: KnownNoise, y: Column) -> tuple[Column | None, str | None]:
    if given is None:
        return None, None
    if not isinstance(given, str):
        return inputs.noise_from_values(given, table), None
    column = as_numbers(table, names.find(given, table.names, "The known noise"), "The known noise")
    if column.name == y.name:
        raise TableError(f"{quote(y.name)} cannot be both the target and its known noise.")
    return inputs.check_noise(column, table), column.name
