"""A Python user's rows on the way in, and the same kind of frame on the way out."""

import os
import re
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import polars as pl

from hetgp import tables, zones
from hetgp.answers import flat
from hetgp.tables import Limits, ReadOptions, Table, TableError, names
from hetgp.tables.files.frames import from_columns, from_pandas, table_from_frame
from hetgp.tables.values.cells import Integers
from hetgp_core import InputError
from hetgp_core.caching import cached_property

Library = Literal["pandas", "polars"]

# Quoted text is the user's own, and is matched only to be passed over.
_ROWS_IN_A_MESSAGE = re.compile(
    r"""(?<!\w)(?:'[^']*'|"[^"]*")|(?<=\brow )\d+|(?<=\brows )\d+(?:, \d+)*"""
)
_PACKAGE = str(Path(__file__).parent)


class Clock(NamedTuple):
    zone: str
    naive: bool  # whether to show the times with no zone


class Rows:
    """A pandas or Polars frame, a path, or a dictionary of columns or a list of records."""

    def __init__(self, given: Any, library: Library | None = None) -> None:
        """`library` is for the results, where the rows are no frame."""
        pandas = sys.modules.get("pandas")
        if (pandas and isinstance(given, pandas.Series)) or isinstance(given, pl.Series):
            given = given.to_frame()
        elif isinstance(given, pl.LazyFrame):
            given = given.collect()
        self.given, self.index = given, None
        self.path = Path(given) if isinstance(given, str | os.PathLike) else None
        self.library = library or default_library()
        if pandas and isinstance(given, pandas.DataFrame):
            self.library, self.index = "pandas", given.index
        elif isinstance(given, pl.DataFrame):
            self.library = "polars"
        elif not (self.path or isinstance(given, Mapping | list)):
            raise InputError(
                "The rows must be a pandas or Polars frame, a path, a dictionary of columns or a "
                f"list of records, not {type(given).__name__}. For arrays, use hetgp_core."
            )

    @property
    def is_frame(self) -> bool:
        return self.index is not None or isinstance(self.given, pl.DataFrame)

    def polars(self, wanted: Collection[str]) -> pl.DataFrame:
        """`wanted` names the columns that may be levels of a pandas index."""
        if self.index is not None:
            return from_pandas(self.given, wanted)
        try:
            return self.given if self.is_frame else from_columns(self.given)
        except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
            raise InputError(f"The rows do not form a table: {error}") from None

    def table(
        self,
        options: ReadOptions,
        limits: Limits,
        wanted: Sequence[str],
        *,
        known: bool = False,
        usual_table: int | None = None,
    ) -> Table:
        """`known` says that the `wanted` names are a model's, which brings its own types."""
        if self.path:
            with self.path.expanduser().open("rb") as source:
                body = source.read(limits.max_bytes + 1)
            limits.check_bytes(len(body), f"{self.path} is")
            return tables.read_table(
                body, options, limits, expected=wanted if known else (), usual_table=usual_table
            )
        frame = self.polars(wanted)
        numbers = np.arange(frame.height) if self._labels is None else self._labels
        return table_from_frame(frame, numbers, options, limits)

    def timezone(self) -> str | None:
        """The zone that a frame's times are in, if they agree on one that has a name."""
        named = {zones.name_of(zone) for zone in self._zones}
        return named.pop() if len(named) == 1 else None

    def clock_warnings(self) -> list[str]:
        """For a fit that was given no `timezone`."""
        if not self._zones or self.timezone():
            return []
        return [
            "The times are not all in one zone that has a name, so seasons and periods follow UTC. "
            "Set `timezone` to one such as Europe/Berlin."
        ]

    def kept(self, keep: Sequence[str]) -> dict[str, Any]:
        """Those of the names that are a frame's own columns, which then keep their types.

        The reader answers for any other: it may be a level of the index, or a time that it joined.
        """
        labels = list(self.given.columns) if self.is_frame else []
        places = names.match(keep, list(map(str, labels)))
        return {name: self.given[labels[place]] for name, place in places.items()}

    def frame(self, columns: Mapping[str, Any]) -> Any:
        return to_frame(columns, self.library, self.index)

    def warn(self, messages: Iterable[str]) -> None:
        warn(map(self.labelled, messages))

    @contextmanager
    def naming_rows(self) -> Iterator[None]:
        """Errors inside name a row by its label."""
        try:
            yield
        except TableError as error:
            error.args = (self.labelled(str(error)),)
            raise

    def labelled(self, message: str, *, counted_from_one: bool = False) -> str:
        """With labels for the rows' numbers. The service counts a frame's rows from one."""
        if not counted_from_one and (self.index is None or self._labels is not None):
            return message

        def label(number: str) -> str:
            place = int(number) - counted_from_one
            if self.index is None or not 0 <= place < len(self.index):
                return str(place)
            found = self.index[place]
            return repr(found) if isinstance(found, str) else str(found)

        def relabel(match: re.Match[str]) -> str:
            text = match[0]
            return ", ".join(map(label, text.split(", "))) if text[0].isdigit() else text

        return _ROWS_IN_A_MESSAGE.sub(relabel, message)

    @cached_property
    def _zones(self) -> list[Any]:
        given = self.given
        if self.index is not None:
            levels = map(self.index.get_level_values, range(self.index.nlevels))
            columns = [*levels, *(column for _, column in given.items())]
        elif isinstance(given, Mapping):
            columns = list(given.values())
        elif isinstance(given, list):
            columns = [[v for row in given if isinstance(row, Mapping) for v in row.values()]]
        else:
            columns = [] if self.path else given.get_columns()
        return [zone for column in columns for zone in zones.of_column(column)]

    @cached_property
    def _labels(self) -> Integers | None:
        """An index of whole numbers serves as the row numbers themselves."""
        index = self.index
        if index is None or index.dtype.kind not in "iu" or index.hasnans or not len(index):
            return None
        small = max(abs(int(index.min())), abs(int(index.max()))) < 2**52
        return np.asarray(index, dtype=np.int64) if small else None


