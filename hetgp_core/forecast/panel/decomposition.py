"""A series' mean taken apart, in the user's units."""

from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np

from hetgp_core.forecast.components.kernel import FIRST_WAVE, SHORT_COLUMNS
from hetgp_core.forecast.panel.description import seasons_of
from hetgp_core.forecast.panel.panel import Collection
from hetgp_core.numerics.linalg import Array


def components(found: Collection, x: Array) -> dict[str, Any]:
    """Under a transform the parts multiply, so each is what it would add to the trend alone."""
    trend = np.empty(len(x))
    seasons: dict[float, Array] = defaultdict(lambda: np.zeros(len(x)))
    regressors: dict[str, Array] = defaultdict(lambda: np.zeros(len(x)))
    names = [*(found.rows.input_names[c] for c in found.layout.regressors), "holidays"]
    for key, rows, fitted, points in found.asked(x):
        structure = fitted.structure
        mean = partial(
            fitted.function, found.settings.calendar, points, partial(found.history, key)
        )
        slow = np.arange(len(structure.terms.weight)) < FIRST_WAVE
        slow[SHORT_COLUMNS] = False
        amplitude = structure.amplitude(points)
        base = mean(slow.astype(np.float64))[0] / amplitude
        closing = (1.0 - amplitude) * (structure.closed - base)  # goes with the first season
        trend[rows] = structure.scaling.restore_target(base)
        parts = []
        for period, own in zip(seasons_of(fitted), structure.kernel.periods, strict=True):
            spans = [span for waves, span in structure.kernel.columns() if waves.period == own]
            parts.append((seasons[period], spans, closing))
            closing = 0.0 * closing
        columns: dict[str, list[slice]] = defaultdict(list)
        held: dict[str, Array] = defaultdict(partial(np.zeros, len(rows)))
        each = structure.sources(), structure.regressors, structure.regressor_columns(), points.x.T
        for source, regressor, span, values in zip(*each, strict=False):
            columns[names[source]].append(span)
            if len(regressor.held):
                held[names[source]] += regressor.effect(values, points.position, regressor.held)
        parts += [(regressors[name], own, amplitude * held[name]) for name, own in columns.items()]
        for into, spans, fixed in parts:
            only = np.zeros(len(slow))
            only[np.r_[*spans].astype(np.intp)] = 1.0
            whole = structure.scaling.unbounded().restore_target(base + fixed + mean(only)[0])
            into[rows] = whole - trend[rows]
    return {
        "trend": trend,
        "seasons": dict(sorted(seasons.items())),
        "regressors": dict(regressors),
    }
