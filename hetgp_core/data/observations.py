"""What is known of each observation, as one record that travels with its row."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from hetgp_core.data.arrays import LARGEST, as_column, as_noise_sd
from hetgp_core.data.bounds import Bounds, Sides
from hetgp_core.errors import InputError
from hetgp_core.numerics.linalg import Array, Rows

_LARGEST_SIZE = 1e30


@dataclass(frozen=True)
class Observations:
    """One entry a row, in the user's units. None stands for what was given for no row."""

    y: Array  # NaN in rows that are to be predicted
    known_noise_sd: Array | None = None
    censored: Sides | None = None
    exposure: Array | None = None  # the expected y is proportional to it
    weight: Array | None = None  # y is the average of so many observations

    @classmethod
    def of(
        cls,
        rows: int,
        y: ArrayLike | None = None,
        known_noise_sd: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        *,
        exposure: ArrayLike | None = None,
        weights: ArrayLike | None = None,
    ) -> "Observations":
        """Check what a caller gave for that many rows."""
        return cls(
            np.full(rows, np.nan) if y is None else as_column("y", y, rows, LARGEST),
            None if known_noise_sd is None else as_noise_sd(known_noise_sd, rows),
            None if censored is None else _as_sides(censored, rows),
            None if exposure is None else _as_size("exposure", exposure, rows),
            None if weights is None else _as_size("weights", weights, rows),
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

    @property
    def exposures(self) -> Array:
        return np.ones(len(self)) if self.exposure is None else self.exposure

    @property
    def weights(self) -> Array:
        return np.ones(len(self)) if self.weight is None else self.weight

    @property
    def sizes(self) -> Array:
        """How much each row has seen: its exposure times its weight."""
        return self.exposures * self.weights

    @property
    def has_sizes(self) -> bool:
        return self.exposure is not None or self.weight is not None

    def as_rates(self) -> "Observations":
        """For each unit of exposure, with all that a row has seen as its weight."""
        if self.exposure is None:
            return self
        sd = None if self.known_noise_sd is None else self.known_noise_sd / self.exposure
        return Observations(self.y / self.exposure, sd, self.censored, None, self.sizes)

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
            None if self.exposure is None else np.append(self.exposure, new.exposures)[kept],
            None if self.weight is None else np.append(self.weight, new.weights)[kept],
        )


def as_observations(y: ArrayLike | Observations, rows: int) -> Observations:
    return y if isinstance(y, Observations) else Observations(as_column("y", y, rows))


def _as_size(name: str, values: ArrayLike, rows: int) -> Array:
    size = as_column(name, values, rows, _LARGEST_SIZE)
    if (small := size < 1.0 / _LARGEST_SIZE).any():
        row = int(np.argmax(small))
        advice = "must be above 0" if size[row] <= 0 else "is too small; rescale it"
        raise InputError(f"{name} is {size[row]:g} in row {row + 1}. It {advice}.")
    return size


def _as_sides(censored: ArrayLike, rows: int) -> Sides | None:
    sides = as_column("censored", censored, rows)
    if not np.isin(sides, (-1, 0, 1)).all():
        raise InputError("censored must be -1 (the value is below y), 0 (exact) or 1 (above).")
    return sides.astype(np.int8) if sides.any() else None
