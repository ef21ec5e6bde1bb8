"""Timestamp columns, of dates or of numbers that count from an epoch, and back to RFC 3339."""

import datetime as dt
import re

import numpy as np

from hetgp.tables.errors import CellError, refuse_first
from hetgp.tables.values.cells import Cells, Floats, not_null
from hetgp.tables.values.dates import NOT_A_TIME, from_plain_times, read_dates, to_instants
from hetgp.tables.values.epochs import PER_SECOND, choose_epoch, to_seconds
from hetgp.tables.values.numerals import read_numbers
from hetgp.tables.values.period_codes import CODES, as_numbers
from hetgp.tables.values.spelling import Hints, Spelling

EARLIEST, LATEST = -62135596800.0, 253402300799.0  # the years 1 to 9999

_A_YEAR_AMONG_DATES = "is a year, among shorter periods. Keep the rows of one length of period."
_UNIX_EPOCH = dt.datetime(1970, 1, 1)
_BARE_NUMBER = r"^[+-]?[0-9]+(?:[.,][0-9]+)?(?:[eE][+-]?[0-9]+)?$"
_WITH_MILLISECONDS = r"^((?:19|20)[0-9]{6})([0-9]{6})([0-9]{3})$"  # more digits than a float holds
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
    if hints.date_order is None and cells.plain_times is not None:
        seconds, known = from_plain_times(*cells.plain_times, known, hints)
    else:
        seconds, known = _read_dates_and_counts(cells, known, hints, learning)
    refuse_first(cells.present & ~((seconds >= EARLIEST) & (seconds <= LATEST)), NOT_A_TIME)
    return seconds, known


def _read_dates_and_counts(
    cells: Cells, known: Spelling, hints: Hints, learning: bool
) -> tuple[Floats, Spelling]:
    bare = cells.text.str.contains(_BARE_NUMBER).fill_null(False)
    if known.epoch is None and bare.any():
        spelled = cells.text.str.replace(_WITH_MILLISECONDS, "${1}T${2}.${3}")
        cells, bare = Cells(spelled, cells.numbers), bare & spelled.eq_missing(cells.text)
    counted = Cells(cells.text.set(~bare, None), cells.numbers)
    if known.epoch in CODES:
        numbers = as_numbers(counted)
    else:
        numbers, _ = read_numbers(counted, Spelling(), hints, learning=False)
    is_number = ~np.isnan(numbers)
    seconds = np.full(len(cells), np.nan)
    dates = cells.text.set(bare, None)
    if dates.null_count() < len(dates):
        if hints.date_order:
            known = known.but(date_order=hints.date_order, order_assumed=False)
        seconds, known = read_dates(dates, known, hints, learning=learning)
    if is_number.any():
        epoch = choose_epoch(numbers, known.epoch, hints)
        is_local = is_number & (epoch not in PER_SECOND)
        counts = to_instants(to_seconds(numbers, epoch), is_local, known, hints)
        if not_null(dates).any():
            if (
                epoch == "yyyy" and is_number.sum() > 1
            ):  # to take these for bad cells would still leave a mixture
                raise CellError(int(is_number.argmax()), _A_YEAR_AMONG_DATES)
            # Among dates, a number that is no recent time is a slip, not a moment of 1970.
            refuse_first(is_number & ~((counts > 1e8) & (counts < 5e9)), NOT_A_TIME)
        seconds = np.where(is_number, counts, seconds)
        known = known.model_copy(update={"epoch": epoch})
    return seconds, known


def lacks_offsets(cells: Cells) -> bool:
    zoned = r"(?i)^[0-9.]+$|:[0-9.,]+ ?(?:[ap]m ?)?(?:z|[a-z]{3,4}|[a-z]*[+\u2212-][0-9:]+)"
    return not cells.text.str.contains(zoned).all()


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
    seconds = float(to_seconds(np.array([count]), "ms")[0])
    return count if abs(count - near) < abs(seconds - near) else seconds
