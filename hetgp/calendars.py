"""Public holidays, from the `holidays` package."""

import datetime as dt
import re
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hetgp.tables.errors import list_names, quote
from hetgp_core import InputError
from hetgp_core.forecast.calendar.clock import YEAR

_YEARS_AHEAD = 30  # a model keeps the dates, so that a newer package cannot change its answers
_EPOCH = dt.date(1970, 1, 1)
_YEARS = range(1800, 2201)


def holiday_days(code: str, first: float, last: float) -> NDArray[np.int64]:
    """Days since 1970, from the year before the time `first` until well after `last`."""
    start, end = (1970 + int(seconds // YEAR) for seconds in (first, last))
    end = max(end, dt.datetime.now(dt.UTC).year) + _YEARS_AHEAD
    dates = _calendar(code, (year for year in _YEARS if start - 1 <= year <= end))
    return np.array(sorted((date - _EPOCH).days for date in dates), dtype=np.int64)


def _calendar(code: str, years: Iterable[int]) -> Any:
    import holidays

    country, _, region = _plain(code).partition("-")
    try:
        regions = holidays.country_holidays(country) if country.isalpha() else None
    except NotImplementedError:
        regions = None
    if regions is None:
        raise InputError(
            f"Bad 'holidays': there is no calendar for the country {quote(code)}. Give an ISO "
            "code such as US or DE, with or without a region, as in DE-BY."
        )
    known = {_plain(name): name for name in regions.subdivisions}
    if region and region not in known:
        listed = (
            f"Its regions are {list_names(list(known.values()), 60)}." if known else "It has none."
        )
        raise InputError(f"Bad 'holidays': {country} has no region {quote(region)}. {listed}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that a lunar calendar ends before the last year
        return holidays.country_holidays(country, subdiv=known.get(region), years=list(years))


def _plain(code: str) -> str:
    return re.sub(r"[_/:. ]", "-", code.strip().upper())


def gap_warnings(code: str, days: NDArray[np.int64], last: float) -> list[str]:
    """Where the calendar ends before the year after the last row, or is empty."""
    year = 1970 + int(last // YEAR)
    ends = (
        int(days.max().astype("datetime64[D]").astype("datetime64[Y]").astype(int)) + 1970
        if len(days)
        else None
    )
    if ends is not None and ends > year:
        return []
    known = "for these years" if ends is None else f"after {ends}"
    return [f"The calendar {quote(code)} has no holidays {known}, so none is allowed for there."]
