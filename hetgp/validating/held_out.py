"""The losses of two versions on the same rows, from predictions that have not seen those rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from hetgp.answers.flat import Floats
from hetgp.description import encoding_of
from hetgp.progress import Report
from hetgp.tables.design.feature import UNSEEN
from hetgp.tables.errors import count
from hetgp.tables.values.cells import Mask
from hetgp.validating import identities, losses
from hetgp.validating.identities import Hashes, Places
from hetgp.validating.intervals import half_width
from hetgp.validating.own_rows import OwnRows, time_column
from hetgp.validating.splits import timeline
from hetgp.validating.versions import Versions
from hetgp_core import InputError, Model, Prediction
from hetgp_core.caching import cached_property
from hetgp_core.forecast import SeriesModel

_QUANTILES = np.arange(1, 10, 2) / 10  # fewer than `compare` takes, since every row is predicted
_CUTOFFS, _CUTOFFS_OF_MANY, _FEW_SERIES, _MOST_SERIES = 4, 2, 4, 24
_HELD_OUT = 0.25  # of the live version's times, at most
_LONGEST_HORIZON = 96  # steps
_LEAST_TIMES = 3  # of a refit
_SLIGHT = 0.1  # of the live version's rows


@dataclass(frozen=True)
class PairedLosses:
    """One entry a row. `change` and its interval are shares of the live version's loss."""

    live: Floats
    new: Floats
    times: Floats | None
    groups: Hashes | None = None

    @classmethod
    def of(
        cls, live: Floats, new: Floats, times: Floats | None, groups: Hashes | None = None
    ) -> "PairedLosses":
        """Without the rows for which either has no loss."""
        used = ~np.isnan(live + new)
        times = None if times is None else np.nan_to_num(times[used])
        return cls(live[used], new[used], times, None if groups is None else groups[used])

    @classmethod
    def joined(cls, parts: Sequence["PairedLosses"]) -> "PairedLosses":
        """Of parts that have times."""
        live, new, times = np.hstack([np.array([p.live, p.new, p.times]) for p in parts])
        return cls(live, new, times)

    def __len__(self) -> int:
        return len(self.live)

    @cached_property
    def _differences(self) -> Floats:
        return (self.new - self.live) / (float(self.live.mean()) or 1.0) if len(self) else self.new

    @cached_property
    def change(self) -> float:
        return float(self._differences.mean()) if len(self) else 0.0

    @cached_property
    def half_width(self) -> float:
        return half_width(self._differences, self.times, self.groups)


@dataclass(frozen=True)
class TableLosses:
    on_shared: PairedLosses
    on_live: PairedLosses
    on_all: PairedLosses
    # The share by which each version's loss on its own rows is below that of ignoring the inputs.
    live_skill: float
    new_skill: float


def of_rows(versions: Versions) -> TableLosses:
    """A version predicts a row that it holds by leaving it out, and any other row as usual."""
    live, new, (in_live, in_new) = versions.live, versions.new, versions.shared
    own_live, own_new = _left_out(live, versions.live_left_out), _left_out(new)
    skills = _skill(live, own_live), _skill(new, own_new)
    live_has_copy, new_has_copy = _have_copies(versions)
    own_live[live_has_copy], own_new[new_has_copy] = np.nan, np.nan
    by_new = np.empty(len(live))
    by_new[in_live] = own_new[in_new]
    by_new[versions.dropped] = _losses(new.core, live, versions.dropped)
    by_live = _losses(live.core, new, versions.added)
    pairs = np.r_[own_live, by_live], np.r_[by_new, own_new[versions.added]]
    times = groups = None
    if (name := time_column(live.encoding)) and name in live.inputs:
        times = np.r_[live.column(name), new.column(name)[versions.added]]
    if (name := live.encoding.groups) and name in live.inputs:
        groups = np.r_[live.hashes[name], new.hashes[name][versions.added]]

    def on(rows: Places | slice) -> PairedLosses:
        when, whose = (
            None if times is None else times[rows],
            None if groups is None else groups[rows],
        )
        return PairedLosses.of(pairs[0][rows], pairs[1][rows], when, whose)

    return TableLosses(on(in_live), on(slice(len(live))), on(slice(None)), *skills)


def of_shared_rows(versions: Versions) -> PairedLosses:
    """Of a series: both versions' losses on the rows that both hold, each left out in turn."""
    live, (in_live, in_new) = versions.live, versions.shared
    own_live, own_new = map(_left_out_of, (live, versions.new), _sampled_series(versions)[0])
    live_has_copy, new_has_copy = _have_copies(versions)
    own_live[live_has_copy], own_new[new_has_copy] = np.nan, np.nan
    return PairedLosses.of(own_live[in_live], own_new[in_new], _times(live)[in_live])


def is_routine(versions: Versions) -> bool:
    """Whether the options are the same, and the rows too but for later ones and a few at the edges.

    Refits of both up to one cutoff would then be all but the same model. Those few may be
    corrections, late arrivals, or the oldest rows of a moving window.
    """
    live, new, dropped = versions.live, versions.new, versions.dropped
    keys = [identities.joined(own.hashes, own.encoding.keys) for own in (live, new)]
    is_lost = ~np.isin(keys[0][dropped], keys[1]) & (_times(live)[dropped] >= _times(new).min())
    late = int((_times(new)[versions.added] <= _times(live).max()).sum())
    is_slight = max(len(dropped), late) <= _SLIGHT * len(live)
    return live.options == new.options and is_slight and not is_lost.any()