def default_library() -> Library:
    return "pandas" if find_spec("pandas") else "polars"


def to_frame(
    columns: Mapping[str, Any],
    library: Library,
    index: Any = None,
    times: Mapping[str, Clock] | None = None,
) -> Any:
    """The columns named in `times` hold RFC 3339 text."""
    clocks = {name: clock for name, clock in (times or {}).items() if name in columns}
    if library == "polars":
        frame = pl.DataFrame({name: flat.series(values) for name, values in columns.items()})
        for name, (zone, naive) in clocks.items():
            utc = frame[name].cast(pl.String).str.to_datetime("%+", time_unit="us", time_zone="UTC")
            local = utc.dt.convert_time_zone(zone)
            frame = frame.with_columns(local.dt.replace_time_zone(None) if naive else local)
        return frame
    pandas = import_module("pandas")
    own = {name: getattr(values, "array", values) for name, values in columns.items()}
    for name, (zone, naive) in clocks.items():
        moments = np.array(
            [text and text.removesuffix("Z") for text in own[name]], "datetime64[us]"
        )
        zoned = pandas.DatetimeIndex(moments, tz="UTC").tz_convert(zone)
        own[name] = zoned.tz_localize(None) if naive else zoned
    if any(isinstance(flag, bool) for flag in own.get("anomaly", ())):
        own["anomaly"] = pandas.array(own["anomaly"], "boolean" if None in own["anomaly"] else bool)
    return pandas.DataFrame(own, index=index)


def warn(messages: Iterable[str]) -> None:
    """As Python warnings, from the first line outside this package."""
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE + os.sep):
        frame, depth = frame.f_back, depth + 1
    for message in messages:
        warnings.warn(message, stacklevel=depth)
