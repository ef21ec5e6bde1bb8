"""Finding the columns that together give one time."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np

from hetgp.tables.values.cadence import runs_evenly
from hetgp.tables.values.calendar import DAY
from hetgp.tables.values.cells import Floats
from hetgp.tables.values.column import Column
from hetgp.tables.values.dates import read_times_of_day
from hetgp.tables.values.joining import OF_A_YEAR, has_time_of_day
from hetgp.tables.values.spelling import Part
from hetgp.tables.values.zones import without_offset

Places = dict[Part, int]
Join = Callable[[Places], Column]

_NAMES: dict[Part, str] = {
    "year": "year|yr|yy|yyyy|jahr|año|ano|année|anno",
    "month": "month|mo|mon|mm|monat|mes|mois|mese|month name",
    "quarter": "quarter|qtr|quartal|trimestre",
    "week": "(?:iso |calendar )?week(?: no| number)?|wk|kw|woche|semaine|semana",
    "day": "day|dd|dy|da|tag|día|dia|jour|giorno",
    "day_of_year": "doy|day of year|julian day|jday|yday|day",
    "hour": "hour|hr|hh|stunde|hora|heure|ora|hour ending|time",
    "hhmm": "hhmm|hrmn|hour minute|hourmin|hour|time",
    "hhmmss": "hhmmss|time",
    "minute": "minute|min|mn|mi|mm",
    "second": "second|sec|ss",
}
_DATE_WORDS = {"date", "day", "datum", "fecha", "data", "dt", "tag", "日付", "日期"}
_CLOCK_WORDS = {"time", "hour", "clock", "tm", "zeit", "uhrzeit", "heure", "hora", "ora", "tijd"}
_CLOCK_WORDS |= {"tid", "czas", "時刻", "时间"}
_FILLERS = {"of", "day", "local", "utc", "gmt", "lst", "hh", "mm", "ss", "hhmm", "hhmmss"}
_OF_DAYS = {"day", "weekday", "dow", "doy", "dayofweek"}
_SAMPLE_SIZE = 200
_LONGEST_EFFORT = 5 * 3600  # one short time for each date is how long something took
_MOSTLY = 0.8


def find_parts(columns: Sequence[Column], stated: Collection[int], join: Join) -> Iterator[Places]:
    """Each group of columns, by position. A column whose type was `stated` is no later part."""
    free = {i: column for i, column in enumerate(columns) if i not in stated}
    dates = [i for i, column in enumerate(columns) if column.spelling.type == "timestamp"]
    dates = [i for i in dates if not _holds_clock(columns[i])]
    for position in dates:
        places: Places = {"date": position}
        if free and _may_have_clock(free, position) and _holds_days(columns[position]):
            clock = _clock_of(columns[position], position, free)
            if clock is not None:
                places["clock"] = clock
            elif len(dates) == 1:
                places = _with_counted_clock(places, free, join)
        zone = max(places.values()) + 1
        if zone in free and free[zone].name.lower().endswith("tz_cd"):
            places = places if join(places | {"zone": zone}).problem else places | {"zone": zone}
        if len(places) > 1:
            free = {i: column for i, column in free.items() if i not in places.values()}
            yield places
    for calendar in () if dates else _calendars(free):
        clock = _clock_of(None, max(calendar.values()), free)
        timed = _with_counted_clock(calendar, free, join) if clock is None else None
        calendar = timed or calendar | {"clock": clock or 0}
        if _is_a_log(join(calendar)):
            yield calendar
            return


def _words(name: str) -> list[str]:
    plain = re.sub(r"[(\[].*?[)\]]", "", without_offset(name))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", plain).lower())


def _named(part: Part, free: dict[int, Column]) -> list[int]:
    return [
        position
        for position, column in free.items()
        if (column.bare_numbers is not None or (part in OF_A_YEAR and column.values is None))
        and column.present.any()
        and re.fullmatch(_NAMES[part], " ".join(_words(column.name)))
    ]


def _may_have_clock(free: dict[int, Column], position: int) -> bool:
    """A cheap test, since most tables have none."""
    return any(
        _CLOCK_WORDS.intersection(_words(column.name)) or _is_unnamed(column)
        for place, column in free.items()
        if place != position
    ) or bool(_named("hour", free) or _named("hhmm", free) or _named("hhmmss", free))


def _is_unnamed(column: Column) -> bool:
    return bool(re.fullmatch(r"column_\d+|x\d+", column.name))


def _holds_days(column: Column) -> bool:
    if column.values is None or column.spelling.offset:
        return not has_time_of_day(column.cells).any()
    return not (column.values % DAY > 0).any()


def _holds_clock(column: Column) -> bool:
    cells = column.cells.take(np.flatnonzero(column.cells.present)[:_SAMPLE_SIZE])
    if not cells.has_text or (column.spelling.type == "timestamp" and not _may_be_clock(column)):
        return False
    return bool(np.mean(~np.isnan(read_times_of_day(cells.text)[0])) > _MOSTLY)


def _may_be_clock(column: Column) -> bool:
    """10.05.00 passes for a date, and a sheet's time may come with the day before 1900."""
    first = column.cells.shown(int(column.cells.present.argmax()))
    is_named = bool(_CLOCK_WORDS.intersection(_words(column.name)))
    is_dotted = is_named and bool(re.fullmatch(r"\d\d?\.\d\d\.\d\d", first))
    return is_dotted or first.startswith("1899-12-3")


