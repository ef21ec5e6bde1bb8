"""Timestamp columns, of dates or of numbers that count from an epoch, and back to RFC 3339."""

import datetime as dt
import re

import numpy as np

from hetgp.tables.errors import refuse_first
from hetgp.tables.values.cells import Cells, Floats, not_null
from hetgp.tables.values.dates import NOT_A_TIME, days_from_digits, read_dates
from hetgp.tables.values.numerals import read_numbers
from hetgp.tables.values.spelling import Epoch, Hints, Spelling
from hetgp.tables.values.zones import to_utc

EARLIEST, LATEST = -62135596800.0, 253402300799.0  # the years 1 to 9999

_UNIX_EPOCH = dt.datetime(1970, 1, 1)
_EXCEL_DAY_OF_1970 = 25569
_PER_SECOND: dict[Epoch, float] = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_BARE_NUMBER = r"^[+-]?[0-9]+(?:[.,][0-9]+)?(?:[eE][+-]?[0-9]+)?$"
_DATE_NAME = re.compile(
    r"(?<![a-z])(date|day|datetime|timestamp|datum|fecha)(?![a-z])|[_ ]at$|^(when|created|updated)$"
)
_TIME_NAME = re.compile(r"(?<![a-z])(time|epoch|unix|unixtime|ts|utc|zeit)(?![a-z])|^t$")
_RFC_3339 = re.compile(
    r"(\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d:\d\d)?)"
    r"(?:(?<=:\d\d)(\.\d+)?(Z|[+-](?:0\d|1[0-4]):[0-5]\d)?)?",
    re.ASCII,
)


def read_times(
    cells: Cells, known: Spelling, hints: Hints, *, learning: bool
) -> tuple[Floats, Spelling]:
    """Seconds since 1970 UTC, NaN where missing."""
    cells = cells.without_placeholders
    bare = cells.text.str.contains(_BARE_NUMBER).fill_null(False)
    counted = Cells(cells.text.set(~bare, None), cells.numbers)
    numbers, _ = read_numbers(counted, Spelling(), hints, learning=False)
    is_number = ~np.isnan(numbers)
    seconds = np.full(len(cells), np.nan)
    dates = cells.text.set(bare, None)
    if dates.null_count() < len(dates):
        known = known.model_copy(update={"date_order": hints.date_order or known.date_order})
        seconds, known = read_dates(dates, known, learning=learning)
    if is_number.any():
        epoch = _epoch(numbers[is_number], known.epoch)
        counts = to_utc(
            _to_seconds(numbers, epoch), is_number & (epoch not in _PER_SECOND), known.timezone
        )
        if not_null(dates).any():
            # Among dates, a number that is no recent time is a slip, not a moment of 1970.
            refuse_first(is_number & ~((counts > 1e8) & (counts < 5e9)), NOT_A_TIME)
        seconds = np.where(is_number, counts, seconds)
        known = known.model_copy(update={"epoch": epoch})
    refuse_first(cells.present & ~((seconds >= EARLIEST) & (seconds <= LATEST)), NOT_A_TIME)
    return seconds, known


def lacks_offsets(cells: Cells) -> bool:
    zoned = r"(?i)^[0-9.]+$|:[0-9.,]+ ?(?:[ap]m ?)?(?:z|[a-z]{3,4}|[a-z]*[+\u2212-][0-9:]+)"
    return not cells.text.str.contains(zoned).all()


def counts_time(name: str, numbers: Floats) -> bool:
    """Whether a column of numbers is named like a time, and every value is a plausible one."""
    epoch = _plausible_epoch(name, numbers)
    return epoch in _PER_SECOND or bool(epoch and _DATE_NAME.search(_words(name)))


def may_be_excel_dates(name: str, numbers: Floats) -> bool:
    """A `time` of 45,000 may be a day in 2023, or as well the seconds since midnight."""
    return not _DATE_NAME.search(_words(name)) and _plausible_epoch(name, numbers) == "excel"


def _plausible_epoch(name: str, numbers: Floats) -> Epoch | None:
    words = _words(name)
    if not (_TIME_NAME.search(words) or _DATE_NAME.search(words)) or np.isnan(numbers).all():
        return None
    numbers = numbers[~np.isnan(numbers)]
    epoch = _epoch(numbers, None)
    seconds = _to_seconds(numbers, epoch)
    return epoch if ((seconds > 6e8) & (seconds < 4.2e9)).all() else None  # 1989 to 2103


def _words(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()


def parse_rfc_3339(text: str) -> tuple[float, bool] | None:
    """One strictly written time, to the same bit as `read_times`, and whether it had a zone."""
    parts = _RFC_3339.fullmatch(text)
    if not parts:
        return None
    try:
        moment = dt.datetime.fromisoformat(parts[1] + (parts[3] or ""))
    except ValueError:
        return None
    whole = moment.replace(tzinfo=None) - _UNIX_EPOCH - (moment.utcoffset() or dt.timedelta())
    seconds = whole.total_seconds() + float(parts[2] or 0)
    return (seconds, parts[3] is not None) if EARLIEST <= seconds <= LATEST else None


def to_rfc_3339(seconds: float) -> str:
    moment = _UNIX_EPOCH + dt.timedelta(seconds=min(max(seconds, EARLIEST), LATEST))
    if moment.microsecond % 1000:
        return moment.isoformat(timespec="microseconds") + "Z"
    return moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds") + "Z"


def from_milliseconds(count: float, near: float) -> float:
    """Epoch milliseconds as seconds, unless the count is already nearer to `near` as it stands."""
    seconds = float(_to_seconds(np.array([count]), "ms")[0])
    return count if abs(count - near) < abs(seconds - near) else seconds


def _epoch(numbers: Floats, known: Epoch | None) -> Epoch:
    """What the numbers count. The units are a thousand apart, so the size tells."""
    size = float(np.sort(np.abs(numbers))[len(numbers) // 2])
    if known in (None, "yyyymmdd") and not np.isnan(days_from_digits(numbers)).any():
        return "yyyymmdd"
    if known in (None, "excel") and 1e4 <= size < 1e5:
        return "excel"
    if known in _PER_SECOND and known is not None and size < 1e8:
        return known
    return "s" if size < 1e11 else "ms" if size < 1e14 else "us" if size < 1e17 else "ns"


def _to_seconds(numbers: Floats, epoch: Epoch) -> Floats:
    numbers = np.clip(numbers, -1e30, 1e30)
    if epoch == "yyyymmdd":
        return days_from_digits(numbers) * 86400
    if epoch == "excel":  # whose clock has milliseconds
        numbers, epoch = np.round((numbers - _EXCEL_DAY_OF_1970) * 86_400_000), "ms"
    whole, rest = np.divmod(numbers, _PER_SECOND[epoch])
    return whole + rest / _PER_SECOND[epoch]
