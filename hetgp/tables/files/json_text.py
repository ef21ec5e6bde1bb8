"""Parsing JSON within limits, and without holding the interpreter for long.

orjson keeps the GIL for a whole call and builds all it reads. So a large document is first scanned
for its commas, then handed over in pieces, and refused as soon as a list passes the row limit.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson

from hetgp.tables.errors import TableError
from hetgp.tables.files.decoding import decode, decompress, marked_encoding
from hetgp.tables.options import DEFAULT_LIMITS, Limits

_PIECE = 2**19
_STRING = rb'"(?:[^"\\]|\\.)*+"'
_KEY = re.compile(rb"\s*(" + _STRING + rb")\s*:")
_NAN = re.compile(rb'("(?:[^"\\]|\\.)*+"?)|\bNaN\b')
_BLANKS = re.compile(rb"[ \t\r\n]*")
_NEXT_VALUE = re.compile(rb"[}\]]\s*+[{\[]")
_STEPS = np.zeros(256, np.int8)
_STEPS[list(b"[{")], _STEPS[list(b"]}")] = 1, -1
_END_OF_VALUE = 255  # marks the bracket that closes a top-level value
_MAX_DEPTH = 250


def parse_json(body: bytes, limits: Limits = DEFAULT_LIMITS) -> Any:
    """One JSON value. A bare NaN, as Python writes it, is read as null."""
    document = JsonText(to_utf8(decompress(body, limits)), limits)
    return document.value(0, len(document.body))


def to_utf8(body: bytes) -> bytes:
    if body.isascii() and not marked_encoding(body):
        return body
    return decode(body, None).text.encode()


class JsonText:
    def __init__(self, body: bytes, limits: Limits) -> None:
        self.body = body
        self.limits = limits
        self._marks: bytearray | None = None
        if len(body) > _PIECE or body.count(b"[") + body.count(b"{") > limits.max_json_depth:
            self._marks = _scan(body, limits)

    @property
    def marks(self) -> bytearray:
        if self._marks is None:
            self._marks = _scan(self.body, self.limits)
        return self._marks

    def has_several_values(self) -> bool:
        if self._marks is None and not _NEXT_VALUE.search(self.body):
            return False
        first_end = self.marks.find(_END_OF_VALUE)
        return first_end >= 0 and bool(_NEXT_VALUE.match(self.body, first_end))

    def values(self) -> list[Any]:
        """The top-level values: one, or one a line in JSON Lines."""
        if not self.has_several_values():
            return [self.value(0, len(self.body))]
        self.limits.check_shape(self.marks.count(_END_OF_VALUE), spare_rows=1)
        return [self.value(start, end) for start, end in self._spans()]

    def value(self, start: int, end: int, level: int = 1) -> Any:
        if end - start <= _PIECE:
            return self._load(start, end)
        start = self._skip_blanks(start)
        while end > start and self.body[end - 1] in b" \t\r\n":
            end -= 1 if self.body[max(start, end - 4096) : end].strip() else min(4096, end - start)
        brackets = self.body[start : start + 1] + self.body[end - 1 : end]
        if brackets in (b"[]", b"{}"):
            return self._container(start + 1, end - 1, level, brackets)
        if brackets[:1] in (b"[", b"{"):
            raise self._error(end, "the document is cut short, or has text after its end")
        return self._load(start, end)

    def _spans(self) -> Iterator[tuple[int, int]]:
        start = 0
        while (end := self.marks.find(_END_OF_VALUE, start) + 1) > 0:
            yield start, end
            start = end
        if self._skip_blanks(start) < len(self.body):
            yield start, len(self.body)

    def _container(self, start: int, stop: int, level: int, brackets: bytes) -> Any:
        whole: Any = [] if brackets == b"[]" else {}
        first = start
        while start <= stop:
            cut = stop if stop - start <= _PIECE else self.marks.rfind(level, start, start + _PIECE)
            if cut >= 0:
                part = self._load(start, cut, brackets)
            else:
                cut = self.marks.find(level, start, stop)
                cut = stop if cut < 0 else cut
                part = self._large_member(start, cut, level, brackets)
            if not part and (start, cut) != (first, stop):
                raise self._error(cut, "a comma has no value beside it")
            whole.extend(part) if isinstance(whole, list) else whole.update(part)
            self.limits.check_shape(len(whole), spare_rows=self.limits.max_columns)
            start = cut + 1
        return whole

    def _large_member(self, start: int, end: int, level: int, brackets: bytes) -> Any:
        if self._skip_blanks(start) >= end:
            return ()
        if brackets == b"[]":
            return [self.value(start, end, level + 1)]
        key = _KEY.match(self.body, start, end)
        if not key:
            raise self._error(start, "a key in double quotes was expected")
        return {self._load(*key.span(1)): self.value(key.end(), end, level + 1)}

    def _skip_blanks(self, start: int) -> int:
        blanks = _BLANKS.match(self.body, start)
        return blanks.end() if blanks else start

    def _load(self, start: int, end: int, brackets: bytes = b"") -> Any:
        piece = brackets[:1] + self.body[start:end] + brackets[1:]
        try:
            return orjson.loads(piece)
        except orjson.JSONDecodeError as error:
            fault = error
        if b"NaN" in piece:
            try:
                return orjson.loads(_NAN.sub(lambda found: found[1] or b"null", piece))
            except orjson.JSONDecodeError as error:
                fault = error
        before = fault.doc[: fault.pos].encode(errors="replace")
        position = min(start + max(len(before) - len(brackets[:1]), 0), end)
        if "infinity" in fault.msg or "Inf" in fault.doc[max(fault.pos - 1, 0) : fault.pos + 4]:
            raise self._error(position, "a number is infinite; correct it, or write null")
        raise self._error(position, fault.msg)

    def _error(self, position: int, cause: str) -> TableError:
        line = self.body.count(b"\n", 0, position) + 1
        column = position - self.body.rfind(b"\n", 0, position)
        return TableError(f"The JSON is not valid at line {line}, column {column}: {cause}.")


def _scan(body: bytes, limits: Limits) -> bytearray:
    """One byte for each of the body's: a comma's depth, `_END_OF_VALUE`, or 0."""
    if b"\\" in body:
        body = body.replace(b"\\\\", b"__").replace(b'\\"', b"__")
    marks = bytearray(len(body))
    writable = np.frombuffer(marks, np.uint8)
    max_depth = min(limits.max_json_depth, _MAX_DEPTH)
    depth = quotes = commas = containers = 0
    for start in range(0, len(body), _PIECE):
        block = np.frombuffer(body, np.uint8, min(_PIECE, len(body) - start), start)
        places = np.flatnonzero((block == ord('"')) | (block == ord(",")) | (_STEPS[block] != 0))
        if not len(places):
            continue
        signs = block[places]
        quoted = quotes + np.cumsum(signs == ord('"'))
        steps = _STEPS[signs] * (quoted % 2 == 0)
        depths = depth + np.cumsum(steps)
        if depths.max() > max_depth:
            raise TableError(f"The JSON is nested deeper than the limit of {max_depth} levels.")
        is_comma = (signs == ord(",")) & (quoted % 2 == 0) & (depths > 0)
        writable[start + places[is_comma]] = depths[is_comma]
        writable[start + places[(steps < 0) & (depths == 0)]] = _END_OF_VALUE
        depth, quotes = int(depths[-1]), int(quoted[-1])
        commas, containers = commas + int(is_comma.sum()), containers + int((steps > 0).sum())
        limits.check_cells(commas)
        limits.check_shape(containers // 2, spare_rows=limits.max_columns)
    return marks
