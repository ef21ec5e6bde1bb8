"""A plan: the regressors' values at future times, and which of its rows a forecast cannot use."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from hetgp import tables
from hetgp.answers.flat import Floats
from hetgp.tables import Encoding, Feature, Inputs, Table
from hetgp.tables.errors import count, list_names, list_rows, quote


def read_plan(encoding: Encoding, table: Table) -> Inputs:
    """A row that lacks a `by` column is for all its values."""
    regressors = [f for f in encoding.features if f.name not in encoding.keys]
    plan = tables.encode(encoding.replace(by=(), on_missing="use"), table)
    # A row of a new series is not answered with a wider band, as in `predict`: it is not used.
    of_new_series = tuple(f"Column {quote(name)} has categories that" for name in encoding.by)
    notes = [text for text in plan.warnings if not text.startswith(of_new_series)]
    if np.isnan(plan.x[:, [column for f in regressors for column in f.columns]]).all():
        names = list_names([feature.name for feature in regressors])
        cause = f"it has no value of {names}" if regressors else "the model has no regressors"
        notes.append(f"The plan changes nothing: {cause}.")
    return Inputs(plan.x, plan.complete, plan.row_numbers, warnings=tuple(notes))


def unknown_series(
    plan: Inputs, by: Sequence[Feature], keys: Floats, held: Mapping[int, float]
) -> list[str]:
    """`keys` has the codes of the series that `held` picks. Rows for the others are passed over."""
    columns = [feature.columns[0] for feature in by]
    codes, unused = plan.x[:, columns], np.zeros(len(plan.x), dtype=bool)
    stated = ~np.isnan(codes)
    for pattern in np.unique(stated, axis=0) if by else ():
        rows = (stated == pattern).all(axis=1)
        known = set(map(tuple, keys[:, pattern].tolist()))
        unused[rows] = [tuple(key) not in known for key in codes[rows][:, pattern].tolist()]
    for place, column in enumerate(columns):
        if column in held:
            unused &= ~stated[:, place] | (codes[:, place] == held[column])
    return _not_used(plan, unused, "The model does not have the series of")


def unknown_times(plan: Inputs, axis: Feature, due: Floats, start: float, end: float) -> list[str]:
    """A plan may well begin before the forecast, or go on after it."""
    times = plan.x[:, axis.columns[0]]
    unused = ~np.isin(times, due)
    if not unused.all():
        unused &= (times > start) & (times < end)
    return _not_used(plan, unused, "The forecast has no step at the time of")


def _not_used(plan: Inputs, unused: NDArray[np.bool_], cause: str) -> list[str]:
    if not len(rows := plan.row_numbers[plan.complete][unused]):
        return []
    which = f"{count(len(rows), 'row')} of the plan ({list_rows(rows)})"
    return [f"{cause} {which}. Such rows were not used."]
