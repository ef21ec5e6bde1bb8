"""Where to measure next: search a region, or a list of candidates, for the best batch."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from hetgp_core.analysis.constraints import Constraints
from hetgp_core.analysis.region import Region
from hetgp_core.analysis.suggestions import SIGNS, Request
from hetgp_core.numerics.linalg import Array, Indices, Mask
from hetgp_core.regression.analysis.improvement import Improvement, Objective
from hetgp_core.regression.analysis.learning import Learning
from hetgp_core.regression.result import FitResult

_CANDIDATES = 2048  # sites tried across a region; a power of two, as Sobol points want
_REFERENCE = 512  # sites over which the variance is averaged
_FEWEST_FEASIBLE = 8  # of those, for the training rows' constraints to be kept
_POOL = 1024  # sites among which a batch is chosen
_NEIGHBOURS = 256
_REACHES = (0.3, 0.15, 0.07, 0.03, 0.01)  # of the region's width, one for each round
_APART = 0.01  # of the region's width: two sites of one batch that are closer count as one
_FROM_EP = (
    "A sampled model cannot search its draws for sites. These were chosen, and their gains "
    "worked out, with the EP fit from which the sampling started."
)


class Criterion(Protocol):
    def merit(self, x: Array) -> Array:
        """Ranks the rows as single sites."""

    def choose(self, x: Array, count: int) -> tuple[Indices, Array]: ...


@dataclass(frozen=True)
class Search:
    fitted: FitResult
    request: Request

    def run(self) -> tuple[Array, Array, tuple[str, ...]]:
        """The sites, their gains, and warnings."""
        if self.fitted.sampled:
            sites, gains, warnings = replace(self, fitted=replace(self.fitted, draws=None)).run()
            return sites, gains, (_FROM_EP, *warnings)
        rows, table, asked = self.fitted.rows, self.fitted.scaling.table, self.request
        if (candidates := asked.candidate_rows(rows.x.shape[1])) is not None:
            return *self._among(candidates), ()
        warps = table.warps if table else ()
        region = Region.of(rows.x, rows.input_names, asked.bounds, asked.choices, warps)
        is_number = table.levels == 0 if table else np.ones(rows.x.shape[1], dtype=bool)
        # A category's indicators sum to one too, but have no values in between.
        is_number = is_number & ~np.isin(rows.x, (0.0, 1.0)).all(axis=0)
        if (constraints := Constraints.of(rows.x, is_number)) is None:
            return *self._within(region), ()
        constrained = replace(region, constraints=constraints)
        if len(constrained.spread(_REFERENCE, np.random.default_rng(0))) >= _FEWEST_FEASIBLE:
            return *self._within(constrained), ()
        names = ", ".join(rows.input_names[column] for column in constraints.involved)
        return *self._within(region), (
            f"In every training row {names} obey a linear equation, such as a fixed sum, which "
            "these bounds leave no room for. The suggestions break it, so no data supports them.",
        )

    def _among(self, candidates: Array) -> tuple[Array, Array]:
        sites = np.unique(candidates, axis=0)
        if self.request.goal == "learn":
            reference = self.request.random.permutation(candidates)[: 2 * _REFERENCE]
            criterion: Criterion = Learning(self.fitted, reference, self.request.known_noise_sd)
        else:
            criterion = self._improvement(sites, lambda x, site: (x == site).all(axis=1))
        pool = self._shortlist(criterion, sites, max(2 * _POOL, 2 * self.request.count))
        picks, gains = criterion.choose(pool, self.request.count)
        return pool[picks], gains

    def _within(self, region: Region) -> tuple[Array, Array]:
        """Choose among sites all over the region, then again with ever closer neighbours added."""
        sites = region.spread(_CANDIDATES, self.request.random, margin=0.02)
        if self.request.goal == "learn":
            reference = region.spread(_REFERENCE, self.request.random)
            criterion: Criterion = Learning(self.fitted, reference, self.request.known_noise_sd)
        else:
            sites = np.vstack([sites, region.nearest(self._objective().leaders())])
            near = partial(region.near, share=min(_APART, 0.25 / self.request.count))
            criterion = self._improvement(sites, near)
        pool = base = self._shortlist(criterion, np.unique(sites, axis=0), _POOL // 2)
        picks, gains = criterion.choose(pool, self.request.count)
        for reach in _REACHES:
            neighbours = region.around(pool[picks], _NEIGHBOURS, reach, self.request.random)
            pool = np.unique(np.vstack([base, pool[picks], neighbours]), axis=0)
            picks, gains = criterion.choose(pool, self.request.count)
        return pool[picks], gains

    def _objective(self) -> Objective:
        return Objective(self.fitted, SIGNS[self.request.goal], float(self.request.risk_aversion))

    def _improvement(self, sites: Array, near: Callable[[Array, Array], Mask]) -> Improvement:
        """The value to beat is the best mean at a measured input. Where no site on offer reaches
        that, it is the best mean among them: the rest would be ranked by their variance alone."""
        objective = self._objective()
        best = min(objective.expected(objective.at(x)).max() for x in (objective.leaders(), sites))
        return Improvement(objective, float(best), near, self.request.random)

    def _shortlist(self, criterion: Criterion, sites: Array, most: int) -> Array:
        """The best single sites, and as many others for the later ones of a batch."""
        if len(sites) <= most:
            return sites
        blocks = np.array_split(sites, -(-len(sites) // _POOL))
        ranked = np.argsort(-np.concatenate([criterion.merit(block) for block in blocks]))
        others = self.request.random.permutation(ranked[most // 2 :])[: most // 2]
        return sites.take(np.concatenate([ranked[: most // 2], others]), axis=0)
