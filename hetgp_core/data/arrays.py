"""Turn what a caller passed into checked float arrays, or say what is wrong with it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hetgp_core.errors import InputError
from hetgp_core.numerics.linalg import Array

LARGEST = 1e150  # its square still fits a float


def as_numbers(name: str, values: ArrayLike, limit: float = np.inf, *, gaps: bool = False) -> Array:
    """With `gaps`, NaN may stand for a missing value."""
    try:
        raw = np.asarray(values)
        if raw.dtype.kind in "cmM":
            raise TypeError(f"it holds {raw.dtype}")
        array = raw.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a regular array of real numbers: {error}") from error
    usable = np.abs(np.atleast_1d(array)) < limit
    if gaps:
        usable |= np.isnan(array)
    if not usable.all():
        where = np.argwhere(~usable)[0]
        value = np.atleast_1d(array)[tuple(where)]
        advice = f"below {limit:g} in size; rescale it" if np.isfinite(value) else "finite"
        raise InputError(f"{name} is {value:g} in row {where[0] + 1}. Values must be {advice}.")
    return array


def as_inputs(
    x: ArrayLike, columns: int | None = None, limit: float = np.inf, *, gaps: bool = False
) -> Array:
    """(rows, inputs). A flat list is one input."""
    array = as_numbers("x", x, limit, gaps=gaps)
    if array.ndim < 2:
        array = array.reshape(-1, 1 if array.size or not columns else columns)
    if array.ndim > 2 or array.shape[1] == 0:
        raise InputError(f"x must have the shape (rows,) or (rows, inputs), not {array.shape}.")
    if columns is not None and array.shape[1] != columns:
        raise InputError(
            f"The model has {columns} input(s), and x has {array.shape[1]}. "
            f"Give x as a list of rows of {columns} value(s)."
        )
    return array


def as_column(name: str, values: ArrayLike, rows: int, limit: float = np.inf) -> Array:
    """One value a row; a single number stands for every row."""
    array = as_numbers(name, values, limit)
    if array.ndim == 0:
        return np.full(rows, array)
    if array.shape not in ((rows,), (rows, 1)):
        shape = f"{len(array)} values" if array.ndim == 1 else f"the shape {array.shape}"
        raise InputError(f"{name} has {shape}, and x has {rows} rows. Give one value a row.")
    return array.reshape(rows)


def as_noise_sd(values: ArrayLike, rows: int) -> Array:
    sd = as_column("known_noise_sd", values, rows, LARGEST)
    if (sd < 0).any():
        row = int(np.argmax(sd < 0))
        raise InputError(f"known_noise_sd is {sd[row]:g} in row {row + 1}. It cannot be negative.")
    return sd


def as_probability(name: str, value: float) -> float:
    if not (isinstance(value, int | float | np.floating) and 0.0 < value < 1.0):
        raise InputError(f"{name} must lie between 0 and 1, such as 0.95, not {value!r:.60}.")
    return float(value)


def column_names(x: object) -> list[str] | None:
    """Those of a pandas or Polars frame, if all are text."""
    names = list(getattr(x, "columns", ()))
    return names if names and all(isinstance(name, str) for name in names) else None


def default_names(columns: int) -> list[str]:
    return ["x"] if columns == 1 else [f"x{index}" for index in range(columns)]


def in_order(x: Any, names: Sequence[str], *, extra: bool = False) -> Any:
    """A frame's columns by a model's `names`, followed by its others if `extra`.

    Where the names say nothing of each other, the columns go by position, as an array's do.
    """
    given = column_names(x)
    if given is None or given == list(names) or set(given).isdisjoint(names):
        return x
    if lacking := [name for name in names if name not in given]:
        if list(names) == default_names(len(names)):
            return x
        raise InputError(
            f"x lacks the model's input(s) {', '.join(map(repr, lacking))}. "
            f"Its columns are {', '.join(map(repr, given))}."
        )
    return x[[*names, *(name for name in given if extra and name not in names)]]
