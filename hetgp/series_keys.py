"""Which inputs of a long table, such as date, item and value, tell regular series apart."""

from itertools import combinations

import numpy as np

from hetgp.tables import Feature, TrainingData
from hetgp.tables.errors import list_names, quote
from hetgp.tables.values.cadence import runs_evenly
from hetgp.tables.values.cells import Floats, Integers

_FEWEST_TIMES = 8  # in the middling series
_DISTINCT = 0.98  # of the rows are alone at their time in their series
_DENSE = 0.8  # of the times between a series' first row and its last have a row
_ROUND = 0.1  # of a step: the longest that one round of readings takes
_MOST_CANDIDATES, _MOST_COMBINED = 8, 3


def series_keys(data: TrainingData, axis: Feature) -> tuple[str, ...]:
    """The fewest labels under which each series has one row at nearly every time; or none.

    Orders fail both ways: a product has several on one day, and a customer none on most.
    """
    times = data.x[:, axis.columns[0]]
    x = data.x[~np.isnan(times)]
    distinct, step = _rounds(x[:, axis.columns[0]])
    if len(distinct) >= _DISTINCT * len(x) or not runs_evenly(distinct):
        return ()
    others = [feature for feature in data.encoding.features if feature is not axis]
    others.sort(key=lambda feature: not feature.coded)
    labels = {f.name: codes for f in others if (codes := _codes(f, x)) is not None}
    candidates = list(labels)[:_MOST_CANDIDATES]
    coded = [f.name for f in others if f.coded and f.name in labels]
    sizes = range(1, _MOST_COMBINED + 1)
    for names in (*(c for size in sizes for c in combinations(candidates, size)), coded):
        if np.prod([labels[name].max() + 1.0 for name in names]) * len(distinct) < _DISTINCT * len(
            x
        ):
            continue
        series = _combined([labels[name] for name in names])
        if names and _are_regular(series, step):
            # A label that never changes within a series, as a shop's region, is no regressor.
            fixed = [n for n in coded if _combined([series, labels[n]]).max() == series.max()]
            return tuple(n for n in data.encoding.feature_names if n in (*names, *fixed))
    return ()


def keys_reason(by: tuple[str, ...], axis: Feature) -> str:
    verb = "tells" if len(by) == 1 else "tell"
    return f"{list_names(by)} {verb} apart several series, at even steps of {quote(axis.name)}."


def _rounds(times: Floats) -> tuple[Floats, Integers]:
    """The distinct times, and each row's. Sensors that are polled in turn share their round's."""
    distinct, step = np.unique(times, return_inverse=True)
    gaps = np.diff(distinct)
    if len(gaps) < _FEWEST_TIMES:
        return distinct, step
    ordered = np.sort(gaps)
    usual = ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)]  # of half of the span
    starts = np.append(True, gaps > usual / 2)
    lengths = distinct[np.append(starts[1:], True)] - distinct[starts]
    if lengths.max() > _ROUND * usual or starts.sum() < _FEWEST_TIMES:
        return distinct, step
    return distinct[starts], (np.cumsum(starts) - 1)[step]


def _codes(feature: Feature, x: Floats) -> Integers | None:
    """From 0, if the input could be a label: a category, a boolean, or a whole number as an id."""
    values = x[:, feature.columns[0]]
    is_label = feature.coded or feature.type in ("boolean", "number")
    if not is_label or feature.unit or (values % 1 != 0).any():
        return None
    levels, codes = np.unique(values, return_inverse=True)
    return codes if 1 < len(levels) <= len(x) / _FEWEST_TIMES else None


def _combined(labels: list[Integers]) -> Integers:
    series = np.zeros(1, np.int64)
    for codes in labels:
        series = np.unique(series * (codes.max() + 1) + codes, return_inverse=True)[1]
    return series


def _are_regular(series: Integers, step: Integers) -> bool:
    width = step.max() + 1
    owner, own_step = np.divmod(np.unique(series * width + step), width)
    starts = np.flatnonzero(np.diff(owner, prepend=-1))
    ends = np.append(starts[1:], len(owner))
    spans = own_step[ends - 1] - own_step[starts] + 1
    is_dense = len(owner) >= max(_DISTINCT * len(series), _DENSE * spans.sum())
    return bool(is_dense and np.median(ends - starts) >= _FEWEST_TIMES)
