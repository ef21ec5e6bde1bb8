"""Times on a local clock, which has no offset, as instants."""

import datetime as dt
import re
from zoneinfo import ZoneInfo

import numpy as np

from hetgp.tables.values.cells import Floats, Mask

_DAY = 86400
_EPOCH = dt.datetime(1970, 1, 1)
_KNOWN = (-6e10, 2.5e11)  # seconds; within the years that datetime can hold
# Hours east of UTC. Abbreviations with two meanings (CST, IST, BST) are left out.
ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9},
    **{"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
_IN_A_NAME = re.compile(
    r"(?<![a-z])(?:utc|gmt) ?(?P<sign>[+\u2212-]) ?(?P<hours>[01]?[0-9])"
    r"(?::?(?P<minutes>[0-5][0-9]))?(?![0-9.])"
    rf"|(?<=[(\[])(?P<zone>(?-i:{'|'.join(ZONES).upper()}))(?=[)\]])",
    re.IGNORECASE,
)


def offset_in(name: str) -> int | None:
    """Seconds east of UTC, from a name such as `Date Time, GMT+02:00` or `Time (CET)`."""
    found = _IN_A_NAME.search(name)
    if found is None:
        return None
    if found["zone"]:
        return 3600 * ZONES[found["zone"].lower()]
    size = 3600 * int(found["hours"]) + 60 * int(found["minutes"] or 0)
    return size if found["sign"] == "+" else -size


def without_offset(name: str) -> str:
    return _IN_A_NAME.sub("", name)


def is_zone(name: str) -> bool:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return False
    return True


def to_utc(seconds: Floats, is_local: Mask, zone: str | None) -> Floats:
    """An hour that the clock skips is read with the offset before the change."""
    is_local = is_local & (seconds > _KNOWN[0]) & (seconds < _KNOWN[1])
    if zone is None or not is_local.any():
        return seconds
    wall, clock = seconds[is_local], ZoneInfo(zone)
    days, day_of = np.unique(wall // _DAY * _DAY, return_inverse=True)
    at_start = _offsets(days, clock, fold=0)
    changing = (at_start != _offsets(days + _DAY, clock, fold=1))[day_of]
    first, second = at_start[day_of], at_start[day_of]
    distinct, which = np.unique(wall[changing], return_inverse=True)
    first[changing], second[changing] = (_offsets(distinct, clock, fold)[which] for fold in (0, 1))
    instants = seconds.copy()
    instants[is_local] = wall - np.where(_second_pass(wall, first > second), second, first)
    return instants


def _offsets(wall: Floats, clock: ZoneInfo, fold: int) -> Floats:
    moments = ((_EPOCH + dt.timedelta(seconds=s)).replace(fold=fold) for s in wall.tolist())
    return np.array([(clock.utcoffset(m) or dt.timedelta()).total_seconds() for m in moments])


def _second_pass(wall: Floats, repeated: Mask) -> Mask:
    """Which rows of the hour that a clock repeats are of its second pass, by their order."""
    if wall[0] > wall[-1]:
        return _second_pass(wall[::-1], repeated[::-1])[::-1]
    later = np.zeros(len(wall), dtype=bool)
    edges = np.flatnonzero(np.diff(repeated, prepend=False, append=False))
    for start, end in edges.reshape(-1, 2):
        steps = np.diff(wall[start:end])
        rows_a_time = np.count_nonzero(wall[max(2 * start - end, 0) : start] == wall[start - 1])
        if (steps < 0).any():
            later[start + 1 + int(np.argmax(steps < 0)) : end] = True
        elif not steps.any() and end - start == 2 * rows_a_time:  # hourly rows never step back
            later[start + rows_a_time : end] = True
    return later
