"""A table's inputs as its kernel sees them, and the terms that act on one input each.

The engine's matrix has 2 d + 1 columns for d inputs: the values, the variances of those that are
missing and were filled in, and a key that rows with the same inputs share. A category's value is
the index of its level, or -1 for a level that the fit never saw.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from hetgp_core.caching import cached_property
from hetgp_core.numerics.linalg import Array, Indices, Mask
from hetgp_core.numerics.quadrature import hermite_rule
from hetgp_core.regression.gp.pair import Pair

# A term is a straight line, a curve, an offset where the input is missing, an offset for each level
# of a category, for each distinct row of inputs, or for each combination of a pair of inputs. An
# interaction is the product of two inputs' curves or levels. Terms come in this order, but the
# pair is always last.
FAMILIES = ("line", "curve", "gap", "level", "shared", "pair", "interaction")
LINE, CURVE, GAP, LEVEL, SHARED, PAIR, INTERACTION = range(len(FAMILIES))
MOST_SPELLED_OUT = 48  # levels; up to here a category is faster as 0/1 features than compared
MOST_INTERACTIONS = 6

# Levels; a category with more only adds its offsets. In the stationary part each takes a rank.
_MOST_INTERACTING = 200
_KEY, _CELL = -1, -2  # what the shared term and the pair's compare, in place of an input
_STEPS_A_CURVE = 8
FEWEST_GAPS, _GAP_NODES = 5, 4
_LEAST_FREEDOM = 2  # with less, the band of a third level would say nothing
_LINE_REACH = 2.5  # ranges from the middle of an input's range, after which its line goes flat
# Of a feature's range. Scaled to its own sd, an input that is nearly always the same would give
# its few other rows a wild prior.
_LEAST_SD = 0.12
_SAMPLE = 20_000


@dataclass(frozen=True, eq=False)
class Columns:
    levels: Indices  # (d,): how many each category has; 0 for a number
    spreads: Array  # (d,): each number's variance
    terms: Indices  # (terms, 2): family and input, in the order of the families
    shapes: Array  # (features, 5) of the terms on numbers: term, knot, width, mean and gain
    pair: Pair | None = None
    offsets_only: tuple[int, ...] = ()  # categories that the stationary part leaves out
    interactions: tuple[tuple[int, int], ...] = ()  # the two inputs of each such term

    @classmethod
    def of(
        cls, x: Array, levels: Indices, families: tuple[int, ...], steps: int = _STEPS_A_CURVE
    ) -> Self:
        """With every term of these `families` that the rows `x` can inform."""
        x, count = x[:: 1 + len(x) // _SAMPLE], len(levels)
        spreads, listed = np.ones(count), []
        for column in range(count):
            missing = x[:, count + column] > 0
            values = x[~missing, column]
            if levels[column]:
                listed += [(LEVEL, column, np.empty((0, 4)))] * int(levels[column] > 1)
                continue
            if min(missing.sum(), len(values)) >= FEWEST_GAPS:
                listed.append((GAP, column, np.array([[0.0, 1.0, missing.mean(), 1.0]])))
            if len(values) and (spread := values.var()) > 0:
                spreads[column] = spread
                listed += [(family, column, shape) for family, shape in _shapes(values, steps)]
        listed.append((SHARED, 0, np.empty((0, 4))))
        listed = sorted((term for term in listed if term[0] in families), key=lambda term: term[0])
        shapes = [np.insert(term[2], 0, index, axis=1) for index, term in enumerate(listed)]
        terms = np.array([term[:2] for term in listed], dtype=np.intp).reshape(-1, 2)
        many = np.flatnonzero((levels > _MOST_INTERACTING) & (LEVEL in families)).tolist()
        return cls(
            levels, spreads, terms, np.vstack([np.empty((0, 5)), *shapes]), None, tuple(many)
        )

    def __len__(self) -> int:
        return len(self.levels)

    def with_pair(self, inputs: Indices, x: Array) -> Self:
        """With an offset for each combination of these two inputs that the rows `x` hold."""
        terms = self.terms if self.pair else np.vstack([self.terms, [PAIR, inputs[0]]])
        return replace(self, terms=terms, pair=Pair.of(inputs, self._known(x)))

    def with_interactions(self, pairs: Sequence[tuple[int, int]]) -> Self:
        added = np.array([[INTERACTION, first] for first, _ in pairs], np.intp).reshape(-1, 2)
        return replace(self, terms=np.vstack([self.terms, added]), interactions=tuple(pairs))

    def codes(self, x: Array, column: int) -> Array | Indices:
        """Of a column that is `compared`; negative where a row agrees with no other."""
        return self.pair.cell_of(self._known(x)) if self.pair and column == _CELL else x[:, column]

    def count(self, column: int) -> int:
        """How many codes that column has; 0 for the rows' keys, which are not numbered."""
        if self.pair and column == _CELL:
            return len(self.pair.cells)
        return 0 if column == _KEY else int(self.levels[column])

    def inputs_of(self, family: int) -> Indices:
        return np.compress(self.terms[:, 0] == family, self.terms[:, 1])

    def is_open(self, x: Array) -> Mask:
        """The rows with an input that could be anything: missing, or an unknown level."""
        return np.asarray(self.unknown(x).any(axis=1))

    def unknown(self, x: Array) -> Array:
        """(rows, d): the variance of each input; 1 for an unknown level."""
        count = len(self)
        return np.where(self.levels > 0, x[:, :count] < 0, x[:, count : 2 * count])

    def completions(self, x: Array) -> tuple[Indices, Indices, Array, Array]:
        """Rows, inputs, values and weights by which to fill in the unknown inputs one at a time.

        Only for numbers that the fit seldom lacked, and for categories of few levels. Those say
        little of the next level, so their weights widen the band as Student's t would.
        """
        unknown, none = self.unknown(x), np.empty(0, np.intp)
        if not unknown.any():
            return none, none, np.empty(0), np.empty(0)
        parts: list[tuple[NDArray[Any], ...]] = [(none,) * 4]
        for column in self._untested[unknown[:, self._untested].any(axis=0)]:
            rows = np.flatnonzero(unknown[:, column])
            if count := self.levels[column]:
                freedom = max(count - 1, _LEAST_FREEDOM)
                widening = (stdtrit(freedom, 0.975) / ndtri(0.975)) ** 2 * (1.0 + 2.0 / freedom)
                values, weights = (
                    np.arange(count, dtype=np.float64),
                    np.full(count, widening / count),
                )
            else:
                nodes, weights = hermite_rule(_GAP_NODES)
                values = x[rows, column, None] + np.sqrt(unknown[rows, column, None]) * nodes
            parts.append(
                tuple(
                    part.ravel()
                    for part in np.broadcast_arrays(rows[:, None], column, values, weights)
                )
            )
        rows, inputs, values, weights = map(np.concatenate, zip(*parts, strict=True))
        return rows, inputs, values, weights

    def spelled_out(self, x: Array) -> Array:
        """(rows, levels in all): a 0/1 feature for each level of the categories with few."""
        if not len(self.narrow):
            return np.empty((len(x), 0))
        sizes = self.levels[self.narrow]
        result = np.zeros((len(x), sizes.sum() + 1))
        codes = x[:, self.narrow].astype(np.intp)
        places = np.where(codes < 0, -1, codes + np.cumsum(sizes) - sizes)
        result[np.arange(len(x))[:, None], places] = 1.0
        return result[:, :-1]

    def features(self, x: Array) -> Array:
        """Those of the terms on numbers. Each term's have a variance of about one in all."""
        family, column = self.terms[self.shapes[:, 0].astype(np.intp)].T
        _, knot, width, mean, gain = self.shapes.T
        curves, gaps = np.searchsorted(family, (CURVE, GAP))
        result: Array = (x[:, column] - knot) / width
        np.clip(result[:, :curves], -1.0, 1.0, out=result[:, :curves])
        np.tanh(result[:, curves:gaps], out=result[:, curves:gaps])
        result[:, gaps:] = x[:, len(self) + column[gaps:]] > 0
        result -= mean
        result *= gain
        if (variance := x[:, len(self) : -1]).any():  # a guess says little about a curve's value
            known = np.maximum(1.0 - variance / self.spreads, 0.0)
            result[:, curves:gaps] *= known[:, column[curves:gaps]]
        return result

    def all_features(self, x: Array, levels: Array) -> Array:
        """`features`, then the `levels` as spelled out, then the interactions' products."""
        single = np.hstack([self.features(x), levels])
        if not self.interactions:
            return single
        _, first, second = self._products
        return np.hstack([single, single[:, first] * single[:, second]])

    def factor_of(self, column: int) -> Indices:
        """The features by which an input interacts: its curve's or its levels, or else its line."""
        family, owner = np.append(self.terms, [[-1, -1]], axis=0)[self._single_terms].T
        shaped = np.flatnonzero((owner == column) & ((family == CURVE) | (family == LEVEL)))
        return shaped if len(shaped) else np.flatnonzero((owner == column) & (family == LINE))

    def open_variances(self, x: Array) -> Array:
        """(rows, terms): how much of each term's variance no other row can speak for."""
        family, column = self.terms.T
        share = self.unknown(x) / self.spreads
        result: Array = share[:, column] * ((family < GAP) | (family == LEVEL))
        if self.interactions:
            result[:, family == INTERACTION] = share[:, self.interactions].max(axis=2)
        if self.pair:
            result[:, -1] = self.codes(x, _CELL) < 0
        return result

    @cached_property
    def numbers(self) -> Indices:
        return np.flatnonzero(self.levels == 0)

    @cached_property
    def narrow(self) -> Indices:
        return np.flatnonzero((self.levels > 0) & (self.levels <= MOST_SPELLED_OUT))

    @cached_property
    def wide(self) -> Indices:
        return np.flatnonzero(self.levels > MOST_SPELLED_OUT)

    @cached_property
    def level_inputs(self) -> Indices:
        """The input of each spelled-out level."""
        return np.repeat(self.narrow, self.levels[self.narrow])

    @cached_property
    def feature_terms(self) -> Indices:
        """The term of each of `all_features`; -1 for none."""
        return np.append(self._single_terms, self._products[0])

    @cached_property
    def _products(self) -> Indices:
        """(3, products): the term of each, and the two features that it multiplies."""
        terms = np.flatnonzero(self.terms[:, 0] == INTERACTION)
        listed = [
            (term, *both)
            for term, pair in zip(terms, self.interactions, strict=True)
            for both in product(*map(self.factor_of, pair))
        ]
        return np.array(listed, dtype=np.intp).reshape(-1, 3).T

    @cached_property
    def _single_terms(self) -> Indices:
        """The term of each of `features`, and then of each spelled-out level; -1 for none."""
        of_input = np.full(len(self), -1)
        levels = np.flatnonzero(self.terms[:, 0] == LEVEL)
        of_input[self.terms[levels, 1]] = levels
        return np.append(self.shapes[:, 0].astype(np.intp), of_input[self.level_inputs])

    @cached_property
    def compared(self) -> list[tuple[int, int]]:
        """The terms that add their variance where two rows agree, and the column compared."""
        return [
            (term, {SHARED: _KEY, PAIR: _CELL}.get(family, column))
            for term, (family, column) in enumerate(self.terms.tolist())
            if family in (SHARED, PAIR) or (family == LEVEL and column in self.wide)
        ]

    @cached_property
    def _untested(self) -> Indices:
        return np.union1d(np.setdiff1d(self.numbers, self.inputs_of(GAP)), self.narrow)

    def _known(self, x: Array) -> Array:
        return np.where(self.unknown(x) > 0, np.nan, x[:, : len(self)])


def _shapes(values: Array, steps: int) -> list[tuple[int, Array]]:
    """A line, and a curve of soft steps that lie closest where the rows do."""
    low, high = values.min(), values.max()
    middle, reach = 0.5 * (low + high), _LINE_REACH * (high - low)
    line = [
        middle,
        reach,
        (values.mean() - middle) / reach,
        reach / max(values.std(), _LEAST_SD * (high - low)),
    ]
    shapes = [(LINE, np.array([line]))]
    if len(edges := np.unique(values)) > steps + 1:
        edges = np.unique(np.quantile(values, np.linspace(0.005, 0.995, steps + 1)))
    if len(edges) > 2:
        knots, widths = 0.5 * (edges[1:] + edges[:-1]), np.maximum(0.6 * np.diff(edges), 1e-9)
        heights = np.tanh((values[:, None] - knots) / widths)
        gain = np.full(len(knots), max(heights.var(axis=0).sum(), _LEAST_SD * len(knots)) ** -0.5)
        shapes.append((CURVE, np.column_stack([knots, widths, heights.mean(axis=0), gain])))
    return shapes
