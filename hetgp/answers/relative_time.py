"""Times written as dashboards write them: ``now``, ``now-7d``, ``now-1d/d``. All in UTC."""

import calendar
import re
from datetime import UTC, datetime, timedelta

from hetgp.tables.errors import quote
from hetgp_core import InputError

# A plus sign that was not escaped in the URL arrives as a space.
_STEP = re.compile(r"([-+ ])([0-9]{0,9})([smhdwMy])|/([smhdwMy])")
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_MONTHS = {"M": 1, "y": 12}


def is_relative(text: str) -> bool:
    return text.startswith("now")


def resolve(text: str, now: float, *, is_end: bool = False) -> float:
    """Seconds since 1970. ``/d`` rounds to the day's start, or to its end if `is_end`."""
    steps = text.removeprefix("now")
    if _STEP.sub("", steps):
        raise InputError(
            f"{quote(text)} is not a relative time. Write now, now-7d, now+12h or now/d, "
            "with the units s, m, h, d, w, M and y."
        )
    moment = datetime.fromtimestamp(int(now), UTC)
    try:
        for sign, count, unit, period in _STEP.findall(steps):
            if period:
                moment = _start_of(period, moment)
                if is_end:
                    moment = _shifted(moment, 1, period) - timedelta(seconds=1)
            else:
                moment = _shifted(moment, int(count or 1) * (-1 if sign == "-" else 1), unit)
    except (OverflowError, ValueError):
        raise InputError(f"{quote(text)} lies outside the years 1 to 9999.") from None
    return moment.timestamp()


def _shifted(moment: datetime, count: int, unit: str) -> datetime:
    if unit in _SECONDS:
        return moment + timedelta(seconds=count * _SECONDS[unit])
    year, month = divmod(12 * moment.year + moment.month - 1 + count * _MONTHS[unit], 12)
    first = moment.replace(year=year, month=month + 1, day=1)
    return first.replace(day=min(moment.day, calendar.monthrange(year, month + 1)[1]))


def _start_of(unit: str, moment: datetime) -> datetime:
    if unit in "smhd":
        return moment - timedelta(seconds=moment.timestamp() % _SECONDS[unit])
    day = _start_of("d", moment)
    if unit == "w":
        return day - timedelta(days=day.weekday())
    return day.replace(day=1, month=1 if unit == "y" else day.month)
