"""The description of a whole model from those of its shards, so that none has to be loaded."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

_SUMMED = ("rows", "series", "log_marginal_likelihood")
_COMMONEST = ("transform", "likelihood", "seasons", "step")
_NAME = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_OF_SOME_SERIES = re.compile(rf"Series ({_NAME}(?:, {_NAME})*)(?: and (\d+) more)? (.*)", re.DOTALL)
_OF_SOME_ROWS = re.compile(r"([\d,]+) (row\(s\) .*)", re.DOTALL)
_NAMED = 3


def joined(parts: Sequence[Mapping[str, Any]], longest: int) -> dict[str, Any]:
    """`longest` is the part with the longest series, whose hyperparameters stand for all."""
    whole = dict(parts[longest])
    whole |= {name: sum(part[name] for part in parts) for name in _SUMMED}
    whole |= {name: _commonest(parts, name) for name in _COMMONEST if name in whole}
    for name in ("noise", "signal"):
        if any(part[name] == "varying" for part in parts):
            whole[name] = "varying"
    return whole | {
        "converged": all(part["converged"] for part in parts),
        "target_bounds": _widest([part["target_bounds"] or [None, None] for part in parts]),
        "warnings": said_once([text for part in parts for text in part["warnings"]]),
    }


def _commonest(parts: Sequence[Mapping[str, Any]], name: str) -> Any:
    votes, values = Counter[str](), {repr(part[name]): part[name] for part in parts}
    for part in parts:
        votes[repr(part[name])] += part["series"]
    return values[votes.most_common(1)[0][0]]


def _widest(bounds: Sequence[Sequence[Any]]) -> list[float | None] | None:
    lows, highs = zip(*bounds, strict=True)
    ends = [None if None in lows else min(lows), None if None in highs else max(highs)]
    return None if ends == [None, None] else ends


def said_once(warnings: Sequence[str]) -> list[str]:
    """What several shards say of some of their series or rows, with the counts added up."""
    names: dict[str, list[str]] = {}
    counts = Counter[str]()
    for text in warnings:
        if match := _OF_SOME_SERIES.fullmatch(text):
            listed = re.findall(_NAME, match[1])
            names.setdefault(match[3], []).extend(listed)
            counts[match[3]] += len(listed) + int(match[2] or 0)
        elif match := _OF_SOME_ROWS.fullmatch(text):
            names.setdefault(match[2], [])
            counts[match[2]] += int(match[1].replace(",", ""))
        else:
            names.setdefault(text, [])

    def said(text: str) -> str:
        if not names[text]:
            return f"{counts[text]:,} {text}" if counts[text] else text
        more = f" and {counts[text] - _NAMED} more" if counts[text] > _NAMED else ""
        return f"Series {', '.join(names[text][:_NAMED])}{more} {text}"

    return [said(text) for text in names]
