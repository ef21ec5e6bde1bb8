"""Single values of a JSON request or an option, as numbers and labels."""

import math

from hetgp.tables.values.cells import number_label
from hetgp.tables.values.codes import is_usual
from hetgp.tables.values.spelling import Spelling


def plain_number(value: object) -> float | None:
    """A finite JSON number as a float; None for anything else, booleans included."""
    if type(value) is float or (type(value) is int and abs(value) < 2**63):
        return value + 0.0 if math.isfinite(value) else None
    return None


def plain_value(value: object, known: Spelling) -> float | None:
    """As `plain_number`, but None too for one that may mean missing."""
    number = plain_number(value)
    if number is None or ((known.span or known.codes) and is_usual(number)):
        return None
    is_listed = known.missing_values and number in map(as_number, known.missing_values)
    return None if is_listed else number


def as_listed(word: str) -> str | float:
    number = as_number(word)
    return word if number is None else number


def loose_label(label: str) -> str:
    number = as_number(label)
    return label.casefold() if number is None or abs(number) > 1e15 else number_label(number)


def as_number(value: object) -> float | None:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return None
    if isinstance(value, str) and "_" in value:
        return None
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None
