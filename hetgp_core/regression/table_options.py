"""What the fit of a table takes beyond `Options`, checked before any work is done."""

from dataclasses import dataclass

import numpy as np

from hetgp_core.data.bounds import Bounds, GivenBounds
from hetgp_core.data.inputs import KINDS
from hetgp_core.data.rows import TrainingRows
from hetgp_core.data.warp import Warp
from hetgp_core.errors import InputError
from hetgp_core.regression.sampler_limits import SAMPLERS

_TRANSFORMS = ("auto", "none", "log")


@dataclass(frozen=True)
class TableOptions:
    kinds: tuple[str, ...] | None  # None takes the inputs as the paper's model does
    transform: str = "auto"
    target_bounds: GivenBounds = "auto"

    def __post_init__(self) -> None:
        if self.transform not in _TRANSFORMS:
            raise InputError(
                f"transform must be one of {', '.join(_TRANSFORMS)}, not {self.transform!r:.60}."
            )
        if self.kinds is not None and not all(kind in KINDS for kind in self.kinds):
            raise InputError(f"Each of kinds must be one of {', '.join(KINDS)}.")
        if not self.guesses_bounds:
            plain = Bounds.parse(self.target_bounds).describe() or "none"
            object.__setattr__(self, "target_bounds", plain)

    @property
    def guesses_bounds(self) -> bool:
        return isinstance(self.target_bounds, str) and self.target_bounds == "auto"

    def bounds(self, rows: TrainingRows) -> Bounds:
        """A limit of detection, as in "<0.05", is no bound, however many rows hold it."""
        if not self.guesses_bounds or rows.observed.censored is None:
            return Bounds.of(rows.y, self.target_bounds)
        exact = rows.y[rows.observed.censored == 0]
        return (
            Bounds.of(exact).admitting(rows.y, rows.observed.censored) if len(exact) else Bounds()
        )

    def check(self, rows: TrainingRows, inference: str) -> None:
        if self.kinds is not None and len(self.kinds) != rows.x.shape[1]:
            raise InputError(
                f"The model has {len(self.kinds)} input(s), and x has {rows.x.shape[1]}."
            )
        if not self.guesses_bounds:
            Bounds.of(rows.y, self.target_bounds)
        if self.transform == "log":
            Warp.log(rows.y)
        if inference in SAMPLERS and (hard := self._beyond_samplers(rows)):
            raise InputError(f"inference {inference} cannot take {hard}. Use inference ep.")

    def _beyond_samplers(self, rows: TrainingRows) -> str | None:
        if rows.observed.censored is not None:
            return "censored values of the target, such as <0.05"
        if np.isnan(rows.x).any():
            return "rows with a missing input"
        return "a category as one input" if "category" in (self.kinds or ()) else None
