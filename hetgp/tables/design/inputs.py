"""Rows to predict, as the arrays that a model takes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hetgp.tables import names
from hetgp.tables.design.classes import as_outcomes
from hetgp.tables.design.encoding import Encoding
from hetgp.tables.design.feature import UNSEEN
from hetgp.tables.design.matching import find_columns, without_skipped
from hetgp.tables.design.new_rows import read_features, read_sizes, read_target
from hetgp.tables.design.plain_json import from_plain_json
from hetgp.tables.errors import CellError, TableError, count, list_names, list_rows, quote
from hetgp.tables.files import json_tables
from hetgp.tables.options import DEFAULT_LIMITS, NO_OPTIONS, Limits, ReadOptions
from hetgp.tables.table import Source, Table
from hetgp.tables.values.cells import MISSING, Floats, Integers, Mask, Sides
from hetgp.tables.values.column import Column, locate
from hetgp.tables.values.reading import read_column
from hetgp.tables.values.spelling import Hints, Spelling

KnownNoise = str | float | Sequence[float | None] | None


@dataclass(frozen=True)
class Inputs:
    """`x`, `y`, `known_noise_sd` and `sizes` hold the complete rows only."""

    x: Floats
    complete: Mask
    row_numbers: Integers
    y: Floats | None = None
    known_noise_sd: Floats | None = None
    warnings: tuple[str, ...] = ()
    kept: dict[str, list[Any]] = field(default_factory=dict)  # columns to hand back as they came
    unseen: dict[str, list[str | None]] = field(default_factory=dict)  # categories with new levels
    censored: Sides | None = None  # of y
    sizes: dict[str, Floats] = field(default_factory=dict)  # the exposure and the weights

    @classmethod
    def of(cls, x: Floats, y: Floats | None = None) -> Self:
        """Rows that are encoded already, and complete."""
        return cls(x, np.ones(len(x), np.bool_), np.arange(1, len(x) + 1), y)

    @property
    def rows(self) -> int:
        return len(self.complete)

    def sizes_for(self, encoding: Encoding) -> dict[str, Any]:
        """As keywords of the core. A row's weight is 1 unless it is given, but not its exposure."""
        if "exposure" in encoding.sizes and "exposure" not in self.sizes:
            raise lacking_exposure(encoding)
        return self.sizes

    def expand(self, values: ArrayLike) -> Floats:
        """One result for each complete row, put back in its place with NaN in the others."""
        results = np.asarray(values, dtype=np.float64)
        if len(self.x) == self.rows:
            return results
        expanded = np.full((self.rows, *results.shape[1:]), np.nan)
        expanded[self.complete] = results
        return expanded


def lacking_exposure(encoding: Encoding) -> TableError:
    name = encoding.sizes["exposure"].name
    return TableError(
        f"The data lacks the model's exposure, {quote(name)}, to which {quote(encoding.target)} is "
        "proportional. Add that column; with 1, a prediction is a rate.",
        column=name,
    )


def encode_json(
    encoding: Encoding,
    *,
    x: Any = None,
    data: Any = None,
    y: Any = None,
    known_noise_sd: KnownNoise = None,
    keep: Sequence[str] = (),
    options: ReadOptions = NO_OPTIONS,
    limits: Limits = DEFAULT_LIMITS,
) -> Inputs:
    if (x is None) == (data is None):
        raise TableError("Give the rows in exactly one of `x` and `data`.")
    may_be_plain = known_noise_sd is None and not keep and not options.missing_values
    if may_be_plain and (plain := from_plain_json(encoding, x, data, y, limits)):
        return Inputs.of(*plain)
    limits = limits.for_prediction()
    if data is None:
        table = json_tables.from_arrays(x, None, options, limits)
    else:
        table = json_tables.from_data(data, options, limits, Source(format="json"))
    return encode(encoding, table, y=y, known_noise_sd=known_noise_sd, keep=keep)


def encode(
    encoding: Encoding,
    table: Table,
    *,
    y: Any = None,
    known_noise_sd: KnownNoise = None,
    keep: Sequence[str] = (),
) -> Inputs:
    table = without_skipped(encoding, table)
    found = find_columns(encoding, table)
    columns, warnings = read_features(encoding, table, found)
    target = None
    if y is not None and encoding.classes:
        known = table.overrides.applied_to(encoding.target_spelling)
        words = read_list(y, "y", table, known.but(type="category"))
        target = as_outcomes(words, encoding.classes, known, table.row_numbers)
        warnings += target.notes
    elif y is not None:
        target = read_list(y, "y", table, encoding.target_spelling, takes_limits=True)
        warnings += target.notes
    elif encoding.target in found:
        target = read_target(encoding, table, found[encoding.target], warnings)
    noise = read_known_noise(encoding, table, found, known_noise_sd)
    sizes = read_sizes(encoding, table, found, warnings)
    needed = [*needed_columns(encoding, columns), *filter(None, [noise, sizes.get("exposure")])]
    complete, gaps = find_gaps(needed, table)
    if gaps:
        warnings.append(f"No prediction for {gaps}.")
    # A series says for itself what it assumed of a missing regressor.
    named = zip(encoding.feature_names, columns, strict=True)
    own = [column for name, column in named if name != encoding.groups]
    if encoding.time is None and (used := find_gaps(own, table, among=complete)[1]):
        warnings.append(f"The bands allow for the gaps in {used}.")
    x = design_matrix(encoding, columns, table.row_numbers, complete)
    return Inputs(
        x,
        complete,
        table.row_numbers,
        target.floats()[complete] if target else None,
        noise.floats()[complete] if noise else None,
        unseen=_unseen(encoding, columns, x, complete, warnings),
        warnings=tuple(warnings),
        kept=dict(_kept(name, encoding, table, columns) for name in keep),
        censored=target.censored(complete) if target else None,
        sizes={role: np.nan_to_num(c.floats()[complete], nan=1.0) for role, c in sizes.items()},
    )


