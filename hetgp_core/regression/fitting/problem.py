"""The training rows made ready for the engine: screened, standardised and sorted."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hetgp_core.data.bounds import Bounds, Sides
from hetgp_core.data.inputs import TableInputs, spread
from hetgp_core.data.observations import Observations
from hetgp_core.data.rows import TrainingRows
from hetgp_core.data.scaling import Scaling
from hetgp_core.data.warp import Warp
from hetgp_core.likelihoods.base import Likelihood
from hetgp_core.likelihoods.censored import CensoredLikelihood
from hetgp_core.likelihoods.family import Family
from hetgp_core.likelihoods.gaussian import GaussianLikelihood
from hetgp_core.numerics.linalg import Array, Indices, Mask, Rows
from hetgp_core.regression.ep.prior import Design
from hetgp_core.regression.fitting.strategy import Strategy
from hetgp_core.regression.gp.columns import Columns
from hetgp_core.regression.screening.copies import find_originals, merge_twins
from hetgp_core.regression.screening.neighbours import Neighbours
from hetgp_core.regression.screening.outliers import find_outliers
from hetgp_core.regression.screening.resolution import FINEST_NOISE, find_resolution

_LARGEST_COUNT = 100
_COARSEST = 0.25  # of the target's variance


@dataclass(frozen=True)
class Problem:
    scaling: Scaling
    x: Array  # the rows in use, sorted so that equal inputs are adjacent
    likelihood: Likelihood
    source: Indices  # for each row in use, its place among the training rows
    stand_in: Indices  # for each training row, the row in use that speaks for it; -1 for none
    screened: bool
    warnings: tuple[str, ...]
    step: Array  # for each row in use, how finely y is recorded, as an sd in the user's units
    columns: Columns | None = None
    family: Family | None = None
    log_exposure: float = 0.0  # the rows' average, where the likelihood is of their rates

    @classmethod
    def of(
        cls,
        rows: TrainingRows,
        *,
        screen: bool,
        like: Scaling | None = None,
        censor_bounds: bool = True,
        left_out: Mask | None = None,
    ) -> Self:
        """Unscreened, the model is exactly the one that the options describe, on every row.

        `like` gives the transform, the bounds and a table's inputs. With `censor_bounds`, a point
        mass on a bound is censored. Censored rows are neither outliers nor copies. `left_out`
        names the outliers, if they are known; then no row is a copy.
        """
        log_exposures = np.log(rows.observed.exposures)
        rows = replace(rows, observed=rows.observed.as_rates())
        like = like or Scaling.of(rows.x, rows.y)
        bounds = like.bounds if censor_bounds and not like.averaging else Bounds()
        sides = bounds.censoring(rows.y, rows.observed.censored)
        exact = np.arange(len(rows)) if sides is None else np.flatnonzero(sides == 0)
        scaling = like.renewed(rows.x, rows.y, sides)
        x, originals, step = scaling.inputs(rows.x), np.arange(len(rows)), np.zeros(len(rows))
        if left_out is not None:
            originals[left_out] = -1
        if screen and len(exact) > 1:
            neighbours = Neighbours(scaling.positions(x[exact]))
            outliers = (
                _outliers(neighbours, rows.observed[exact], like)
                if left_out is None
                else left_out[exact]
            )
            if outliers.any():
                originals[exact[outliers]], exact = -1, exact[~outliers]
                kept = originals >= 0
                scaling = like.renewed(
                    rows.x[kept], rows.y[kept], None if sides is None else sides[kept]
                )
                x = scaling.inputs(rows.x)
                neighbours = Neighbours(scaling.positions(x[exact]))
            plain = scaling.for_target(rows.y[exact], Warp(), like.bounds)  # ties are as recorded
            y = plain.target(rows.y[exact])
            if left_out is None and not (like.bounds and _are_counts(rows.y[exact])):
                copies = find_originals(scaling.positions(x[exact]), y)
                originals[exact] = exact[merge_twins(neighbours, y, copies)]
            resolution = find_resolution(neighbours, y)
            step[exact] = plain.y_scale * np.sqrt(resolution) * (resolution > FINEST_NOISE)
        source, stand_in, warnings = _arranged(rows, x, originals)
        sides, step = None if sides is None else sides[source], step[source]
        likelihood = _likelihood(rows.observed[source], scaling, sides, step, screen)
        problem = cls(scaling, x[source], likelihood, source, stand_in, screen, warnings, step)
        return replace(problem, log_exposure=float(log_exposures[source].mean()))

    @classmethod
    def of_family(
        cls, rows: TrainingRows, family: Family, inputs: TableInputs | None, *, screen: bool
    ) -> Self:
        """Equal counts and amounts are usual, so no row is a copy."""
        scaling, originals = Scaling.of(rows.x, rows.y, inputs), np.arange(len(rows))
        x, above = scaling.inputs(rows.x), np.flatnonzero(rows.y > 0)
        if screen and family.link == "log" and len(above) > 1:
            seen = rows.observed[above]
            unit = np.ones(len(seen))
            own = family.distribution(np.log(rates := seen.as_rates().y), 0.0 * unit, seen)
            log_sd = np.minimum(np.sqrt(own.variance()) / seen.y, unit)
            neighbours = Neighbours(scaling.positions(x[above]))
            far = find_outliers(neighbours, np.log(rates), log_sd)
            originals[above[far & (rates > np.median(rates))]] = -1  # tiny amounts do no harm
        source, stand_in, warnings = _arranged(rows, x, originals)
        centre = family.centre(observed := rows.observed[source])
        scaling = replace(scaling, y_centre=centre, y_scale=1.0, bounds=family.bounds)
        likelihood, step = family.likelihood(observed, centre), np.zeros(len(source))
        return cls(
            scaling, x[source], likelihood, source, stand_in, screen, warnings, step, family=family
        )

    def __len__(self) -> int:
        return len(self.x)

    @property
    def inputs(self) -> int:
        return len(self.scaling.x_scale)

    @property
    def strategy(self) -> Strategy:
        return Strategy.of(self.columns, len(self))

    def design(self, rows: Rows = slice(None)) -> Design:
        return Design.of(self.x[rows], self.columns)

    def recast(self, rows: TrainingRows, like: Scaling) -> Self:
        """The same rows under other transforms."""
        used, own = rows.taken(self.source), self.likelihood
        used = replace(used, observed=used.observed.as_rates())
        sides = own.sides if isinstance(own, CensoredLikelihood) else None
        scaling = like.renewed(used.x, used.y, sides)
        likelihood = _likelihood(used.observed, scaling, sides, self.step, self.screened)
        return replace(self, scaling=scaling, x=scaling.inputs(used.x), likelihood=likelihood)

    def log_jacobian(self, likelihood: Likelihood) -> float:
        """What the log density of some of these rows gains in the user's units."""
        z = likelihood.y[likelihood.measured()]
        slopes = self.scaling.log_slope(self.scaling.restore_target(z))
        return float(slopes.sum()) - len(z) * self.log_exposure


