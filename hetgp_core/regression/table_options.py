"""What the fit of a table takes beyond `Options`, checked before any work is done."""

from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from hetgp_core.data.bounds import Bounds, GivenBounds
from hetgp_core.data.inputs import KINDS
from hetgp_core.data.rows import TrainingRows
from hetgp_core.data.warp import Warp
from hetgp_core.errors import InputError
from hetgp_core.likelihoods.binary import Probit
from hetgp_core.likelihoods.count import Poisson
from hetgp_core.likelihoods.family import Family
from hetgp_core.likelihoods.tweedie import POWERS, Tweedie
from hetgp_core.regression.options import Options
from hetgp_core.regression.sampler_limits import SAMPLERS

_TRANSFORMS = ("auto", "none", "log")
_FAMILIES = {family.name: family for family in (Poisson(), Probit(), Tweedie(POWERS[0], 1.0))}
_LIKELIHOODS = ("auto", "gaussian", *_FAMILIES)
_MOST_OUTCOMES = 1_000_000  # for which the weights of yes or no rows may stand


@dataclass(frozen=True)
class TableOptions:
    kinds: tuple[str, ...] | None  # None takes the inputs as the paper's model does
    transform: str = "auto"
    target_bounds: GivenBounds = "auto"
    likelihood: str = "gaussian"
    groups: int | None = None  # a category among the inputs

    def __post_init__(self) -> None:
        for name, choices in (("transform", _TRANSFORMS), ("likelihood", _LIKELIHOODS)):
            if (value := getattr(self, name)) not in choices:
                raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r:.60}.")
        if self.kinds is not None and not all(kind in KINDS for kind in self.kinds):
            raise InputError(f"Each of kinds must be one of {', '.join(KINDS)}.")
        if not self.guesses_bounds:
            plain = Bounds.parse(self.target_bounds).describe() or "none"
            object.__setattr__(self, "target_bounds", plain)
        if self.groups is not None:
            categories = [i for i, kind in enumerate(self.kinds or ()) if kind == "category"]
            if not isinstance(self.groups, Integral) or self.groups not in categories:
                raise InputError("groups must be a column that is read as a category.")
            object.__setattr__(self, "groups", int(self.groups))

    @property
    def guesses_bounds(self) -> bool:
        return isinstance(self.target_bounds, str) and self.target_bounds == "auto"

    def resolved(self, rows: TrainingRows, options: Options) -> "TableOptions":
        """`auto` stays only for the default model. Options that describe a Gaussian one get it."""
        if self.likelihood != "auto":
            return self
        observed = rows.observed
        is_default = (
            self.kinds is not None
            and self.guesses_bounds
            and (options.noise, options.signal, options.inference) == ("auto", "auto", "ep")
            and options.hyperparameters is None
            and observed.censored is None
            and observed.known_noise_sd is None
        )
        if is_default and self.transform == "log" and observed.has_sizes:
            return replace(self, likelihood=Tweedie.name)
        if is_default and self.transform == "auto":
            return self
        return replace(self, likelihood="gaussian")

    def is_binary(self, rows: TrainingRows) -> bool:
        if self.likelihood == "auto" and rows.observed.exposure is None:
            return set(np.unique(rows.y)) == {0.0, 1.0}
        return self.likelihood == Probit.name

    def prepared(self, rows: TrainingRows, *, binary: bool) -> TrainingRows:
        """A row with no group is one of its own, and a yes or no of weight w is w rows."""
        if self.groups is not None:
            x = rows.x.copy()
            x[np.isnan(x[:, self.groups]), self.groups] = -1.0
            rows = replace(rows, x=x)
        if not binary or (weight := rows.observed.weight) is None:
            return rows
        if (weight != np.round(weight)).any() or weight.sum() > _MOST_OUTCOMES:
            raise InputError(
                "For a yes or no target, weights count the times that each row was seen, so they "
                f"must be whole numbers that sum to {_MOST_OUTCOMES:,} at most."
            )
        rows = rows.taken(np.repeat(np.arange(len(rows)), weight.astype(np.intp)))
        return replace(rows, observed=replace(rows.observed, weight=np.ones(len(rows))))

    def bounds(self, rows: TrainingRows) -> Bounds:
        """A limit of detection, as in "<0.05", is no bound, however many rows hold it."""
        if not self.guesses_bounds or rows.observed.censored is None:
            bounds = Bounds.of(rows.y, self.target_bounds)
        else:
            exact = rows.y[rows.observed.censored == 0]
            sides = rows.observed.censored
            bounds = Bounds.of(exact).admitting(rows.y, sides) if len(exact) else Bounds()
        if rows.observed.exposure is None:
            return bounds
        # Only a bound of zero holds whatever the exposure.
        return Bounds(0.0 if bounds.low >= 0 else -np.inf, 0.0 if bounds.high <= 0 else np.inf)

    def check(self, rows: TrainingRows, options: Options) -> None:
        if self.kinds is not None and len(self.kinds) != rows.x.shape[1]:
            raise InputError(
                f"The model has {len(self.kinds)} input(s), and x has {rows.x.shape[1]}."
            )
        if not self.guesses_bounds and Bounds.of(rows.y, self.target_bounds) != self.bounds(rows):
            raise InputError("With an exposure, target_bounds can only be 0: others would scale.")
        if self.transform == "log":
            Warp.log(rows.y)
        if family := _FAMILIES.get(self.likelihood):
            if conflict := self._beyond_family(family, rows, options):
                raise InputError(
                    f"likelihood {family.name} cannot take {conflict}. Leave one of them out."
                )
            check_family(family, rows)
        elif self.transform == "log" and rows.observed.has_sizes:
            raise InputError(
                "transform log cannot take an exposure or weights beside these options, since the "
                "mean of a log changes with them. Leave transform out."
            )
        if self.groups is not None and np.ptp(codes := rows.x[:, self.groups]) == 0 <= codes[0]:
            raise InputError("groups has the same value in every row. It needs 2 groups or more.")
        if options.inference in SAMPLERS and (hard := self._beyond_samplers(rows)):
            raise InputError(f"inference {options.inference} cannot take {hard}. Use inference ep.")

    def _beyond_family(self, family: Family, rows: TrainingRows, options: Options) -> str | None:
        observed, is_binary = rows.observed, isinstance(family, Probit)
        conflicts = {
            "censored values of the target, such as <5": observed.censored is not None,
            "known_noise_sd": observed.noise_sd.any(),
            "an exposure": is_binary and observed.exposure is not None,
            "transform log": is_binary and self.transform == "log",
            "target_bounds": self.target_bounds not in ("auto", "none", family.bounds.describe()),
            f"noise {options.noise}": is_binary and options.noise not in ("auto", "constant"),
            f"signal {options.signal}": options.signal not in ("auto", "constant"),
            "given hyperparameters": options.hyperparameters is not None,
            f"inference {options.inference}": options.inference in SAMPLERS,
        }
        return next((what for what, holds in conflicts.items() if holds), None)

    def _beyond_samplers(self, rows: TrainingRows) -> str | None:
        if rows.observed.censored is not None:
            return "censored values of the target, such as <0.05"
        if rows.observed.has_sizes:
            return "an exposure or weights"
        if np.isnan(rows.x).any():
            return "rows with a missing input"
        return "a category as one input" if "category" in (self.kinds or ()) else None


def check_family(family: Family, rows: TrainingRows) -> None:
    wrong, wanted = family.refusal(rows.observed)
    if wrong.any():
        raise InputError(
            f"The target is {rows.y[wrong][0]:g} in row {rows.numbers[wrong][0]}, and likelihood "
            f"{family.name} needs it to be {wanted}."
        )
