"""What each input does to the mean, as accumulated local effects (Apley and Zhu, 2020).

A row is moved only to the ends of its own narrow stretch of an input, and the changes are added up
along the input. So the model is never asked about rows unlike the data, however the inputs go
together. Inputs that rise and fall as one are moved as one: the data cannot tell their effects
apart, and a fit may give them large ones that cancel.
"""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hetgp.answers.flat import Floats
from hetgp.tables import Encoding, Feature
from hetgp_core import Model

_Rows = NDArray[np.intp]

_PREDICTIONS = 12_000  # for all the inputs together
_MOST_STEPS, _MOST_LEVELS = 20, 12
_ROWS_A_STEP = (4, 40)
_AS_ONE, _COMPARED_ROWS = 0.98, 2000  # a rank correlation, and the rows that it is taken from
_TAIL = 0.005  # of the rows at each end, where one stray value would stretch the axis


@dataclass(frozen=True)
class _Path:
    stops: Floats  # values of one input, each as its encoded columns
    weights: Floats  # the share of the rows at each stop
    between: list[_Rows]  # the rows that lie between each stop and the next


@dataclass(frozen=True)
class _Follower:
    """An input that goes with a leading one: their values, rank for rank."""

    feature: Feature
    leading: Floats
    own: Floats


def effects(core: Model, encoding: Encoding) -> list[dict[str, Any]]:
    """One entry an input, or a group that moves as one. The strongest comes first."""
    random = np.random.default_rng(0)
    groups = _groups(core.x[random.permutation(len(core.x))[:_COMPARED_ROWS]], encoding)
    rows_a_step = int(np.clip(_PREDICTIONS // (2 * _MOST_STEPS * len(groups)), *_ROWS_A_STEP))
    each = [_effect(core, *group, rows_a_step, random) for group in groups]
    return sorted(each, key=lambda entry: -entry["strength"])


def _groups(x: Floats, encoding: Encoding) -> list[tuple[Feature, list[_Follower]]]:
    groups: list[tuple[Feature, list[_Follower]]] = []
    for feature in encoding.features:
        for leader, followers in groups:
            if follower := _following(x, leader, feature):
                followers.append(follower)
                break
        else:
            groups.append((feature, []))
    return groups


def _following(x: Floats, leader: Feature, feature: Feature) -> _Follower | None:
    if not (leader.is_continuous and feature.is_continuous):
        return None
    pairs = x[:, [leader.columns[0], feature.columns[0]]]
    pairs = pairs[~np.isnan(pairs).any(axis=1)]
    if len(pairs) < max(len(x) / 2, _MOST_STEPS) or not np.ptp(pairs, axis=0).all():
        return None
    from scipy.stats import rankdata  # a fifth of the service's start, if imported at the top

    correlation = np.corrcoef(rankdata(pairs, axis=0).T)[0, 1]
    if abs(correlation) < _AS_ONE:
        return None
    leading, own = np.sort(pairs, axis=0).T
    leading, ties = np.unique(leading, return_inverse=True)
    own = np.bincount(ties, own if correlation > 0 else own[::-1]) / np.bincount(ties)
    return _Follower(feature, leading, own)


def _effect(
    core: Model,
    feature: Feature,
    followers: list[_Follower],
    rows_a_step: int,
    random: np.random.Generator,
) -> dict[str, Any]:
    path = _stretches(core.x, feature) if feature.is_continuous else _levels(core.x, feature)
    drawn = [np.resize(random.permutation(own), rows_a_step) for own in path.between]
    rows = np.array(drawn, dtype=np.intp).reshape(-1, rows_a_step)
    changes = _changes(core, feature, followers, path.stops, rows)
    # Sorted, each column follows rows that respond alike. Their spread then counts an input that
    # acts only together with another, whose changes cancel in the mean.
    courses = np.vstack([np.zeros(rows_a_step), np.cumsum(np.sort(changes, axis=1), axis=0)])
    courses -= path.weights @ courses
    unit = float(np.abs(courses).max()) or 1.0
    stops = np.zeros((len(path.stops), core.x.shape[1]))
    stops[:, list(feature.columns)] = path.stops
    return {
        "name": feature.name,
        "with": [follower.feature.name for follower in followers],
        "x": feature.decode(stops),
        "effect": courses.mean(axis=1),
        "strength": unit * float(np.sqrt(path.weights @ np.square(courses / unit).mean(axis=1))),
    }


def _changes(
    core: Model, feature: Feature, followers: list[_Follower], stops: Floats, rows: _Rows
) -> Floats:
    """How the mean of each step's `rows` changes from one stop to the next."""
    if not rows.size:
        return np.zeros(rows.shape)
    moved, lead = np.stack([core.x[rows]] * 2), feature.columns[0]
    moved[..., list(feature.columns)] = np.stack([stops[:-1], stops[1:]])[:, :, None]
    for follower in followers:
        usual = partial(np.interp, xp=follower.leading, fp=follower.own)
        moved[..., follower.feature.columns[0]] += usual(moved[..., lead]) - usual(
            core.x[rows, lead]
        )
    before, after = core.predict(moved.reshape(-1, core.x.shape[1])).mean.reshape(2, *rows.shape)
    return np.asarray(after - before)


def _stretches(x: Floats, feature: Feature) -> _Path:
    values = x[:, feature.columns[0]]
    if not len(known := values[~np.isnan(values)]):
        return _Path(np.full((1, 1), np.nan), np.ones(1), [])
    shares = np.linspace(_TAIL, 1 - _TAIL, _MOST_STEPS + 1)
    stops = np.unique(np.quantile(known, shares, method="inverted_cdf"))
    if len(stops) == 1:  # nearly all rows have one value
        stops = np.unique([known.min(), *stops, known.max()])
    ends = pairwise(stops)
    between = [np.flatnonzero((low <= values) & (values <= high)) for low, high in ends]
    nearest = np.searchsorted((stops[:-1] + stops[1:]) / 2, known)
    return _Path(stops[:, None], np.bincount(nearest, minlength=len(stops)) / len(known), between)


def _levels(x: Floats, feature: Feature) -> _Path:
    """The commonest levels, in an order in which neighbours have similar rows."""
    block = x[:, list(feature.columns)]
    stops, counts = np.unique(block[~np.isnan(block[:, 0])], axis=0, return_counts=True)
    if not len(stops):
        return _Path(feature.levels()[:1], np.ones(1), [])
    stops = stops[np.argsort(-counts, kind="stable")[:_MOST_LEVELS]]
    members = [np.flatnonzero((block == stop).all(axis=1)) for stop in stops]
    order = _by_likeness(np.delete(x, feature.columns, axis=1), members)
    members = [members[place] for place in order]
    sizes = np.array([len(rows) for rows in members])
    between = [np.concatenate(pair) for pair in pairwise(members)]
    return _Path(stops[order], sizes / sizes.sum(), between)


def _by_likeness(others: Floats, members: list[_Rows]) -> _Rows:
    """Along the direction in which the levels' other inputs differ most."""
    others = others[:, np.fmax.reduce(others) > np.fmin.reduce(others)]
    if not others.size:
        return np.arange(len(members))
    scaled = np.nan_to_num((others - np.nanmean(others, axis=0)) / np.nanstd(others, axis=0))
    centres = np.array([scaled[rows].mean(axis=0) for rows in members])
    return np.argsort(np.linalg.svd(centres - centres.mean(axis=0))[0][:, 0], kind="stable")
