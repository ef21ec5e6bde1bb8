"""A zip of .npy arrays and one JSON header, read without trusting any size that it declares."""

import json
import math
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from tokenize import TokenError
from typing import IO, Any, Self

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from hetgp_core.errors import ModelFileError

File = str | os.PathLike[str] | IO[bytes]

_HEADER = "header"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    TokenError,
    EOFError,
    OSError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


def write_container(
    file: File, header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]
) -> None:
    """Equal models give equal bytes: members carry no time of writing."""
    text = np.frombuffer(json.dumps(header, allow_nan=False).encode(), dtype=np.uint8)
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in {_HEADER: text, **arrays}.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                npy.write_array(member, np.asarray(array, order="C"), (1, 0), allow_pickle=False)


class Container:
    def __init__(self, file: File, max_bytes: int | None) -> None:
        if isinstance(file, str | os.PathLike):
            open(file, "rb").close()  # a path that cannot be opened is no damage, and says so
        with _reading("its directory"):
            self._archive = zipfile.ZipFile(file)
            # The directory has no checksum, but opening a member compares its name with a copy.
            for member in self._archive.infolist():
                self._archive.open(member).close()
        size = sum(member.file_size for member in self._archive.infolist())
        if max_bytes is not None and size > max_bytes:
            self._archive.close()
            raise ModelFileError(
                f"The model unpacks to {size:,} bytes; the limit is {max_bytes:,}."
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._archive.close()

    def __contains__(self, name: str) -> bool:
        return f"{name}.npy" in self._archive.namelist()

    def header(self) -> dict[str, Any]:
        text = self.array(_HEADER, (None,), np.uint8).tobytes()
        with _reading(_HEADER):
            return dict(json.loads(text, parse_constant=_finite, parse_float=_finite))

    def array(
        self,
        name: str,
        shape: tuple[int | None, ...],
        dtype: type[np.generic] = np.float64,
        within: tuple[float, float] = (-1e200, 1e200),
    ) -> NDArray[Any]:
        """None in `shape` stands for any length."""
        if name not in self:
            raise ModelFileError(f"This is not a whole hetgp model file: it has no {name}.")
        info = self._archive.getinfo(f"{name}.npy")
        with _reading(name):
            if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("it is compressed in an unknown way")
            with self._archive.open(info) as member:
                npy.read_magic(member)
                stored, fortran, found_type = npy.read_array_header_1_0(member)
                fits = len(stored) == len(shape) and all(
                    wanted in (None, length) for wanted, length in zip(shape, stored, strict=True)
                )
                if not fits or found_type != dtype:
                    raise ValueError(f"it is {found_type} of the shape {stored}")
                if member.tell() + math.prod(stored) * found_type.itemsize != info.file_size:
                    raise ValueError("its size does not match its shape")
                flat = np.frombuffer(member.read(), dtype=dtype)
            array = np.array(flat.reshape(stored, order="F" if fortran else "C"), order="C")
            if dtype is np.float64 and not ((within[0] <= array) & (array <= within[1])).all():
                raise ValueError("it holds a value that is not finite or out of range")
        return array


@contextmanager
def _reading(part: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise ModelFileError(
            f"The model file is damaged, or is not a hetgp model: {part} cannot be read ({error})."
        ) from error


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(f"it holds {text:.20}")
    return value
