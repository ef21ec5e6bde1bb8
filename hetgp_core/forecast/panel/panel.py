"""The rows of a model, sorted into its series, with the fit of each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hetgp_core.caching import cached_property
from hetgp_core.data.bounds import Bounds
from hetgp_core.data.observations import Observations
from hetgp_core.data.rows import TrainingRows
from hetgp_core.errors import InputError
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.forecast.history import History, Settings
from hetgp_core.forecast.naive import pooled
from hetgp_core.forecast.panel.shared import Key as Key
from hetgp_core.forecast.panel.shared import Shared
from hetgp_core.forecast.panel.young import as_a_sibling
from hetgp_core.forecast.posterior import SeriesPosterior
from hetgp_core.numerics.linalg import Array, Indices, Mask

_NAMED = 3


@dataclass(frozen=True)
class ColumnRoles:
    """What each column of x is."""

    kinds: tuple[str, ...]
    time: int
    by: tuple[int, ...]
    level_names: tuple[tuple[str, ...], ...]

    @property
    def regressors(self) -> list[int]:
        return [c for c in range(len(self.kinds)) if c != self.time and c not in self.by]

    def times(self, x: Array) -> Array:
        if np.isnan(time := x[:, self.time]).any():
            raise InputError(f"Row {np.isnan(time).argmax() + 1} has no time. A series needs one.")
        return time

    def groups(self, x: Array) -> dict[Key, Indices]:
        """The rows of each series, in the order given."""
        if not self.by or not len(x):
            return {(): np.arange(len(x))} if len(x) else {}
        codes = [
            np.clip(np.nan_to_num(x[:, c], nan=-1), -1, 2**31 - 1).astype(np.int32) for c in self.by
        ]
        order = np.lexsort(codes[::-1])
        changes = np.any([np.diff(code[order]) != 0 for code in codes], axis=0)
        parts = np.split(order, np.flatnonzero(changes) + 1)
        return {tuple(int(code[part[0]]) for code in codes): part for part in parts}

    def name(self, keys: list[Key]) -> str:
        """Such as "Series 'north', 'south' and 4 more"."""
        if not self.by:
            return "The series"
        # The names may be listed for every column, or for the `by` columns alone.
        places = self.by if len(self.level_names) == len(self.kinds) else range(len(self.by))
        names = [self.level_names[p] if p < len(self.level_names) else () for p in places]
        listed = (
            "/".join(
                own[c] if 0 <= c < len(own) else f"#{c}" for own, c in zip(names, key, strict=True)
            )
            for key in keys[:_NAMED]
        )
        more = f" and {len(keys) - _NAMED} more" if len(keys) > _NAMED else ""
        return f"Series {', '.join(f'{name!r:.80}' for name in listed)}{more}"


class Asked(NamedTuple):
    """The rows of one series, among those to predict."""

    key: Key
    rows: Indices
    posterior: SeriesPosterior
    covariates: Covariates
    time: Array
    x: Array  # the regressors


@dataclass(frozen=True)
class Panel:
    roles: ColumnRoles
    settings: Settings
    rows: TrainingRows
    sites: NDArray[np.float32]  # (2, rows), as in `History`
    series: dict[Key, SeriesPosterior]
    planned: Array | None = None  # future rows of x, whose regressors are known
    set_aside: TrainingRows | None = None  # rows whose times lie far from all others
    notes: tuple[str, ...] = ()  # warnings of the last fit or update
    superseded: Mask | None = None  # during an update: the rows that new ones replace
    as_of: float | None = None  # the newest time of the whole model, of which this may be a shard
    shared: Shared | None = None

    @cached_property
    def latest(self) -> float:
        return max(self.as_of or -np.inf, *(one.last_time for one in self.series.values()))

    @property
    def keys(self) -> list[Key]:
        return sorted(self.series)

    @property
    def fits(self) -> list[SeriesPosterior]:
        return [self.series[key] for key in self.keys]

    @cached_property
    def members(self) -> dict[Key, Indices]:
        """Each series' rows in order of time. Forecasts and most updates never need them."""
        time, groups = self.roles.times(self.rows.x), self.roles.groups(self.rows.x)
        for rows in groups.values():
            rows[:] = rows[np.argsort(time[rows], kind="stable")]
        return groups

    def picked(self, held: dict[int, float]) -> list[Key]:
        """The series whose `by` columns have these codes."""
        picks = {place: held[c] for place, c in enumerate(self.roles.by) if c in held}
        return sorted(key for key in self.series if all(key[p] == c for p, c in picks.items()))

    def posterior(self, key: Key) -> SeriesPosterior:
        if key in self.series:
            return self.series[key]
        if self.shared is None or self.shared.siblings is None:
            return self._unseen
        return as_a_sibling(
            self.shared.siblings, key, self.history_of(key, np.empty(0, np.intp)), self.settings
        )[0]

    def history(self, key: Key) -> History:
        return self.history_of(key, self.members[key])

    def history_of(self, key: Key, chosen: Indices) -> History:
        x, sites = self.rows.x[chosen], self.sites[:, chosen].astype(np.float64)
        time, regressors = x[:, self.roles.time], x[:, self.roles.regressors]
        return History(
            time, regressors, self.exposed(key, time, regressors, self.rows.observed[chosen]), sites
        )

    def exposed(self, key: Key, time: Array, x: Array, observed: Observations) -> Observations:
        """With the shared parts as each row's exposure."""
        if self.shared is None or not len(time):
            return observed
        return replace(
            observed, exposure=self.shared.exposure(key, self.settings.calendar, time, x)
        )

    def with_plan(self, x: Array, planned: Array | None = None) -> Array:
        """With each missing regressor taken from the planned row of that series and time.

        A planned row that lacks a `by` column is for all its values. Of several, the last counts.
        """
        planned = self.planned if planned is None else planned
        if planned is None or not np.isnan(x).any():
            return x
        x, by, time = x.copy(), list(self.roles.by), self.roles.time
        stated = ~np.isnan(planned[:, by])
        # The plans that name most columns go first, and so take precedence.
        for pattern in sorted(np.unique(stated, axis=0).tolist(), key=sum, reverse=True):
            columns = [time, *(c for c, is_stated in zip(by, pattern, strict=True) if is_stated)]
            own = planned[(stated == pattern).all(axis=1)]
            cell = np.unique(
                np.vstack([own[:, columns], x[:, columns]]), axis=0, return_inverse=True
            )[1].ravel()
            source = np.full(cell.max() + 1, -1)
            source[cell[: len(own)]] = np.arange(len(own))
            row = source[cell[len(own) :]]
            gaps = np.isnan(x) & (row >= 0)[:, None]
            x[gaps] = own[row][gaps]
        return x

    def asked(self, x: Array) -> Iterator[Asked]:
        x = self.with_plan(x)
        time, regressors = self.roles.times(x), x[:, self.roles.regressors]
        for key, rows in self.roles.groups(x).items():
            posterior, own = self.posterior(key), (time[rows], regressors[rows])
            yield Asked(
                key, rows, posterior, posterior.covariates(self.settings.calendar, *own), *own
            )

    @cached_property
    def step(self) -> float:
        """The middle one of the series' steps."""
        steps = sorted(posterior.prior.clock.step for posterior in self.series.values())
        return steps[len(steps) // 2]

    @cached_property
    def _unseen(self) -> SeriesPosterior:
        settings = self.settings
        if settings.bounds is None and self.rows.y.min() < 0:  # the sample may miss that row
            settings = replace(settings, bounds=Bounds())
        return pooled(self.rows.y, settings)