def likelihood_of(observed: Observations, scaling: Scaling, family: Family | None) -> Likelihood:
    """For reading the `misses` of any rows. All count as exact."""
    if family:
        return family.likelihood(observed, scaling.y_centre)
    rates = observed.as_rates()
    return _likelihood(rates, scaling, None, np.zeros(len(rates)), screened=True)


def _outliers(neighbours: Neighbours, observed: Observations, like: Scaling) -> Mask:
    z, known_sd = like.warp.forward(observed.y), observed.noise_sd * like.warp.slope(observed.y)
    if like.averaging:  # a row of little weight may well lie further out than the others
        factor = like.averaging.noise_factor(observed)
        known_sd = np.hypot(known_sd, spread(z) * np.sqrt(np.maximum(factor - 1.0, 0.0)))
    return find_outliers(neighbours, z, known_sd)


def _arranged(
    rows: TrainingRows, x: Array, originals: Indices
) -> tuple[Indices, Indices, tuple[str, ...]]:
    """`source`, `stand_in` and `warnings`, from the row that each is a copy of, or -1."""
    used = np.flatnonzero(originals == np.arange(len(rows)))
    source = used[np.lexsort((rows.y[used], *x[used].T[::-1]))]
    place = np.full(len(rows) + 1, -1)
    place[source] = np.arange(len(source))
    copies = (originals >= 0) & (place[:-1] < 0)
    return source, place[originals], _warnings(rows, originals < 0, copies)


def _likelihood(
    rates: Observations, scaling: Scaling, sides: Sides | None, step: Array, screened: bool
) -> Likelihood:
    y, known = scaling.target(rates.y), scaling.known_variance(rates)
    finest = FINEST_NOISE if screened else FINEST_NOISE * 1e-2
    resolution = np.maximum(scaling.noise_variance(step, rates.y), finest)
    if scaling.warp:  # near its origin, the slope makes far more of a step than the warp does
        resolution = np.minimum(resolution, _COARSEST)
    factor = scaling.averaging.noise_factor(rates) if scaling.averaging else 1.0
    if sides is None:
        return GaussianLikelihood(y, known, resolution, noise_factor=factor)
    return CensoredLikelihood(y, known, resolution, sides, noise_factor=factor)


def _are_counts(y: Array) -> bool:
    """Whole numbers so small that two rows with the same inputs often agree by chance."""
    return bool((y == np.round(y)).all() and np.median(np.abs(y)) <= _LARGEST_COUNT)


def _warnings(rows: TrainingRows, outliers: Mask, copies: Mask) -> tuple[str, ...]:
    warnings = []
    if outliers.any():
        warnings.append(
            f"Outlier left out of the fit: the target in {rows.name(outliers)} is far from that "
            "of all neighbouring rows. The intervals do not cover such values."
        )
    if copies.any():
        warnings.append(
            f"Rows that are duplicates of others were counted once ({rows.name(copies)}): "
            "taken as independent measurements, they would imply that there is no noise."
        )
    return tuple(warnings)
