"""Consecutive periods on a wall clock, and how much of a period its rows usually span."""

import datetime as dt
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from hetgp.tables.errors import TooLargeError
from hetgp.tables.values.cadence import runs_evenly
from hetgp.tables.values.cells import Floats, Integers, to_floats
from hetgp.tables.values.zones import to_utc

_HOUR = 3600.0
_QUIET_PERIODS = 0.1  # this share may end early, as Saturdays do, and still be whole
# A period may end this many median gaps earlier still. Poisson arrivals pass that once in 200.
_REGULAR_GAPS, _RANDOM_GAPS = 0.1, 4.4
_NEGLIGIBLE = 0.01  # of a period


@dataclass(frozen=True)
class Periods:
    edges: Floats  # seconds since 1970 UTC; one more than there are periods
    zone: str

    @classmethod
    def covering(cls, first: float, last: float, interval: str, zone: str, most: int) -> Self:
        """Weeks start on Monday. A day is a day of the calendar, even if it has 23 hours."""
        walls = _on_the_wall(np.array([first, last]), zone)
        starts = walls.dt.truncate(interval)
        begin, length = _seconds(starts)[0], np.diff(_seconds(_with_next(starts[0], interval)))[0]
        if (last - first) / length > most:
            raise TooLargeError(
                f"`step` makes over the limit of {most:,} rows. Give a longer one, such as 1d."
            )
        if length <= _HOUR:  # the hour that a clock repeats is two periods
            begin += first - _seconds(walls)[0]
            return cls(begin + length * np.arange((last - begin) // length + 2), zone)
        end = _with_next(starts[1], interval)[1]
        edges = _seconds(pl.datetime_range(starts[0], end, interval, time_unit="us", eager=True))
        return cls(to_utc(edges, np.ones(len(edges), np.bool_), zone), zone)

    def __len__(self) -> int:
        return len(self.edges) - 1

    def of(self, times: Floats) -> Integers:
        return np.clip(np.searchsorted(self.edges, times, side="right") - 1, 0, len(self) - 1)

    def shown(self, period: int) -> str:
        """Its start, on the wall clock."""
        start = _on_the_wall(self.edges[[period]], self.zone)[0]
        return str(start).removesuffix(" 00:00:00")

    def phases(self, times: Floats) -> Floats:
        """How far through its period each time is, from 0 to 1."""
        period = self.of(times)
        return np.asarray((times - self.edges[period]) / np.diff(self.edges)[period])

    def usual_span(self, times: Floats) -> tuple[float, float] | None:
        """The phase by which a whole period has had a row, and that after which it has another.

        It is learnt from the periods between the first and the last, so None if there are none.
        """
        times = np.unique(times)
        period = self.of(times)
        inner = (period > period[0]) & (period < period[-1])
        if not inner.any():
            return None
        phases, period = self.phases(times)[inner], period[inner]
        gap = np.median(np.diff(times)) / np.median(np.diff(self.edges))
        slack = max(_NEGLIGIBLE, gap * (_REGULAR_GAPS if runs_evenly(times) else _RANDOM_GAPS))

        def reached(phases: Floats) -> float:
            latest = np.full(len(self), -1.0)
            np.maximum.at(latest, period, phases)
            return float(np.quantile(latest[latest >= 0], _QUIET_PERIODS, method="lower") - slack)

        return 1 - reached(1 - phases), reached(phases)


def _on_the_wall(times: Floats, zone: str) -> pl.Series:
    moments = pl.Series(np.round(times * 1e6).astype(np.int64)).cast(pl.Datetime("us", "UTC"))
    return moments.dt.convert_time_zone(zone).dt.replace_time_zone(None)


def _with_next(start: dt.datetime, interval: str) -> pl.Series:
    own = pl.Series([start], dtype=pl.Datetime("us"))
    return pl.concat([own, own.dt.offset_by(interval)])


def _seconds(moments: pl.Series) -> Floats:
    return to_floats(moments.to_physical()) / 1e6
