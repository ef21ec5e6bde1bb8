"""From the bytes that were sent to text: gzip, and the character encoding."""

import codecs
import gzip
import io
import re
import zlib
from typing import NamedTuple

import charset_normalizer

from hetgp.tables.errors import TableError, quote
from hetgp.tables.options import DEFAULT_LIMITS, Limits

_GZIP = b"\x1f\x8b"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_LATIN_PAGES = ["cp1250", "cp1254", "cp1257"]
_OTHER_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]
_CONTROLS = re.compile("[\x01-\x08\x0e-\x19]")
# Bytes that cp1252 lacks, or reads as a symbol in the middle of a word.
_NOT_WESTERN = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|[A-Za-z][\xa3\xa5\xaf\xb3\xb9\xbe\xbf][a-z]")
_BLOCK = 2**20


class Decoded(NamedTuple):
    text: str
    encoding: str
    notes: tuple[str, ...] = ()


def is_gzip(body: bytes) -> bool:
    return body.startswith(_GZIP)


def decompress(body: bytes, limits: Limits = DEFAULT_LIMITS) -> bytes:
    """Unpack gzip, stopping at the size limit. Other bytes come back as they are."""
    limits.check_bytes(len(body))
    if not is_gzip(body):
        return body
    unpacked = io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(body)) as stream:
            while block := stream.read(_BLOCK):
                limits.check_bytes(unpacked.tell() + len(block), "Unpacked, the gzip file is")
                unpacked.write(block)
    except (OSError, EOFError, zlib.error) as error:
        raise TableError("The gzip file is damaged or cut short. Send it again.") from error
    return unpacked.getvalue()


def marked_encoding(body: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16."""
    for mark, encoding in _MARKS:
        if body.startswith(mark):
            return encoding
    head = body[:2000]
    if b"\0" not in head:
        return None
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def decode(body: bytes, given: str | None) -> Decoded:
    encoding = given or marked_encoding(body)
    try:
        decoded = Decoded(body.decode(encoding or "utf-8"), encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise _undecodable(body, error.start, encoding) from error
        _refuse_binary(body[:4000].decode("latin-1"))
        decoded = _decode_code_page(body, error.start)
    except UnicodeError as error:
        raise _undecodable(body, 0, encoding or "utf-8") from error
    _refuse_binary(decoded.text[:4000])
    return decoded._replace(text=decoded.text.lstrip("\ufeff"))


def _refuse_binary(head: str) -> None:
    if len(_CONTROLS.findall(head)) > len(head) / 50 + 1 or head.count("\0") > len(head) / 3:
        raise TableError(
            "The file is not text, an xlsx workbook or Parquet. "
            "Save it as one of those, or set `encoding` if it is text."
        )


def _decode_code_page(body: bytes, first_fault: int) -> Decoded:
    nearby = body[max(first_fault - 200, 0) : first_fault + 200_000]
    sample = b"\n".join([line for line in nearby.splitlines() if not line.isascii()][:300])
    if _is_partly_utf8(body[:first_fault], sample):
        raise _undecodable(body, first_fault, "utf-8")
    encoding = _guess_code_page(sample)
    try:
        text = body.decode(encoding)
    except UnicodeDecodeError as error:
        raise _undecodable(body, error.start, encoding) from error
    words = re.split(r"[,;\t\n]", sample.decode(encoding, "replace"))
    example = next((word for word in words if not word.isascii()), "")
    note = (
        f"The file is not UTF-8 and was read as {encoding}, which gives {quote(example)}. "
        "If that is wrong, set `encoding`."
    )
    return Decoded(text, encoding, (note,))


def _is_partly_utf8(before_fault: bytes, sample: bytes) -> bool:
    """Whether a code page would garble text that is mostly sound UTF-8."""
    high_bytes = sum(byte > 127 for byte in sample)
    sound_bytes = sum(byte > 127 for byte in sample.decode("utf-8", "ignore").encode())
    if _is_other_script(sample):  # whose byte pairs are often UTF-8 by chance
        return sound_bytes > 0.9 * high_bytes
    return not before_fault.isascii() or sound_bytes > 0.5 * high_bytes


def _is_other_script(sample: bytes) -> bool:
    """Latin text has single accented letters; other scripts fill whole words with high bytes."""
    words = b"".join(w for w in re.findall(rb"[A-Za-z\x80-\xff]{3,}", sample) if not w.isascii())
    return sum(byte > 127 for byte in words) > 0.65 * len(words)


def _guess_code_page(sample: bytes) -> str:
    # Statistics on a few words are weak, so the commonest page stands unless it reads badly.
    if _is_other_script(sample):
        pages = _OTHER_PAGES
    elif _NOT_WESTERN.search(sample):
        pages = [*_LATIN_PAGES, "cp932"]
    else:
        return "cp1252"
    best = charset_normalizer.from_bytes(sample, cp_isolation=pages, threshold=0.5).best()
    return best.encoding if best else pages[0]


def _undecodable(body: bytes, position: int, encoding: str) -> TableError:
    line = body.count(b"\n", 0, position) + 1
    return TableError(
        f"Line {line} is not valid {encoding} text. Save the whole file as UTF-8, "
        "or set `encoding` to the one it is in.",
        row=line,
    )
