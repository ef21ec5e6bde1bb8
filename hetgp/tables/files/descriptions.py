"""The words that loggers write between the column names and the data."""

import re
from collections.abc import Sequence

_UNIT = re.compile(
    r"[(\[].*[)\]]|.{0,8}[°%/²³].{0,8}|[-1$€£]|units?|(?:[kMGmµμunchd]?"
    r"(?:m|g|s|A|V|W|Wh|J|N|Pa|Hz|L|l|K|C|F|T|bar|mol|Ω|ohm))[23]?"
    r"|h|hr|min|secs?|seconds|minutes|hours|days?|deg ?[CF]?|rad|rpm|pp[mb]|psi|dB|ft|in|lbs?|mph"
    r"|counts?|pcs|USD|EUR|GBP|UTC"
    r"|TS|RN|Sequence|#?yr|mo|dy|mn|mb|nmi|kts?|NTU|PSU|cfs|inHg|mmHg|dBm|lux"
    r"|\S+ ?(?:\S+ ?)?[a-zA-Z]\^?-[123]|\S+\^-?[123]"
    r"|(?i:deg(?:rees?)?[ _]?[cfkt]?|(?:milli)?(?:volts?|amps?|amperes?|met(?:er|re)s?)(?:/second)?"
    r"|second|celsius|fahrenheit|kelvin|percent|watts?|knots|unitless|(?:utc|gmt)[+-][0-9:]+"
    r"|(?:yy|dd|mm|hh)[-/.: dmyhs]{3,})"
)
# How a value was sampled, or is stored. 14n is a width and a type in the USGS's RDB files.
_METHOD = re.compile(
    r"avg|smp|tot|min|max|std|wvc|tm[nx]|average|mean|sample|total|sum|inst(?:ant\w*)?"
    r"|float\d*|double|int(?:eger)?\d*|string|real|numeric|[0-9]+[sdn]",
    re.IGNORECASE,
)
_NO_UNIT = {"TS", "RN", "Sequence", "-", "--", "#", "1", "unit", "units", "unitless"}


def is_unit(cell: str) -> bool:
    return len(cell) <= 80 and bool(_UNIT.fullmatch(cell))


def is_method(cell: str) -> bool:
    return bool(_METHOD.fullmatch(cell))


def units_among(rows: Sequence[Sequence[str]]) -> list[str] | None:
    """The cells of the row that holds the most units, without their brackets."""

    def units_in(row: Sequence[str]) -> int:
        return sum(is_unit(cell) and not is_method(cell) for cell in row)

    best = max(rows, key=units_in, default=())
    if not units_in(best):
        return None
    bare = (re.sub(r"^\[(.*)\]$|^\(([^()]*)\)$|^#", r"\1\2", cell).strip() for cell in best)
    return ["" if cell in _NO_UNIT or len(cell) > 40 else cell for cell in bare]
