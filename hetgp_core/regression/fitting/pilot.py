"""A quick additive model of a table, by which the transforms of target and inputs are weighed.

It is ridge regression on the features of the kernel's terms. One eigendecomposition serves every
penalty and every candidate, so the whole pilot fit costs less than one step of a fit.
"""

import numpy as np
from scipy.linalg import eigh
from scipy.special import fdtrc

from hetgp_core.data.bounds import Sides
from hetgp_core.data.inputs import TableInputs
from hetgp_core.data.warp import Warp
from hetgp_core.numerics.linalg import Array, Indices, Mask, product
from hetgp_core.numerics.tobit import fit_tobit
from hetgp_core.regression.gp.columns import CURVE, GAP, LEVEL, LINE, Columns

_PENALTIES = 10.0 ** np.arange(-7.0, 2.1, 0.5)  # in units of the largest eigenvalue
_ROWS_A_STEP, _FEWEST_STEPS, _MOST_STEPS = 8, 3, 24
_MOST_FEATURES = 600
_STRETCHES = np.array([0.0, 1.0, 1.4, 1.9])  # of the log sds, which a fit to small misses flattens
_GROSS = 8.0  # robust sds by which a row must miss, under every transform, to be set aside
_FEWEST_REPEATS, _REPEATED_SHARE, _SHARED_CHANCE = 8, 0.1, 1e-3
_ROUNDING = 1e-20  # repeats that differ by no more than this are copies
_BUMPS = (3, 8, 20)  # over an input's range, in the smooth curves that judge its scale


class Ridge:
    """Centred features, with the penalty that each target's evidence prefers."""

    def __init__(self, features: Array) -> None:
        self._features = features = features - features.mean(axis=0)
        values, vectors = eigh(product(features.T, features), check_finite=False, driver="evd")
        kept = values > 1e-10 * values[-1]
        self._values, self._vectors = values[kept], vectors[:, kept] / np.sqrt(values[kept])
        self._basis = product(features, self._vectors) if kept.any() else features[:, :0]

    def evidence(self, targets: Array) -> Array:
        """(penalties, targets), up to a constant."""
        centred = targets - targets.mean(axis=0)
        shrink, total = self._shrinkages(), np.square(centred).sum(axis=0)
        misfit = np.maximum(total - shrink @ np.square(self._basis.T @ centred), 1e-12 * total)
        complexity = np.log1p(-shrink).sum(axis=1, keepdims=True)
        result: Array = 0.5 * (complexity - (len(targets) - 1) * np.log(misfit + 1e-300))
        return result

    def left_out(self, targets: Array) -> Array:
        """(rows, targets): each row's value as the other rows predict it."""
        shrink = self._shrinkages()[self.evidence(targets).argmax(axis=0)].T
        centred = targets - targets.mean(axis=0)
        misses = centred - self._basis @ (shrink * (self._basis.T @ centred))
        leverage = np.square(self._basis) @ shrink + 1.0 / len(targets)
        result: Array = targets - misses / np.maximum(1.0 - leverage, 1e-6)
        return result

    def without(self, target: Array, own: list[Mask]) -> list[Array]:
        """For each set of features, the target less what all the other features explain."""
        shrink = self._shrinkages()[self.evidence(target[:, None]).argmax()]
        weights = self._vectors @ (shrink * (target @ self._basis))
        misses = target - self._features @ weights
        return [misses + self._features[:, chosen] @ weights[chosen] for chosen in own]

    def _shrinkages(self) -> Array:
        penalties = _PENALTIES[:, None] * self._values.max(initial=0.0)
        return np.asarray(self._values / (self._values + penalties))


