"""What the reader raises, and the phrases its messages share."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hetgp_core import InputError


class TableError(InputError):
    """The data cannot be used as sent. The message names the cause and what to change."""

    def __init__(self, message: str, *, column: str | None = None, row: int | None = None) -> None:
        super().__init__(message)
        self.column = column
        self.row = row


class TooLargeError(TableError):
    """The data is past a limit on its size."""


class CellError(Exception):
    """A fault in one cell, raised by code that knows its position but not its column or row.

    `faulty` marks every cell with this fault. An ambiguity has none: no cell is wrong.
    """

    def __init__(
        self, position: int, complaint: str, faulty: NDArray[np.bool_] | None = None
    ) -> None:
        super().__init__(complaint)
        self.position = position
        self.faulty = faulty


def refuse_first(faulty: NDArray[np.bool_], complaint: str) -> None:
    if faulty.any():
        raise CellError(int(faulty.argmax()), complaint, faulty)


def quote(value: object, limit: int = 60) -> str:
    """A user's value, short and printable."""
    text = str(value)
    return repr(text if len(text) <= limit else text[:limit] + "...")


def list_names(names: Sequence[str], limit: int = 12) -> str:
    more = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(quote(name) for name in names[:limit]) + more


def list_rows(rows: NDArray[np.int64], limit: int = 5) -> str:
    shown = ", ".join(str(row) for row in rows[:limit])
    return f"{'row' if len(rows) == 1 else 'rows'} {shown}{', ...' if len(rows) > limit else ''}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
