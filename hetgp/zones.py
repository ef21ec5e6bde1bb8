"""The time zones of a Python user's columns, by their IANA names."""

import datetime as dt
import re
from typing import Any

from hetgp.tables.values.zones import is_zone

_HOUR = 3600
# Offsets in hours that no Etc/GMT zone has, with a place that keeps each all year.
_PLACES = {
    -9.5: "Pacific/Marquesas",
    4.5: "Asia/Kabul",
    5.5: "Asia/Kolkata",
    5.75: "Asia/Kathmandu",
    6.5: "Asia/Yangon",
    8.75: "Australia/Eucla",
    9.5: "Australia/Darwin",
}
_OFFSET = re.compile(r"(?:UTC)?([+-])([0-9]{2}):([0-9]{2})")


def of_column(column: Any) -> list[Any]:
    """The zones of a column of any library, or of a list: objects, or Arrow's and Polars' names."""
    kind = getattr(column, "dtype", None)
    kind = getattr(getattr(kind, "categories", None), "dtype", kind)
    kind = getattr(kind, "pyarrow_dtype", kind)
    if zone := getattr(kind, "tz", None) or getattr(kind, "time_zone", None):
        return [zone]
    if not (isinstance(column, list | tuple) or str(kind) == "object"):
        return []
    zones = (value.tzinfo for value in column if isinstance(value, dt.datetime))
    return list({repr(zone): zone for zone in zones if zone is not None}.values())


def name_of(zone: Any) -> str | None:
    """Of a zone from zoneinfo, pytz, dateutil or Arrow. A fixed offset gets a zone that has it."""
    path = str(getattr(zone, "_filename", ""))  # dateutil keeps no other name
    for name in (str(zone), getattr(zone, "zone", None), path.rpartition("zoneinfo/")[2]):
        if name and is_zone(name) and not name.startswith("/"):
            return str(name)
    if isinstance(zone, str):
        written = _OFFSET.fullmatch(zone)
        hours = written and int(f"{written[1]}1") * (int(written[2]) + int(written[3]) / 60)
    else:
        offset = zone.utcoffset(None)
        hours = None if offset is None else offset.total_seconds() / _HOUR
    if hours is None or hours % 1:
        return _PLACES.get(hours or 0.0)
    name = f"Etc/GMT{-int(hours):+d}" if hours else "UTC"  # whose sign is the other way round
    return name if is_zone(name) else None