class PilotFit:
    """`x` holds rows as given, and `logs` the inputs that might be put on a log scale."""

    def __init__(self, x: Array, inputs: TableInputs, logs: dict[int, Warp]) -> None:
        self._x, self._inputs = x, inputs
        self._logs = {column: log for column, log in logs.items() if varies(x[:, column])}
        matrix, levels = inputs.matrix(x), inputs.levels
        steps = int(np.clip(len(x) // (_ROWS_A_STEP * len(levels)), _FEWEST_STEPS, _MOST_STEPS))
        steps = max(min(steps, _MOST_FEATURES // (2 * len(levels))), 2)
        columns = Columns.of(matrix, levels, (LINE, CURVE, GAP, LEVEL), steps)
        logged = [log.forward(x[:, column]) for column, log in self._logs.items()]
        lines = [np.nan_to_num((v - np.nanmean(v)) / np.nanstd(v)) for v in logged]
        numeric = np.column_stack([np.zeros(len(x)), columns.features(matrix), *lines])
        owners = columns.terms[columns.shapes[:, 0].astype(np.intp), 1]
        common = _common_levels(matrix, levels, max(_MOST_FEATURES - numeric.shape[1], 100))
        self._owners = np.concatenate(
            [[-1], owners, list(self._logs), np.full(common.shape[1], -1)]
        )
        self._ridge, self._keys = Ridge(np.hstack([numeric, common])), matrix[:, -1]

    def among(self, rows: Mask) -> "PilotFit":
        return PilotFit(self._x[rows], self._inputs, self._logs)

    def left_out(self, y: Array) -> Array:
        """Each row's value as the other rows predict it."""
        unit = np.abs(y).max() or 1.0
        return np.asarray(unit * self._ridge.left_out(y[:, None] / unit)[:, 0])

    def shares_errors(self, z: Array) -> bool:
        """Whether rows with the same inputs miss alike, by an analysis of variance."""
        site = np.unique(self._keys, return_inverse=True)[1]
        counts = np.bincount(site)
        repeats = len(z) - len(counts)
        if len(counts) < _FEWEST_REPEATS or repeats < max(
            _FEWEST_REPEATS, _REPEATED_SHARE * len(z)
        ):
            return False
        misses = z - self._ridge.left_out(z[:, None])[:, 0]
        means = np.bincount(site, misses) / counts
        within = np.square(misses - means[site]).sum() / repeats
        between = counts @ np.square(means) / len(counts)
        return bool(
            within > _ROUNDING and fdtrc(len(counts), repeats, between / within) < _SHARED_CHANCE
        )

    def gross_rows(self, y: Array, warps: list[Warp]) -> Mask:
        z = _standardised(y, warps)
        misses = z - self._ridge.left_out(z)
        misses = np.abs(misses - np.median(misses, axis=0))
        usual = np.quantile(misses, 0.9, axis=0, method="lower") / 1.645
        return np.asarray((misses > _GROSS * usual).all(axis=1))

    def scores(self, y: Array, sides: Sides | None, warps: list[Warp]) -> Array:
        """Each transform's summed log density of the rows left out in turn, in y's own units.

        Noise that varies is the model's business, so it counts against no transform.
        """
        z = _standardised(y, warps)
        exact = np.ones(len(y), dtype=bool) if sides is None else sides == 0
        jacobians = np.array(
            [np.log(warp.slope(y[exact]) / np.std(warp.forward(y))).sum() for warp in warps]
        )
        centres = self._ridge.left_out(z)
        if sides is not None:
            fits = [
                fit_tobit(np.column_stack([np.ones(len(y)), centre]), values, sides)[2].sum()
                for centre, values in zip(_rising(centres, z).T, z.T, strict=True)
            ]
            return np.asarray(jacobians + fits)
        sizes = np.abs(z - centres)
        log_sds = self._ridge.left_out(np.log(sizes + 0.3 * sizes.mean(axis=0) + 1e-12))
        log_sds = (log_sds - log_sds.mean(axis=0)) * _STRETCHES[:, None, None]
        level = np.square(sizes / np.exp(log_sds)).mean(axis=1).min(axis=0) + 1e-24
        return np.asarray(jacobians - 0.5 * len(y) * np.log(level))

    def gains(self, z: Array) -> dict[int, float]:
        """For each input that might be, the evidence that its effect is smoother on a log scale."""
        parts = self._ridge.without(z, [self._owners == column for column in self._logs])
        return {
            column: _smoothness(log.forward(self._x[:, column]), part)
            - _smoothness(self._x[:, column], part)
            for (column, log), part in zip(self._logs.items(), parts, strict=True)
        }


def varies(column: Array) -> bool:
    """Whether it has values enough for its scale to matter."""
    return len(np.unique(column[~np.isnan(column)])) > 3


def _standardised(y: Array, warps: list[Warp]) -> Array:
    z = np.column_stack([warp.forward(y) for warp in warps])
    result: Array = (z - z.mean(axis=0)) / z.std(axis=0)
    return result


def _rising(centres: Array, z: Array) -> Array:
    """With no signal, a left-out mean falls as its row rises, and a free slope would read that."""
    return np.where((centres * z).sum(axis=0) > 0, centres, 0.0)


def _common_levels(x: Array, levels: Indices, most: int) -> Array:
    """A 0/1 feature for each of the most frequent levels."""
    counted = [
        (-count, column, level)
        for column in np.flatnonzero(levels)
        for level, count in zip(*np.unique(x[:, column], return_counts=True), strict=True)
        if count > 1
    ]
    _, column, level = np.array(sorted(counted)[:most]).reshape(-1, 3).T
    result: Array = (x[:, column.astype(np.intp)] == level).astype(np.float64)
    return result


def _smoothness(values: Array, target: Array) -> float:
    """The evidence for the best of a line, and a line with evenly spaced bumps."""
    seen = ~np.isnan(values)
    unit = (values[seen] - values[seen].min()) / np.ptp(values[seen])
    designs = [unit[:, None]] + [
        np.column_stack(
            [unit, np.exp(-0.5 * (count * unit[:, None] - np.arange(-1, count + 2)) ** 2)]
        )
        for count in _BUMPS
    ]
    return max(float(Ridge(design).evidence(target[seen, None]).max()) for design in designs)
