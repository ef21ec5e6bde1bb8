"""Writing a file so that it is whole or not there."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from hetgp_core import InputError


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """The old file stays until the new is whole."""
    if path.exists() and not path.is_file():  # a device is written to, never replaced
        with path.open("wb") as sink:
            yield sink
        return
    final = path.resolve()
    partial = final.with_name(f".hetgp-{secrets.token_hex(6)}.partial")
    try:
        sink = partial.open("wb")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    try:
        with sink:
            yield sink
            sink.flush()
            os.fsync(sink.fileno())
        partial.replace(final)
    finally:
        partial.unlink(missing_ok=True)
