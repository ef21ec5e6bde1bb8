"""What is known of each observation, as one record that travels with its row."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from hetgp_core.data.arrays import LARGEST, as_column, as_noise_sd
from hetgp_core.data.bounds import Bounds, Sides
from hetgp_core.errors import InputError
from hetgp_core.numerics.linalg import Array, Rows


@dataclass(frozen=True)
class Observations:
    """One entry a row, in the user's units. None stands for what was given for no row."""

    y: Array  # NaN in rows that are to be predicted
    known_noise_sd: Array | None = None
    censored: Sides | None = None

    @classmethod
    def of(
        cls,
        rows: int,
        y: ArrayLike | None = None,
        known_noise_sd: ArrayLike | None = None,
        censored: ArrayLike | None = None,
    ) -> "Observations":
        """Check what a caller gave for that many rows."""
        return cls(
            np.full(rows, np.nan) if y is None else as_column("y", y, rows, LARGEST),
            None if known_noise_sd is None else as_noise_sd(known_noise_sd, rows),
            None if censored is None else _as_sides(censored, rows),
        )

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: Rows) -> "Observations":
        parts = vars(self).items()
        return Observations(**{name: part[rows] for name, part in parts if part is not None})

    @property
    def noise_sd(self) -> Array:
        return np.zeros(len(self)) if self.known_noise_sd is None else self.known_noise_sd

    @property
    def sides(self) -> Sides:
        return np.zeros(len(self), np.int8) if self.censored is None else self.censored

    def censored_at(self, bounds: Bounds) -> "Observations":
        """With every row that lies on a bound counted as censored there."""
        return replace(self, censored=bounds.sides(self.y, self.censored))

    def followed_by(self, new: "Observations", kept: slice) -> "Observations":
        has_noise = self.known_noise_sd is not None or new.known_noise_sd is not None
        sides = np.concatenate([self.sides, new.sides])[kept]
        return Observations(
            np.concatenate([self.y, new.y])[kept],
            np.concatenate([self.noise_sd, new.noise_sd])[kept] if has_noise else None,
            sides if sides.any() else None,
        )


def as_observations(y: ArrayLike | Observations, rows: int) -> Observations:
    return y if isinstance(y, Observations) else Observations(as_column("y", y, rows))


def _as_sides(censored: ArrayLike, rows: int) -> Sides | None:
    sides = as_column("censored", censored, rows)
    if not np.isin(sides, (-1, 0, 1)).all():
        raise InputError("censored must be -1 (the value is below y), 0 (exact) or 1 (above).")
    return sides.astype(np.int8) if sides.any() else None
