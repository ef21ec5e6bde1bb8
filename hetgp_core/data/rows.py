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
    column_names,
    default_names,
)
from hetgp_core.data.observations import Observations
from hetgp_core.errors import InputError
from hetgp_core.numerics.linalg import Array, Mask, Rows

_NAMED_ROWS = 5


@dataclass(frozen=True)
class TrainingRows:
    x: Array
    observed: Observations
    numbers: NDArray[np.int64]  # how messages name each row
    input_names: tuple[str, ...]

    def __post_init__(self) -> None:
        for array in (self.x, self.numbers, *vars(self.observed).values()):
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
        exposure: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        gaps: bool = False,
    ) -> Self:
        """With `gaps`, x may hold NaN."""
        inputs = as_inputs(x, limit=LARGEST, gaps=gaps)
        rows, columns = inputs.shape
        if rows == 0:
            raise InputError("x has no rows. A fit needs at least 2 rows.")
        observed = Observations.of(
            rows,
            np.asarray(y) if y is None else y,
            known_noise_sd,
            censored,
            exposure=exposure,
            weights=weights,
        )
        if 0 < np.ptp(observed.y) < 1.0 / LARGEST:
            raise InputError(f"y varies by less than {1.0 / LARGEST:g}. Rescale it.")
        if input_names is None:
            input_names = column_names(x) or default_names(columns)
        if len(input_names) != columns:
            raise InputError(f"input_names has {len(input_names)} names for {columns} input(s).")
        numbered = np.arange(1, rows + 1) if numbers is None else numbers
        return cls(
            inputs,
            observed,
            as_column("row_numbers", numbered, rows, 2.0**53).astype(np.int64),
            tuple(map(str, input_names)),
        )

    def __len__(self) -> int:
        return len(self.y)

    @property
    def y(self) -> Array:
        return self.observed.y

    def taken(self, rows: Rows) -> "TrainingRows":
        return TrainingRows(self.x[rows], self.observed[rows], self.numbers[rows], self.input_names)

    def followed_by(self, new: "TrainingRows", keep_last: int | None) -> "TrainingRows":
        """`new` may have more columns, in which the old rows are zero."""
        extra = new.x.shape[1] - self.x.shape[1]
        if extra < 0:
            raise InputError(f"The model has {self.x.shape[1]} inputs, and x has {new.x.shape[1]}.")
        kept = slice(-keep_last if keep_last else None, None)
        return TrainingRows(
            np.vstack([np.pad(self.x, ((0, 0), (0, extra))), new.x])[kept],
            self.observed.followed_by(new.observed, kept),
            np.concatenate([self.numbers, new.numbers])[kept],
            new.input_names,
        )

    def name(self, chosen: Mask) -> str:
        """Such as "row 7" or "rows 3, 9, 11, 20, 21 and 4 more"."""
        numbers = self.numbers[chosen]
        listed = ", ".join(map(str, numbers[:_NAMED_ROWS]))
        more = f" and {len(numbers) - _NAMED_ROWS} more" if len(numbers) > _NAMED_ROWS else ""
        return f"row {listed}" if len(numbers) == 1 else f"rows {listed}{more}"
