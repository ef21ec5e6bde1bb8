"""What `Model.suggest` is asked, and what it gives."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from hetgp_core.analysis.arguments import whole_number
from hetgp_core.analysis.region import Choices
from hetgp_core.data.arrays import LARGEST, as_inputs
from hetgp_core.errors import InputError
from hetgp_core.numerics.linalg import Array
from hetgp_core.prediction import Prediction

SIGNS = {"maximize": 1.0, "minimize": -1.0}


@dataclass(frozen=True)
class Suggestions:
    """`Model.suggest` makes it. The first row is the best, and each later one adds to those."""

    x: Array
    """(count, inputs)."""
    gain: Array
    """For `learn`, what the row takes off the function's mean variance over the region, after the
    rows before it. Otherwise the row's own expected improvement."""
    prediction: Prediction
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Request:
    goal: str
    count: int
    risk_aversion: float
    known_noise_sd: float
    random: np.random.Generator
    bounds: ArrayLike | None
    choices: Choices | None
    candidates: ArrayLike | None

    def __post_init__(self) -> None:
        whole_number("count", self.count, least=1)
        if self.goal not in ("learn", *SIGNS):
            raise InputError(f"goal must be learn, maximize or minimize, not {self.goal!r:.60}.")
        risk: object = self.risk_aversion
        if not (isinstance(risk, Real) and 0 <= float(risk) <= 1e6):
            raise InputError(f"risk_aversion must be a number from 0 to 1e6, not {risk!r:.60}.")
        if risk and self.goal == "learn":
            raise InputError(
                "risk_aversion goes with maximize and minimize. learn already weighs the noise."
            )
        if self.candidates is not None and not (self.bounds is None and self.choices is None):
            raise InputError("candidates takes the place of bounds. Give one or the other.")

    def candidate_rows(self, inputs: int, *, gaps: bool = False) -> Array | None:
        if self.candidates is None:
            return None
        if not len(rows := as_inputs(self.candidates, inputs, LARGEST, gaps=gaps)):
            raise InputError("candidates has no rows. Give at least one, or leave it out.")
        return rows
