"""Where to measure next: search a region, or a list of candidates, for the best batch."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from hetgp_core.analysis.arguments import whole_number
from hetgp_core.analysis.region import Choices, Region
from hetgp_core.data.arrays import LARGEST, as_inputs
from hetgp_core.errors import InputError
from hetgp_core.numerics.linalg import Array, Indices, Mask
from hetgp_core.prediction import Prediction
from hetgp_core.regression.analysis.improvement import Improvement, Objective
from hetgp_core.regression.analysis.learning import Learning
from hetgp_core.regression.result import FitResult

_SIGNS = {"maximize": 1.0, "minimize": -1.0}
_SURVEY = 2048  # sites tried across a region; a power of two, as Sobol points want
_REFERENCE = 512  # sites over which the variance is averaged
_POOL = 1024  # sites among which a batch is chosen
_NEIGHBOURS = 256
_REACHES = (0.3, 0.15, 0.07, 0.03, 0.01)  # of the region's width, one for each round
_APART = 0.01  # of the region's width: two sites of one batch that are closer count as one
_FROM_EP = (
    "A sampled model cannot search its draws for sites. These were chosen, and their gains "
    "worked out, with the EP fit from which the sampling started."
)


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


class Criterion(Protocol):
    def merit(self, x: Array) -> Array:
        """Ranks the rows as single sites."""

    def choose(self, x: Array, count: int) -> tuple[Indices, Array]: ...


@dataclass(frozen=True)
class Search:
    fitted: FitResult
    goal: str
    count: int
    risk_aversion: float
    known_noise_sd: float
    random: np.random.Generator

    def __post_init__(self) -> None:
        whole_number("count", self.count, least=1)
        if self.goal not in ("learn", *_SIGNS):
            raise InputError(f"goal must be learn, maximize or minimize, not {self.goal!r:.60}.")
        risk: object = self.risk_aversion
        if not (isinstance(risk, Real) and 0 <= float(risk) <= 1e6):
            raise InputError(f"risk_aversion must be a number from 0 to 1e6, not {risk!r:.60}.")
        if risk and self.goal == "learn":
            raise InputError(
                "risk_aversion goes with maximize and minimize. learn already weighs the noise."
            )

    @property
    def warnings(self) -> tuple[str, ...]:
        return (_FROM_EP,) if self.fitted.sampled else ()

    def run(
        self, bounds: ArrayLike | None, choices: Choices | None, candidates: ArrayLike | None
    ) -> tuple[Array, Array]:
        """The sites, and their gains."""
        if self.fitted.sampled:
            by_ep = replace(self, fitted=replace(self.fitted, draws=None))
            return by_ep.run(bounds, choices, candidates)
        rows, table = self.fitted.rows, self.fitted.scaling.table
        if candidates is None:
            warps = table.warps if table else ()
            return self._within(Region.of(rows.x, rows.input_names, bounds, choices, warps))
        if bounds is not None or choices is not None:
            raise InputError("candidates takes the place of bounds. Give one or the other.")
        return self._among(as_inputs(candidates, rows.x.shape[1], LARGEST))

    def _among(self, candidates: Array) -> tuple[Array, Array]:
        if not len(candidates):
            raise InputError("candidates has no rows. Give at least one, or leave it out.")
        sites = np.unique(candidates, axis=0)
        if self.goal == "learn":
            reference = self.random.permutation(candidates)[: 2 * _REFERENCE]
            criterion: Criterion = Learning(self.fitted, reference, self.known_noise_sd)
        else:
            criterion = self._improvement(sites, lambda x, site: (x == site).all(axis=1))
        pool = self._shortlist(criterion, sites, max(2 * _POOL, 2 * self.count))
        picks, gains = criterion.choose(pool, self.count)
        return pool[picks], gains

    def _within(self, region: Region) -> tuple[Array, Array]:
        """Choose among sites all over the region, then again with ever closer neighbours added."""
        sites = region.spread(_SURVEY, self.random, margin=0.02)
        if self.goal == "learn":
            reference = region.spread(_REFERENCE, self.random)
            criterion: Criterion = Learning(self.fitted, reference, self.known_noise_sd)
        else:
            sites = np.vstack([sites, region.nearest(self._objective().leaders())])
            near = partial(region.near, share=min(_APART, 0.25 / self.count))
            criterion = self._improvement(sites, near)
        pool = base = self._shortlist(criterion, np.unique(sites, axis=0), _POOL // 2)
        picks, gains = criterion.choose(pool, self.count)
        for reach in _REACHES:
            neighbours = region.around(pool[picks], _NEIGHBOURS, reach, self.random)
            pool = np.unique(np.vstack([base, pool[picks], neighbours]), axis=0)
            picks, gains = criterion.choose(pool, self.count)
        return pool[picks], gains

    def _objective(self) -> Objective:
        return Objective(self.fitted, _SIGNS[self.goal], float(self.risk_aversion))

    def _improvement(self, sites: Array, near: Callable[[Array, Array], Mask]) -> Improvement:
        """The value to beat is the best mean at a measured input. Where no site on offer reaches
        that, it is the best mean among them: the rest would be ranked by their variance alone."""
        objective = self._objective()
        best = min(objective.expected(objective.at(x)).max() for x in (objective.leaders(), sites))
        return Improvement(objective, float(best), near, self.random)

    def _shortlist(self, criterion: Criterion, sites: Array, most: int) -> Array:
        """The best single sites, and as many others for the later ones of a batch."""
        if len(sites) <= most:
            return sites
        blocks = np.array_split(sites, -(-len(sites) // _POOL))
        ranked = np.argsort(-np.concatenate([criterion.merit(block) for block in blocks]))
        others = self.random.permutation(ranked[most // 2 :])[: most // 2]
        return sites.take(np.concatenate([ranked[: most // 2], others]), axis=0)
