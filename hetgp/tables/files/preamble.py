"""Lines of a text file that mark themselves as no part of its table."""

import re
from typing import NamedTuple

_REACH = 2**18  # characters in which a preamble must end
_KEPT_COMMENTS = 5  # the last of which may hold the names and the units
_COMMENTS = re.compile(r"(?:(?:#[^\n]*)?\n)*+")
_STATION = re.compile(r'^"?TO(?:A5|ACI1)"?[,;\t].*', re.MULTILINE)  # Campbell Scientific
_END = re.compile(
    r"^(?:[-*#= ]*end[ _]?(?:of[ _])?header[-*= ]*|\[data\]|\*end\*|\*/)[,;\t ]*\n",
    re.IGNORECASE | re.MULTILINE,
)
# LabVIEW puts a block of details before the names of each segment.
_SEGMENT = re.compile(r"^Channels[\t,].*\n(?:.*\n){0,40}?(?=X_Value)", re.MULTILINE)
_SEGMENT_UNITS = re.compile(r"^Y_Unit_Label([\t,])(.*)", re.MULTILINE)


class Body(NamedTuple):
    text: str  # with those lines blank, so that the others keep their numbers
    notes: tuple[str, ...] = ()
    units: tuple[str, ...] = ()


def without_preamble(text: str) -> Body:
    head = text[:_REACH]
    if _STATION.match(head):
        return Body(_STATION.sub("", text), ("Skipped the line about the station (row 1).",))
    units: tuple[str, ...] = ()
    end = found.end() if (found := _END.search(head)) else 0
    if head.startswith("LabVIEW Measurement") and (names := head.find("\nX_Value") + 1):
        if stated := _SEGMENT_UNITS.search(head):
            units = ("", *stated[2].split(stated[1]))
        rest = _SEGMENT.sub(lambda block: "\n" * block[0].count("\n"), text[names:])
        text, end = text[:names] + rest, names
    if end and text[end : end + _REACH].strip():
        lines = text.count("\n", 0, end)
        note = f"Skipped the file's own header (rows 1 to {lines})."
        return Body("\n" * lines + text[end:], (note,), units)
    comments = _COMMENTS.match(head)
    block = comments[0].rstrip("\n").rsplit("\n", _KEPT_COMMENTS) if comments else []
    if len(block) > _KEPT_COMMENTS and re.match(r"\s*#(?:[\s#]|$)", block[0]):
        return Body("\n" * block[0].count("\n") + text[len(block[0]) :])
    return Body(text)
