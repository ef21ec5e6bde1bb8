"""Which samples a PromQL query reads, and a second query that counts them.

This only scans the tokens. The server has parsed the query already, and its dialect may differ.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from app.monitors.labels import written

SECONDS = {"y": 365 * 86_400, "w": 7 * 86_400, "d": 86_400, "h": 3600, "m": 60, "s": 1}

_STRING = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`"""
_COMMENT = r"#[^\n]*"
_TOKEN = re.compile(
    rf"{_COMMENT}|{_STRING}|\{{(?:{_STRING}|{_COMMENT}\n|[^\"'`#}}])*+\}}|\[[^\[\]]*\]|[\w:.]+|\S"
)
_NAME = re.compile(r"[a-zA-Z_:][\w:.]*")
_SPAN = re.compile(r"([0-9]{1,12}(?:\.[0-9]+)?)(ms|[ywdhms]|$)")
_RECORDED_RATE = re.compile(r":\w*(?:rate|increase)_?([0-9]+[dhms])\b")  # as in job:errors:rate5m
_BEFORE_LABELS = {"by", "without", "on", "ignoring", "group_left", "group_right"}
_KEYWORDS = {*_BEFORE_LABELS, "and", "or", "unless", "atan2", "bool", "offset", "inf", "nan"}


@dataclass
class Window:
    """The samples of a selector that one point depends on. Spans are in seconds."""

    selector: str
    length: float = 0.0
    offset: float = 0.0
    moves: bool = True  # with the point's time, which `@` prevents


def windows(query: str) -> list[Window]:
    """Of the selectors that are read over a range, directly or through a subquery."""
    tokens = [token for token in _TOKEN.findall(query) if not token.startswith("#")]
    every: list[Window] = []
    operand: list[Window] = []  # those to which a range or a modifier would now apply
    opened: list[int] = []
    in_labels = False
    for place, token in enumerate(tokens):
        before = tokens[place - 1].lower() if place else ""
        after = [*tokens[place + 1 : place + 3], "", ""]
        if in_labels or (token == "(" and before in _BEFORE_LABELS):
            in_labels = token != ")"
        elif token == "(":
            opened.append(len(every))
        elif token == ")" and opened:
            operand = every[opened.pop() :]
        elif token.startswith("{"):
            if operand and operand[-1].selector.lower() == before:
                operand[-1].selector += token
            else:
                every += (operand := [Window(token)])
        elif _is_metric(token, after[0]):
            recorded = _RECORDED_RATE.search(token)
            every += (operand := [Window(token, _seconds(recorded[1]) if recorded else 0.0)])
        else:
            for window in operand:
                _modify(window, token, after)
    return [window for window in every if window.length and window.moves]


def counting(read: Sequence[Window], labels: Iterable[str]) -> str:
    """For each set of these labels, the most samples that any one series has in its window.

    The most, since series come and go while collection goes on. Different windows are added up.
    """
    by = f"by ({', '.join(map(written, sorted(labels)))})"
    alike: dict[str, dict[str, None]] = defaultdict(dict)
    for window in read:
        offset = f" offset {1000 * window.offset:.0f}ms" if window.offset else ""
        span = f"[{1000 * window.length:.0f}ms]{offset}"
        alike[span][f"max {by} (count_over_time({window.selector}{span}))"] = None
    return _combined(f"sum {by}", [_combined(f"max {by}", list(own)) for own in alike.values()])


def _combined(aggregation: str, parts: Sequence[str]) -> str:
    if len(parts) == 1:
        return parts[0]
    # `or` would drop the later of two series with the same labels.
    marked = (
        f'label_replace({part}, "hetgp_part", {json.dumps(str(place))}, "hetgp_part", "")'
        for place, part in enumerate(parts)
    )
    return f"{aggregation} ({' or '.join(marked)})"


def _is_metric(token: str, following: str) -> bool:
    is_call = following.lower() in ("(", "by", "without")
    return bool(_NAME.fullmatch(token)) and token.lower() not in _KEYWORDS and not is_call


def _modify(window: Window, token: str, after: Sequence[str]) -> None:
    if token.startswith("["):
        window.length += _seconds(token[1:-1].partition(":")[0].strip())
    elif token.lower() == "offset":
        window.offset += -_seconds(after[1]) if after[0] == "-" else _seconds(after[0])
    elif token == "@":
        window.moves = False


def _seconds(span: str) -> float:
    """0 for anything but a plain duration."""
    units = {**SECONDS, "ms": 0.001, "": 1}
    parts = [] if _SPAN.sub("", span) else _SPAN.findall(span)
    return sum(float(count) * units[unit] for count, unit in parts)
