"""Times written as bare numbers: counts from an epoch, or digits that spell a date."""

import re
from typing import get_args

import numpy as np

from hetgp.tables.errors import CellError
from hetgp.tables.values.cadence import most_even, runs_evenly
from hetgp.tables.values.calendar import DAY, day_of_year, days_of, with_century
from hetgp.tables.values.cells import Floats
from hetgp.tables.values.period_codes import CODES, code_seconds
from hetgp.tables.values.spelling import Digits, Epoch, Hints

PER_SECOND: dict[Epoch, float] = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
DIGITS: tuple[Digits, ...] = get_args(Digits)
SPELLED = {*DIGITS, *CODES}

_EXCEL_DAY_OF_1970 = 25569
_RECENT = (6e8, 4.2e9)  # 1989 to 2103
_YEARS = (1800, 2103)  # that digits are taken to spell
_BEYOND_CHANCE = 8  # distinct counts that all spell a time, over more than their last two digits
_NEARLY_ALL = 0.9
_SAMPLE_SIZE = 64
_DATE_NAME = re.compile(
    r"(?<![a-z])(date|day|datetime|timestamp|datum|fecha)(?![a-z])|[_ ]at$|^(when|created|updated)$"
    r"|yymm"
)
# Names that make serial numbers dates only if these also keep step with the calendar.
_DATE_HINT = re.compile(
    r"date|日|(?<![a-z])(?:week|wk|month|quarter|period|data|jour|semaine|mois|tag|woche|monat|dia"
    r"|mes|d[st])(?![a-z])"
)
_DATE_WORD = re.compile(
    r"date$|^date|[_ ]dt$"
    r"|^(?:d[st]|week|month|quarter|period)(?:[_ ](?:of|start\w*|end\w*|begin\w*))?$"
)
_AN_ID = re.compile(r"(?<![a-z])(?:id|no|nr|num|number|key|code)(?![a-z])")
_SERIALS = (20_000, 74_000)  # 1954 to 2102
_CALENDAR_STEPS = ((1,), (7,), (14,), (28, 29, 30, 31), (89, 90, 91, 92), (365, 366))
_MOSTLY = 0.7  # working days step by one day four times in five
_TIME_NAME = re.compile(r"(?<![a-z])(time|epoch|unix|unixtime|ts|utc|zeit)(?![a-z])|^t$")


def names_a_time(name: str) -> bool:
    words = _words(name)
    return bool(_TIME_NAME.search(words) or _DATE_NAME.search(words))