def _kept(
    name: str, encoding: Encoding, table: Table, columns: Sequence[Column]
) -> tuple[str, list[Any]]:
    """A column as it came. A joined time came as no one column, and is given as it was read."""
    if not names.match([name], table.names):
        for feature, column in zip(encoding.features, columns, strict=True):
            called = map(names.fold, [feature.name, *feature.aliases])
            if feature.spelling.parts and names.fold(name) in called:
                return name, [column.value(row) for row in range(table.rows)]
    return table.as_sent(name)


def needed_columns(encoding: Encoding, columns: Sequence[Column]) -> list[Column]:
    """Of the features' columns, those without which a row cannot be used."""
    pairs = zip(encoding.feature_names, columns, strict=True)
    if encoding.on_missing == "use":
        return [column for name, column in pairs if name in encoding.keys]
    return [column for name, column in pairs if name != encoding.groups]


def _unseen(
    encoding: Encoding, columns: Sequence[Column], x: Floats, complete: Mask, warnings: list[str]
) -> dict[str, list[str | None]]:
    """The labels of each category that has a level the fit never saw. It adds a warning too."""
    found = {}
    for feature, column in zip(encoding.features, columns, strict=True):
        if feature.coded and (is_new := x[:, feature.columns[0]] == UNSEEN).any():
            labels = column.cells.labels
            new = labels.gather(np.flatnonzero(complete)[is_new]).unique(maintain_order=True)
            found[feature.name] = labels.to_list()
            if feature.name == encoding.groups:
                continue
            warnings.append(
                f"Column {quote(feature.name)} has categories that the fit never saw: "
                f"{list_names(new.to_list())}. The bands of {count(int(is_new.sum()), 'row')} "
                "allow for that."
            )
    return found


def read_known_noise(
    encoding: Encoding, table: Table, found: dict[str, int], given: KnownNoise
) -> Column | None:
    if given is None and encoding.known_noise in found:
        position = found[str(encoding.known_noise)]
    elif isinstance(given, str):
        position = names.find(given, table.names, "The known noise")
    else:
        return None if given is None else noise_from_values(given, table)
    return check_noise(table.read_as(position, encoding.known_noise_spelling), table)


def noise_from_values(given: float | Sequence[float | None], table: Table) -> Column:
    values = list(given) if isinstance(given, Sequence | np.ndarray) else [given] * table.rows
    return check_noise(read_list(values, "known_noise_sd", table, Spelling()), table)


def check_noise(column: Column, table: Table) -> Column:
    negative = column.floats() < 0
    if negative.any():
        fault = CellError(int(negative.argmax()), "is negative. A standard deviation cannot be.")
        raise locate(fault, column.name, column.cells, table.row_numbers)
    return column


def read_list(
    values: Any, name: str, table: Table, spelling: Spelling, *, takes_limits: bool = False
) -> Column:
    cells = json_tables.to_cells(name, json_tables.as_list(values, name, table.rows))
    hints = Hints(decimal=table.overrides.decimal)
    cells, known = cells.without(MISSING), table.overrides.applied_to(spelling)
    return read_column(
        name, cells, known, hints, table.row_numbers, learning=False, takes_limits=takes_limits
    )


def find_gaps(
    columns: Sequence[Column], table: Table, among: Mask | bool = True
) -> tuple[Mask, str | None]:
    """Which rows are complete, and a phrase about those `among` them that are not."""
    holes = {column.name: among & ~column.present for column in columns}
    complete: Mask = ~np.logical_or.reduce([np.zeros(table.rows, np.bool_), *holes.values()])
    if complete.all():
        return complete, None
    holed = [name for name, lacks in holes.items() if lacks.any()]
    rows = table.row_numbers[~complete]
    return complete, (
        f"{count(len(rows), 'row')} with a missing value in {list_names(holed)} ({list_rows(rows)})"
    )


def design_matrix(
    encoding: Encoding, columns: Sequence[Column], rows: Integers, keep: Mask
) -> Floats:
    x = np.empty((int(keep.sum()), encoding.width))
    for feature, column in zip(encoding.features, columns, strict=True):
        takes_unseen = encoding.on_unseen == "use" or feature.name == encoding.groups
        x[:, list(feature.columns)] = feature.encode(column, rows, keep, takes_unseen=takes_unseen)
    return x
