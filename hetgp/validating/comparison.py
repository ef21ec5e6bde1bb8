"""Several models scored on the same rows."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from hetgp.answers.flat import Column, Floats, with_gaps
from hetgp.description import encoding_of
from hetgp.tables import Inputs
from hetgp.tables.errors import count, quote
from hetgp.tables.values.cells import Mask
from hetgp.validating import identities, losses
from hetgp.validating.intervals import Labels, half_width
from hetgp.validating.own_rows import time_column
from hetgp_core import InputError, Model

_LEVEL = 0.95


@dataclass(frozen=True)
class Entrant:
    """A model, and the rows as it reads them."""

    core: Model
    inputs: Inputs


@dataclass(frozen=True)
class Compared:
    columns: dict[str, Column]
    warnings: list[str]


def compare(entrants: Mapping[str, Entrant]) -> Compared:
    """Only rows that have a target, and that every model can predict, are scored."""
    _check_targets(entrants)
    every = list(entrants.values())
    used: Mask = np.logical_and.reduce([_is_scored(entrant.inputs) for entrant in every])
    if not used.any():
        raise InputError("No row has both a target and a prediction from every model.")
    warnings = []
    if not used.all():
        warnings.append(
            f"Left out {count(int((~used).sum()), 'row')} with no target, or with no prediction "
            "from one of the models."
        )
    times, groups = _times(every, used), _groups(every, used)
    if times is not None and not np.ptp(times):
        warnings.append(
            "The rows are all at one time, so the intervals take their errors as independent."
        )
    scores = []
    for name, entrant in entrants.items():
        by_row, remarks = _scores(entrant)
        scores.append({key: entrant.inputs.expand(values)[used] for key, values in by_row.items()})
        if seen := int(_is_training_row(entrant)[used].sum()):
            remarks.append(f"It was fitted to {seen:,} of the rows, which flatters it.")
        warnings += (f"Model {quote(name)}: {remark}" for remark in remarks)
    changes = [own["loss"] - scores[0]["loss"] for own in scores]
    change = np.mean(changes, axis=1)
    width = np.array([0.0, *(half_width(by_row, times, groups) for by_row in changes[1:])])
    columns: dict[str, Column] = {
        "model": list(entrants),
        **{key: np.array([own[key].mean() for own in scores]) for key in scores[0]},
        "loss_change": change,
        "loss_change_lower": change - width,
        "loss_change_upper": change + width,
    }
    return Compared(columns, warnings)


@contextmanager
def naming_model(name: str) -> Iterator[None]:
    """An error in reading the rows says which model met it."""
    try:
        yield
    except InputError as error:
        error.args = (f"Model {quote(name)}: {error}",)
        raise


def _check_targets(entrants: Mapping[str, Entrant]) -> None:
    targets = {name: encoding_of(entrant.core).target for name, entrant in entrants.items()}
    first = next(iter(targets))
    for name, target in targets.items():
        if target != targets[first]:
            raise InputError(
                f"Model {quote(first)} predicts {quote(targets[first])}, and {quote(name)} "
                f"predicts {quote(target)}. Only models of one target can be compared."
            )
        if entrants[name].inputs.y is None:
            raise InputError(f"Nothing to compare with. Send the observations as {quote(target)}.")


def _is_scored(inputs: Inputs) -> Mask:
    return ~np.isnan(inputs.expand(losses.observed(inputs).y))


def _scores(entrant: Entrant) -> tuple[dict[str, Floats], list[str]]:
    """For each complete row, and warnings."""
    prediction, actual = (
        losses.predicted(entrant.core, entrant.inputs),
        losses.observed(entrant.inputs),
    )
    actual = replace(actual, y=np.where(np.isnan(actual.y), prediction.median, actual.y))
    by_row = {
        "loss": losses.losses(entrant.core, prediction, actual),
        "mae": np.abs(losses.errors(prediction.median, actual)),
        "bias": losses.errors(prediction.mean, actual),
        "coverage": (prediction.p_value(actual) >= 1 - _LEVEL).astype(np.float64),
    }
    return by_row, [*entrant.inputs.warnings, *prediction.warnings]


def _is_training_row(entrant: Entrant) -> Mask:
    core, inputs, encoding = entrant.core, entrant.inputs, encoding_of(entrant.core)
    own = identities.row_identities(encoding, core.x, core.y)
    asked = identities.row_identities(encoding, inputs.x, losses.observed(inputs).y)
    if not (encoding.time or identities.are_distinct(own)):
        return np.zeros(inputs.rows, np.bool_)
    is_own: Mask = inputs.expand(np.isin(asked, own)) == 1
    return is_own


def _times(entrants: list[Entrant], used: Mask) -> Floats | None:
    for entrant in entrants:
        encoding = encoding_of(entrant.core)
        if name := time_column(encoding):
            column = entrant.inputs.x[:, encoding.feature(name).columns[0]]
            return np.nan_to_num(entrant.inputs.expand(column)[used])
    return None


def _groups(entrants: list[Entrant], used: Mask) -> Labels | None:
    """A row with no group is a group of its own."""
    for entrant in entrants:
        encoding, inputs = encoding_of(entrant.core), entrant.inputs
        if (name := encoding.groups) is not None:
            known = with_gaps(encoding.feature(name).decode(inputs.x), inputs.complete)
            labels = inputs.unseen.get(name, known)
            return identities.of_labels([label or [row] for row, label in enumerate(labels)])[used]
    return None
