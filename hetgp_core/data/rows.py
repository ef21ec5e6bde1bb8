"""The training rows as the user gave them. They travel with the model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hetgp_core.data.arrays import (
    LARGEST,
    as_column,
    as_inputs,
    as_noise_sd,
    column_names,
    default_names,
)
from hetgp_core.data.bounds import Sides
from hetgp_core.errors import InputError
from hetgp_core.numerics.linalg import Array, Indices, Mask

_NAMED_ROWS = 5


@dataclass(frozen=True)
class TrainingRows:
    x: Array
    y: Array
    known_noise_sd: Array | None
    numbers: NDArray[np.int64]  # how messages name each row
    input_names: tuple[str, ...]
    censored: Sides | None = None

    def __post_init__(self) -> None:
        for array in (self.x, self.y, self.known_noise_sd, self.numbers, self.censored):
            if array is not None:
                array.flags.writeable = False

    @classmethod
    def of(
        cls,
        x: ArrayLike,
        y: ArrayLike,
        known_noise_sd: ArrayLike | None = None,
        numbers: ArrayLike | None = None,
        input_names: Sequence[str] | None = None,
        *,
        censored: ArrayLike | None = None,
        gaps: bool = False,
    ) -> Self:
        """With `gaps`, x may hold NaN."""
        inputs = as_inputs(x, limit=LARGEST, gaps=gaps)
        rows, columns = inputs.shape
        if rows == 0:
            raise InputError("x has no rows. A fit needs at least 2 rows.")
        target = as_column("y", y, rows, LARGEST)
        if 0 < np.ptp(target) < 1.0 / LARGEST:
            raise InputError(f"y varies by less than {1.0 / LARGEST:g}. Rescale it.")
        if input_names is None:
            input_names = column_names(x) or default_names(columns)
        if len(input_names) != columns:
            raise InputError(f"input_names has {len(input_names)} names for {columns} input(s).")
        numbered = np.arange(1, rows + 1) if numbers is None else numbers
        return cls(
            inputs,
            target,
            None if known_noise_sd is None else as_noise_sd(known_noise_sd, rows),
            as_column("row_numbers", numbered, rows, 2.0**53).astype(np.int64),
            tuple(map(str, input_names)),
            None if censored is None else _as_sides(censored, rows),
        )

    def __len__(self) -> int:
        return len(self.y)

    def noise_sd(self) -> Array:
        return np.zeros(len(self)) if self.known_noise_sd is None else self.known_noise_sd

    def taken(self, rows: Indices) -> "TrainingRows":
        sd = None if self.known_noise_sd is None else self.known_noise_sd[rows]
        sides = None if self.censored is None else self.censored[rows]
        return TrainingRows(
            self.x[rows], self.y[rows], sd, self.numbers[rows], self.input_names, sides
        )

    def sides(self) -> Sides:
        return np.zeros(len(self), np.int8) if self.censored is None else self.censored

    def followed_by(self, new: "TrainingRows", keep_last: int | None) -> "TrainingRows":
        """`new` may have more columns, in which the old rows are zero."""
        extra = new.x.shape[1] - self.x.shape[1]
        if extra < 0:
            raise InputError(f"The model has {self.x.shape[1]} inputs, and x has {new.x.shape[1]}.")
        kept = slice(-keep_last if keep_last else None, None)
        sd = None
        if self.known_noise_sd is not None or new.known_noise_sd is not None:
            sd = np.concatenate([self.noise_sd(), new.noise_sd()])[kept]
        sides = np.concatenate([self.sides(), new.sides()])[kept]
        return TrainingRows(
            np.vstack([np.pad(self.x, ((0, 0), (0, extra))), new.x])[kept],
            np.concatenate([self.y, new.y])[kept],
            sd,
            np.concatenate([self.numbers, new.numbers])[kept],
            new.input_names,
            sides if sides.any() else None,
        )

    def name(self, chosen: Mask) -> str:
        """Such as "row 7" or "rows 3, 9, 11, 20, 21 and 4 more"."""
        numbers = self.numbers[chosen]
        listed = ", ".join(map(str, numbers[:_NAMED_ROWS]))
        more = f" and {len(numbers) - _NAMED_ROWS} more" if len(numbers) > _NAMED_ROWS else ""
        return f"row {listed}" if len(numbers) == 1 else f"rows {listed}{more}"


def _as_sides(censored: ArrayLike, rows: int) -> Sides | None:
    sides = as_column("censored", censored, rows)
    if not np.isin(sides, (-1, 0, 1)).all():
        raise InputError("censored must be -1 (the value is below y), 0 (exact) or 1 (above).")
    return sides.astype(np.int8) if sides.any() else None