def counts_time(name: str, numbers: Floats, hints: Hints) -> bool:
    """Whether a column of numbers is named like a time, and every value is a plausible one."""
    if _DATE_HINT.search(_words(name)) and _are_calendar_serials(name, numbers):
        return True
    if not names_a_time(name):
        # No other quantity has twelve digits that keep step with a clock.
        forms = _spelled(numbers, 1) if np.nanmax(numbers, initial=0) > 1e11 else {}
        return any(runs_evenly(times) and np.nanmax(times) - np.nanmin(times) > DAY
                   for times in forms.values())  # fmt: skip
    if np.isnan(numbers).all():
        return False
    is_date = bool(_DATE_NAME.search(_words(name)))
    # Seventeen digits end in milliseconds.
    forms = _spelled(numbers // 1000 if np.nanmin(numbers) > 1e16 else numbers, 1)
    forms.pop("yyyy", None)  # which serve as well as numbers
    if hints.date_order != "ymd":
        forms.pop("yymmdd", None)  # which could as well be ddmmyy
    if any(is_date or "hh" in form for form in forms):
        return True
    count = _count(numbers, None)
    return _is_recent(to_seconds(numbers, count)) and (is_date or count != "excel")


def may_be_excel_dates(name: str, numbers: Floats) -> bool:
    """Of numbers that were left as such: a `time` of 45,000 may be a day in 2023, or seconds."""
    is_named = names_a_time(name) or bool(_DATE_WORD.search(_words(name)))
    return _are_serials(numbers) if is_named else _are_calendar_serials(name, numbers)


def _are_serials(numbers: Floats) -> bool:
    low, high = np.fmin.reduce(numbers, initial=np.inf), np.fmax.reduce(numbers, initial=-np.inf)
    return bool(_SERIALS[0] <= low <= high <= _SERIALS[1])


def _are_calendar_serials(name: str, numbers: Floats) -> bool:
    """Whether Excel's serial numbers would run by days, weeks, months, quarters or years."""
    if _AN_ID.search(_words(name)) or not _are_serials(numbers) or (numbers % 1 > 0).any():
        return False
    steps = np.diff(np.unique(numbers[~np.isnan(numbers)]))
    shares = [np.isin(steps, usual).sum() / max(len(steps), 3) for usual in _CALENDAR_STEPS]
    return bool(max(shares) >= _MOSTLY)


def choose_epoch(numbers: Floats, known: Epoch | None, hints: Hints) -> Epoch:
    """What the numbers mean. It asks where they could both spell a time and count to one."""
    count = _count(numbers, known)
    counted = to_seconds(numbers, count)
    may_count = _is_recent(counted)
    if known is not None and known in SPELLED:
        fits = not np.isnan(to_seconds(numbers, known)).all()
        if fits or not (may_count or _spelled(numbers, 1)):
            return known
    if known == count or (known in PER_SECOND and may_count):
        return count
    forms = _spelled(numbers, 1 if may_count else _NEARLY_ALL)
    if not forms:
        return count
    form = most_even(forms) or next(iter(forms))
    if hints.date_order == "ymd" or not (may_count or form == "yymmdd"):
        return form
    if hints.near is not None:
        distances = (abs(np.nanmedian(times) - hints.near) for times in (forms[form], counted))
        return form if next(distances) < next(distances) else count
    distinct = np.unique(numbers[~np.isnan(numbers)])
    if may_count and len(distinct) >= _BEYOND_CHANCE and np.ptp(distinct) >= 100:
        return form
    raise CellError(
        int(np.argmax(~np.isnan(numbers))),
        f"is ambiguous: it could spell a date as {form}, or count from 1970. Set `date_order` to "
        "ymd for the first, or the column's type to epoch with `types` for the second.",
    )


def to_seconds(numbers: Floats, epoch: Epoch) -> Floats:
    """Since 1970; NaN where digits spell no time."""
    numbers = np.clip(numbers, -1e30, 1e30)
    if epoch in DIGITS:
        return _from_digits(numbers, epoch)
    if epoch in CODES:
        return code_seconds(numbers, epoch)
    if epoch == "excel":  # whose clock has milliseconds
        numbers, epoch = np.round((numbers - _EXCEL_DAY_OF_1970) * 86_400_000), "ms"
    whole, rest = np.divmod(numbers, PER_SECOND[epoch])
    return whole + rest / PER_SECOND[epoch]


def clock_from_digits(numbers: Floats, pairs: int) -> Floats:
    """Seconds since midnight from hh, hhmm or hhmmss; NaN for other numbers."""
    whole = numbers * 100 ** (3 - pairs)
    hour, minute, second = whole // 10000, whole // 100 % 100, whole % 100
    seconds = 3600 * hour + 60 * minute + second
    sound = (numbers >= 0) & (minute < 60) & (second < 60) & (seconds <= DAY)
    return np.where(sound & ((numbers % 1 == 0) | (pairs == 3)), seconds, np.nan)


def _from_digits(numbers: Floats, form: str) -> Floats:
    date, _, _ = form.partition("hh")
    pairs, has_century = (len(form) - len(date)) // 2, date.startswith("yyyy")
    least = 10.0 ** (len(form) - (1 if has_century else 2))
    numbers = np.where((numbers >= least) & (numbers < 10.0 ** len(form)), numbers, np.nan)
    numbers, of_day = np.divmod(numbers, 100**pairs)
    if date == "yyyy":
        days = day_of_year(np.where(numbers < 3000, numbers, np.nan), np.ones_like(numbers))
    elif date == "yyyyddd":
        days = day_of_year(numbers // 1000, numbers % 1000)
    else:
        numbers = 100 * numbers + 1 if date == "yyyymm" else numbers
        days = days_of(with_century(numbers // 10000), numbers // 100 % 100, numbers % 100)
    return days * DAY + clock_from_digits(of_day, pairs)


def _spelled(numbers: Floats, share: float) -> dict[Digits, Floats]:
    """The forms in which at least this share of the numbers spell a time, with those times."""
    given = numbers[~np.isnan(numbers)]
    sample = given[:: max(len(given) // _SAMPLE_SIZE, 1)]
    first, last = ((year - 1970) * 365.25 * DAY for year in _YEARS)

    def fits(values: Floats, form: Digits) -> bool:
        times = to_seconds(values, form)
        is_plain = form in ("yyyy", "yyyymmdd")
        sound = ~np.isnan(times) if is_plain else (times > first) & (times < last)
        return bool(sound.mean() >= share)

    size = float(np.sort(sample)[len(sample) // 2]) if len(sample) else 0.0
    sized = (form for form in DIGITS if 10.0 ** (len(form) - 2) <= size < 10.0 ** len(form))
    return {
        form: to_seconds(numbers, form)
        for form in sized
        if fits(sample, form) and fits(given, form)
    }


def _count(numbers: Floats, known: Epoch | None) -> Epoch:
    """What the numbers would count. The units are a thousand apart, so the size tells."""
    sizes = np.abs(numbers[~np.isnan(numbers)])
    size = float(np.partition(sizes, len(sizes) // 2)[len(sizes) // 2])
    if known in (None, "excel") and 1e4 <= size < 1e5:
        return "excel"
    if known is not None and known in PER_SECOND and size < 1e8:
        return known
    return "s" if size < 1e11 else "ms" if size < 1e14 else "us" if size < 1e17 else "ns"


def _is_recent(seconds: Floats) -> bool:
    return not ((seconds <= _RECENT[0]) | (seconds >= _RECENT[1])).any()


def _words(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
