"""Numbers such as -999 that instruments write for a missing value.

A number is taken for a code only if it is a usual one and no real value lies near it.
"""

import re
from typing import NamedTuple

import numpy as np

from hetgp.tables.values.cells import Floats

_NINES = {
    float("9" * whole + "." + "9" * decimals) for whole in range(2, 10) for decimals in range(5)
}
_OTHERS = {6999.0, 7999.0, 7777.0, 8888.0, 9998.0, 32767.0, 1e20, 1e30, 1e34, 1e35, 1e36}
# These also occur as ordinary readings, so they have to repeat.
_WEAK = frozenset({-9.9, -9.99, -9.999, -127.0, -777.0, -888.0})
_USUAL = frozenset(
    {sign * code for code in _NINES | _OTHERS for sign in (1, -1)}
    | {-999.25, -888.88, -32768.0, 65535.0, -2147483648.0, 2147483647.0, 4294967295.0}
    | _WEAK
)
_OVERFLOWS = (9.9e36, 3.5e38)  # netCDF's fill value, SCPI's 9.9E37, and the largest float32
_AMONG_VALUES = (-999.0, -9999.0)  # worth a warning even with real values on both sides
_MONEY = re.compile(
    r"price|cost|amount|revenue|sales|salary|spend|budget|preis|prix|precio|[$€£¥]"
    r"|(?<![a-z])(fee|fare|rent|paid|usd|eur|gbp)(?![a-z])",
    re.IGNORECASE,
)
_FEWEST_VALUES = 6  # distinct ones, to show where a column's values end
_REPEATED = 3
# The gap to the nearest value, against the values' range and against their outermost tenth.
_GAP_IF_REPEATED, _GAP_IF_RARE = (0.3, 4.0), (1.5, 6.0)
_GAP_IF_FEW_VALUES, _GAP_IF_RARE_AND_SMALL = 5.0, 3.0
_NEAR = 0.2  # of the code's own size
_PRICED = 0.4  # the share of values that end in a nine


class Codes(NamedTuple):
    found: tuple[float, ...] = ()
    doubtful: tuple[float, ...] = ()  # kept as values


def is_usual(number: float) -> bool:
    return number in _USUAL or _OVERFLOWS[0] <= abs(number) <= _OVERFLOWS[1]


def find_codes(values: Floats, label: str, span: tuple[float, float] | None = None) -> Codes:
    """`label` is the column's name and unit. `span` is a model's, if these rows are new to it."""
    ends = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    inner = [code for code in _AMONG_VALUES if ends[0] < code < ends[1] and code in values]
    if not (inner or is_usual(ends[0]) or is_usual(ends[1])):
        return Codes()
    distinct, counts = np.unique(
        np.append(values[~np.isnan(values)], span or ()), return_counts=True
    )
    times = {n: int(counts[np.searchsorted(distinct, n)]) for n in inner}
    spikes = [n for n in inner if times[n] >= _REPEATED * max(np.quantile(counts, 0.9), 2)]
    is_real = _real_values(distinct, span)
    if not is_real.any():
        return Codes(tuple(n for n in distinct.tolist() if n <= -999 or n >= _OVERFLOWS[0]))
    first, last = np.flatnonzero(is_real)[[0, -1]]
    rest, found, doubtful = distinct[first : last + 1], [], []
    for place in [*range(last + 1, len(distinct)), *range(first - 1, -1, -1)]:  # outwards
        code, count = float(distinct[place]), int(counts[place])
        if _is_apart(code, count, rest):
            # In new rows, one 999 may be a question about far away, or the anomaly to be found.
            is_lone = span is not None and count < 2 and -999 < code < _OVERFLOWS[0]
            is_sure = not is_lone and _is_no_amount(code, rest, label)
            if is_sure:
                found.append(code)
                continue
            doubtful += [] if _is_price(rest, label) else [code]
        rest = np.sort(np.append(rest, code))
    return Codes(tuple(sorted(found)), tuple(sorted({*doubtful, *spikes} - {*found})))


def _real_values(distinct: Floats, span: tuple[float, float] | None) -> np.ndarray:
    size = np.abs(distinct)
    usual = np.isin(distinct, list(_USUAL)) | ((size >= _OVERFLOWS[0]) & (size <= _OVERFLOWS[1]))
    return np.asarray(~usual | np.isin(distinct, span or ()))


def _is_apart(code: float, count: int, rest: Floats) -> bool:
    ordered = rest if code > rest[-1] else rest[::-1]
    edge, width = float(ordered[-1]), float(rest[-1] - rest[0])
    gap = abs(code - edge)
    if gap < _NEAR * abs(code) or (code in _WEAK and count < _REPEATED):
        return False
    if code < 0 <= rest[0] and code not in _WEAK:
        return True  # the one negative number in a column of amounts
    if len(rest) < _FEWEST_VALUES:
        return gap >= _GAP_IF_FEW_VALUES * width
    if count >= _REPEATED and gap >= width:
        return True  # no tail is so long as to end in one value again and again
    if count < _REPEATED and abs(code) < 100 and gap < _GAP_IF_RARE_AND_SMALL * width:
        return False
    shoulder = float(ordered[int(0.9 * (len(ordered) - 1))])
    if 0 < shoulder < edge < code and code / edge < edge / shoulder:
        return False  # a long tail, in which this is one more step
    of_range, of_tail = _GAP_IF_REPEATED if count >= _REPEATED else _GAP_IF_RARE
    return gap >= of_range * width and gap >= of_tail * abs(edge - shoulder)


def _is_no_amount(code: float, rest: Floats, label: str) -> bool:
    """People choose 99 and 999 too, as prices and as settings."""
    if code <= -999 or code >= _OVERFLOWS[0] or (code < 0 and len(rest) >= _FEWEST_VALUES):
        return True
    is_scale = len(rest) > 1 and bool((np.diff(rest) == 1).all())  # such as flags 0, 1 and 2
    return (len(rest) >= _FEWEST_VALUES or is_scale) and not _is_price(rest, label)


def _is_price(rest: Floats, label: str) -> bool:
    sample = rest[:: max(len(rest) // 100, 1)].tolist()
    nines = sum(f"{number:.10g}".endswith("9") for number in sample)
    return bool(_MONEY.search(label)) or (nines > 1 and nines >= _PRICED * len(sample))