def of_forecasts(versions: Versions, progress: Report | None) -> list[PairedLosses]:
    """Of a series: both are refitted up to the same cutoffs, each with its rows and options.

    There is one result for each cutoff.
    """
    live, new = versions.live, versions.new
    (in_live, in_new), series = _sampled_series(versions)
    edges = _edges(versions, _CUTOFFS if series <= _FEW_SERIES else _CUTOFFS_OF_MANY)
    # Where both hold a time, the new version's row may be a correction.
    keys = [identities.joined(own.hashes, own.encoding.keys) for own in (live, new)]
    sources = (new, in_new), (live, in_live & ~np.isin(keys[0], keys[1]))
    results = []
    for done, (cutoff, end) in enumerate(pairwise(edges)):
        if progress:
            progress(done / (len(edges) - 1), "comparing with the live version")
        refits = _as_of(live, in_live, cutoff), _as_of(new, in_new, cutoff)
        parts = []
        for own, chosen in sources:
            rows = np.flatnonzero(chosen & (_times(own) > cutoff) & (_times(own) <= end))
            parts.append([*(_losses(refit, own, rows) for refit in refits), _times(own)[rows]])
        results.append(PairedLosses.of(*np.hstack(parts)))
    return results


def _edges(versions: Versions, cutoffs: int) -> Floats:
    """The cutoffs, and the end of the last horizon.

    They lie within the live version's times if they can, or the new one would win by being fresher.
    """
    old, new = (timeline(own, str(own.encoding.time)) for own in (versions.live, versions.new))
    times = np.concatenate([old, new[new > old[-1]]])
    horizon = int(np.clip(_HELD_OUT * len(old) / cutoffs, 1, _LONGEST_HORIZON))
    for last in (min(len(old) + horizon, len(times)) - 1, len(times) - 1):
        places = last - horizon * np.arange(cutoffs, -1, -1)
        edges = times[places[places >= min(_LEAST_TIMES, len(old)) - 1]]
        if (
            len(edges) > 1
            and len(np.unique(_times(versions.new)[_times(versions.new) <= edges[0]]))
            >= _LEAST_TIMES
        ):
            return edges
    if 2 * len(new) > len(old):  # both are too young for a test
        return np.empty(0)
    raise InputError(
        f"Its history of {count(len(new), 'step')}, against {len(old):,}, is too short to test "
        "a forecast. To add rows to a model, update it."
    )


def _sampled_series(versions: Versions) -> tuple[list[Mask], int]:
    """Each version's rows of the same few series, and how many those are."""
    series = [
        identities.joined(own.hashes, own.encoding.by) for own in (versions.live, versions.new)
    ]
    chosen = np.unique(series[0])[:_MOST_SERIES]  # the order of hashes is a random one
    return [np.isin(own, chosen) for own in series], len(chosen)


def _as_of(own: OwnRows, chosen: Mask, cutoff: float) -> Model:
    """The model itself, if it has seen nothing later."""
    if _times(own).max() <= cutoff:
        return own.core
    is_known = _times(own) <= cutoff
    return own.refit(np.flatnonzero(is_known & chosen if (is_known & chosen).any() else is_known))


def _times(own: OwnRows) -> Floats:
    return own.column(str(own.encoding.time))


def _left_out(own: OwnRows, prediction: Prediction | None = None) -> Floats:
    core = own.core
    return losses.losses(core, prediction or core.leave_one_out(), core.observations, _QUANTILES)


def _left_out_of(own: OwnRows, chosen: Mask) -> Floats:
    """Of the chosen series, and NaN elsewhere. For all, it would cost as much as their fit."""
    core, by = own.core, [own.encoding.feature(name).columns[0] for name in own.encoding.by]
    if chosen.all() or not isinstance(core, SeriesModel):
        return _left_out(own)
    loss = np.full(len(own), np.nan)
    for key in np.unique(core.x[chosen][:, by], axis=0):
        one = OwnRows(core.only(dict(zip(by, key, strict=True))), own.limits)
        loss[(core.x[:, by] == key).all(axis=1)] = _left_out(one)
    return loss


def _losses(model: Model, own: OwnRows, rows: Places) -> Floats:
    """Of `model` on another's rows; NaN where it has no prediction."""
    inputs = own.read_by(model, rows)
    if not len(inputs.x):
        return np.full(len(rows), np.nan)
    if groups := (encoding := encoding_of(model)).groups:  # as its own rows are left out: by group
        x = inputs.x.copy()
        x[:, encoding.feature(groups).columns[0]] = UNSEEN
        inputs = replace(inputs, x=x)
    prediction = losses.predicted(model, inputs)
    return inputs.expand(losses.losses(model, prediction, losses.observed(inputs), _QUANTILES))


def _have_copies(versions: Versions) -> list[Mask]:
    """A row that is left out has still been seen, if either version holds a copy of it."""
    both = versions.whole_rows
    if not any(map(identities.are_distinct, both)):
        return [np.zeros(len(own), np.bool_) for own in both]
    repeated = np.concatenate([own[identities.copies(own) > 1] for own in both])
    return [np.isin(own, repeated) for own in both]


def _skill(own: OwnRows, loss: Floats) -> float:
    actual = own.core.observations
    if losses.is_binary(own.core):
        return 1.0 - float(loss.mean() / (actual.y.var() or 1.0))
    guesses = zip(np.quantile(actual.y, _QUANTILES), _QUANTILES, strict=True)
    guess = np.mean([losses.pinball(value, p, actual).mean() for value, p in guesses])
    return 1.0 - float(loss.mean() / guess) if guess else 0.0