def _clock_of(date: Column | None, position: int, free: dict[int, Column]) -> int | None:
    """The `start time` of a `start date`, but not a `lap time`."""
    subject = set(_words(date.name)) - _DATE_WORDS - _FILLERS if date else set()
    for place in sorted(free, key=lambda place: (abs(place - position), place < position)):
        column, words = free[place], set(_words(free[place].name))
        is_next = place == position + 1
        own = words - _CLOCK_WORDS - _FILLERS
        is_named = words & _CLOCK_WORDS and (own == subject or (is_next and not own))
        is_placed = is_next and _is_unnamed(column)
        if place != position and (is_named or is_placed) and _holds_clock(column):
            is_short = column.values is not None and np.nanmax(column.values) < _LONGEST_EFFORT
            is_daily = date is not None and date.cells.labels.n_unique() == len(date.cells) > 2
            return None if is_short and is_daily else place
    return None


def _calendars(free: dict[int, Column]) -> Iterator[Places]:
    """The finest first. A week or a quarter counts only where no column divides it."""
    years = _named("year", free)
    if len(years) != 1:
        return
    months = _named("month", free)
    days = _named("day" if months else "day_of_year", free)
    places: Places = {"year": years[0]}
    if months:
        places["month"] = months[0]
    if days:
        places["day" if months else "day_of_year"] = days[0]
    if len(places) > 1:
        yield places
    if not any(_OF_DAYS.intersection(_words(column.name)) for column in free.values()):
        if weeks := _named("week", free):
            yield {"year": years[0], "week": weeks[0]}
        elif not months and (quarters := _named("quarter", free)):
            yield {"year": years[0], "quarter": quarters[0]}


def _with_counted_clock(places: Places, free: dict[int, Column], join: Join) -> Places:
    """With hours and minutes that are plain numbers, if they make the rows a log."""
    if len(places) == 2 and not places.keys().isdisjoint(OF_A_YEAR):
        return places
    first: Part
    for first in ("hour", "hhmm", "hhmmss"):
        for position in _named(first, free):
            timed = places | {first: position}
            later: tuple[Part, ...] = ("minute", "second") if first == "hour" else ()
            for step, part in enumerate(later, start=1):
                if position + step not in _named(part, free):
                    break
                timed[part] = position + step
            joined = join(timed)
            if joined.values is not None and _is_within_days(joined.values) and _is_a_log(joined):
                return timed
    return places


def _is_within_days(times: Floats) -> bool:
    distinct = np.unique(times[~np.isnan(times)])
    return len(distinct) > 1 and bool(np.median(np.diff(distinct)) <= DAY / 2)


def _is_a_log(column: Column) -> bool:
    """In any other table a month or an hour says more as an input of its own."""
    if column.values is None or not runs_evenly(times := column.values[column.present]):
        return False
    if len(times) < _MOSTLY * len(column.values):
        return False
    steps = np.diff(times)
    is_ordered = max(np.mean(steps >= 0), np.mean(steps <= 0)) >= _MOSTLY
    repeats = np.unique(times, return_counts=True)[1]  # several stations may share each time
    return bool(is_ordered and np.mean(repeats == np.median(repeats)) >= _MOSTLY)
