"""How large a Parquet file is once unpacked, from its page headers. Polars does not tell.

The footer and the headers are Thrift structs in the compact protocol. The field numbers are those
of parquet.thrift in apache/parquet-format.
"""

from typing import Any

from hetgp.tables.options import Limits

_ROW_GROUPS, _CHUNKS, _CHUNK_METADATA = 4, 1, 3
_PACKED_SIZE, _FIRST_PAGE, _DICTIONARY_PAGE = 7, 9, 11
_PAGE_UNPACKED, _PAGE_PACKED = 2, 3
_PAGE_KINDS, _PAGE_VALUES = (5, 7, 8), 1
_MAX_DEPTH = 16


def check_unpacked_size(body: bytes, limits: Limits) -> None:
    """Raises ValueError, LookupError or TypeError for a damaged file."""
    footer_size = int.from_bytes(body[-8:-4], "little")
    footer = _Thrift(body, len(body) - 8 - footer_size).struct()
    unpacked = 0
    for group in footer.get(_ROW_GROUPS, ()):
        for chunk in group[_CHUNKS]:
            metadata = chunk[_CHUNK_METADATA]
            pages = _Thrift(body, metadata.get(_DICTIONARY_PAGE) or metadata[_FIRST_PAGE])
            end = pages.position + metadata[_PACKED_SIZE]
            while pages.position < end:
                header = pages.struct()
                pages.skip(header[_PAGE_PACKED])
                # Counting each header too bounds this loop, even if chunks overlap.
                unpacked += abs(header[_PAGE_UNPACKED]) + 32
                limits.check_bytes(unpacked, "Unpacked, the Parquet file is")
                for kind in _PAGE_KINDS:
                    if kind in header:
                        limits.check_cells(abs(header[kind][_PAGE_VALUES]))


class _Thrift:
    def __init__(self, body: bytes, position: int) -> None:
        self.body = body
        self.position = 0
        self.skip(position)

    def skip(self, size: int) -> None:
        if not 0 <= size <= len(self.body) - self.position:
            raise ValueError("an offset points outside the file")
        self.position += size

    def struct(self, depth: int = 0) -> dict[int, Any]:
        fields: dict[int, Any] = {}
        number = 0
        while head := self._byte():
            step, kind = divmod(head, 16)
            number = number + step if step else self._signed()
            fields[number] = kind == 1 if kind in (1, 2) else self._value(kind, depth + 1)
        return fields

    def _value(self, kind: int, depth: int) -> Any:
        if depth > _MAX_DEPTH:
            raise ValueError("the metadata is nested too deeply")
        match kind:
            case 1 | 2 | 3:  # a boolean in a list, or a byte
                return self._byte()
            case 4 | 5 | 6:
                return self._signed()
            case 7 | 8:  # a double, or a string
                return self.skip(8 if kind == 7 else self._unsigned())
            case 9 | 10:  # a list, or a set
                size, item = divmod(self._byte(), 16)
                size = self._unsigned() if size == 15 else size
                return [self._value(item, depth + 1) for _ in range(size)]
            case 12:
                return self.struct(depth)
        raise ValueError("the metadata has a field of unknown type")

    def _byte(self) -> int:
        self.position += 1
        return self.body[self.position - 1]

    def _unsigned(self) -> int:
        value = 0
        for shift in range(0, 70, 7):
            byte = self._byte()
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return value
        raise ValueError("an integer is too long")

    def _signed(self) -> int:
        value = self._unsigned()
        return (value >> 1) ^ -(value & 1)
