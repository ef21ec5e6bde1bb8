"""Rows in which a person has set only some inputs.

To hold the rest at their medians would describe a row that does not exist: a heavy stone with a
small one's length. They are unknown if the model takes gaps, and else follow those that are set.
"""

import time
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from hetgp.answers import sweep
from hetgp.answers.flat import Floats
from hetgp.tables import Encoding, Feature
from hetgp.tables.design.feature import UNSEEN
from hetgp.tables.errors import quote
from hetgp_core import Model

_MOST_ROWS, _MOST_LEVELS = 5000, 20
_POINTS_WITH_GAPS = 60  # each of them is an average over many rows


def row(core: Model, encoding: Encoding, at: Mapping[str, str]) -> Floats:
    """(1, columns). `at` has the inputs that are set."""
    return _completed(core, encoding, _held(encoding, at))


def line(
    core: Model, encoding: Encoding, asked: sweep.SweepQuery, at: Mapping[str, str], most: int
) -> sweep.Sweep:
    """As the feed's, but for what becomes of the inputs that `at` lacks."""
    is_partial = _takes_gaps(encoding) and len(at) < len(encoding.required) - 1
    if is_partial:
        asked = asked.model_copy(update={"points": min(asked.points, _POINTS_WITH_GAPS)})
    known = {name: text for name, text in at.items() if name not in _new_levels(encoding, at)}
    swept = sweep.plan(core, encoding, asked, known, most)
    x, axis = np.tile(_held(encoding, at), (len(swept.x), 1)), list(swept.axis.columns)
    x[:, axis] = swept.x[:, axis]
    return replace(swept, x=_completed(core, encoding, x))


def warnings(encoding: Encoding, at: Mapping[str, str]) -> list[str]:
    return [
        f"The fit never saw {quote(at[name])} in {quote(name)}. The range allows for that."
        for name in _new_levels(encoding, at)
    ]


def _takes_gaps(encoding: Encoding) -> bool:
    return encoding.on_missing == "use" and len(encoding.required) > 1


def _new_levels(encoding: Encoding, at: Mapping[str, str]) -> list[str]:
    def is_new(feature: Feature, text: str) -> bool:
        is_taken = encoding.on_unseen == "use" or feature.name == encoding.groups
        return feature.coded and is_taken and feature.code(text) is None

    return [name for name, text in at.items() if is_new(encoding.feature(name), text)]


def _held(encoding: Encoding, at: Mapping[str, str]) -> Floats:
    new, x = _new_levels(encoding, at), np.full((1, encoding.width), np.nan)
    known = {name: text for name, text in at.items() if name not in new}
    for name, values in sweep.held_values(encoding, known, time.time()).items():
        x[0, list(encoding.feature(name).columns)] = values
    x[0, [encoding.feature(name).columns[0] for name in new]] = UNSEEN
    return x


def _completed(core: Model, encoding: Encoding, x: Floats) -> Floats:
    """A number takes its median given the set inputs, under a Gaussian copula: a linear regression
    of normal scores. A category takes its commonest value.
    """
    given = [f for f in encoding.features if not np.isnan(x[0, f.columns[0]])]
    unset = [f for f in encoding.features if f not in given and f.name != encoding.groups]
    if _takes_gaps(encoding) or not unset:
        return x
    x, typical = x.copy(), sweep.extent_of(core, encoding).typical
    rows = core.x[np.random.default_rng(0).permutation(len(core.x))[:_MOST_ROWS]]
    both = np.vstack([rows, x])
    design = np.column_stack([np.ones(len(both)), *(_scores(f, both, len(rows)) for f in given)])
    for feature in unset:
        columns = list(feature.columns)
        x[:, columns] = typical[columns]
        if feature.is_continuous and given:
            weights = np.linalg.lstsq(design[: len(rows)], _scores(feature, rows, len(rows)))[0]
            x[:, columns] = np.quantile(rows[:, columns], ndtr(design[len(rows) :] @ weights))
    return x


def _scores(feature: Feature, x: Floats, count: int) -> Floats:
    """Normal scores among the first `count` rows, or a 0/1 column for each common level."""
    block = x[:, list(feature.columns)]
    if not (feature.is_continuous or feature.coded):
        return block
    values, sizes = np.unique(block[:count], return_counts=True)
    if feature.coded:
        return np.asarray(block == values[np.argsort(-sizes)[:_MOST_LEVELS]], dtype=np.float64)
    return np.asarray(ndtri(np.interp(block, values, (np.cumsum(sizes) - sizes / 2) / count)))
