"""What a caller may say about a file, and how large the file may be."""

import codecs
from collections.abc import Collection
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal, Self

import orjson
from pydantic import BaseModel, ConfigDict, Field, field_validator

from hetgp.tables.errors import TableError, TooLargeError, quote

ValueType = Literal["number", "timestamp", "category", "boolean", "text"]
ColumnType = Literal[ValueType, "epoch"]  # a timestamp whose digits count from 1970
OnBadCell = Literal["error", "missing"]
TableLayout = Literal["long", "wide"]
DecimalMark = Literal[".", ","]
DateOrder = Literal["dmy", "mdy", "ymd"]

WHITESPACE = "whitespace"
_MAX_MISSING_VALUES = _MAX_MISSING_LENGTH = 100
_DELIMITER_NAMES = {
    "tab": "\t",
    "\\t": "\t",
    "comma": ",",
    "semicolon": ";",
    "pipe": "|",
    "space": WHITESPACE,
    " ": WHITESPACE,
    WHITESPACE: WHITESPACE,
}
_TYPE_SYNONYMS = {
    **dict.fromkeys(("numeric", "float", "int", "integer"), "number"),
    **dict.fromkeys(("datetime", "date", "time"), "timestamp"),
    "categorical": "category",
    "bool": "boolean",
}
# Python lists these as text encodings, but no file is saved in them.
_NOT_CHARSETS = {"idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined", "utf-7"}


@dataclass(frozen=True)
class Limits:
    max_bytes: int = 1024 * 2**20
    max_rows: int = 12_000_000
    max_features: int = 100
    max_prediction_rows: int = 100_000
    max_json_depth: int = 32
    max_columns: int = 2_000
    max_series: int = 30_000

    def for_prediction(self) -> Self:
        return replace(self, max_rows=self.max_prediction_rows)

    @property
    def max_cells(self) -> int:
        """A cell unpacks to 8 bytes at least, however few it takes in the file."""
        return max(self.max_bytes // 8, 1_000_000)

    def check_bytes(self, size: int, subject: str = "The data is") -> None:
        if size > self.max_bytes:
            raise TooLargeError(
                f"{subject} larger than the limit of {self.max_bytes:,} bytes. "
                "Send fewer rows or columns."
            )

    def check_shape(self, rows: int = 0, columns: int = 0, *, spare_rows: int = 0) -> None:
        """`spare_rows` leaves room for titles and headers that are not yet told from the data."""
        if rows > self.max_rows + spare_rows:
            raise TooLargeError(
                f"The table has more than the limit of {self.max_rows:,} rows. Send fewer rows."
            )
        if columns > self.max_columns:
            raise TooLargeError(
                f"The table has more than the limit of {self.max_columns:,} columns. "
                "Send only the columns that the model needs."
            )
        self.check_cells(rows * columns)

    def check_cells(self, cells: int) -> None:
        if cells > self.max_cells:
            raise TooLargeError(
                f"The table has more than the limit of {self.max_cells:,} cells. "
                "Send fewer rows or columns."
            )

    def check_features(self, width: int, advice: str) -> None:
        if width > self.max_features:
            raise TableError(
                f"The inputs make {width:,} encoded features, and the limit is "
                f"{self.max_features:,}. {advice}"
            )


class ReadOptions(BaseModel):
    """Overrides for the reader's guesses."""

    model_config = ConfigDict(extra="forbid")

    sheet: str | int | None = Field(
        default=None, description="A workbook's sheet: its name, or its position from 1."
    )
    table: int | None = Field(
        default=None,
        ge=1,
        le=10**6,
        description="Which of several tables stacked in one file, from 1. Default: the target's.",
    )
    layout: TableLayout | None = Field(
        default=None,
        description="`wide` takes each column named for a period as one time. Default: `long`.",
    )
    types: dict[str, ColumnType] | None = Field(
        default=None,
        description="Column types by name. In a query or form: JSON, or `a:number,b:category`.",
    )
    delimiter: str | None = Field(default=None, description="One character, `tab` or `whitespace`.")
    decimal: DecimalMark | None = Field(default=None, description="The decimal mark.")
    encoding: str | None = Field(
        default=None, description="The text encoding, such as `utf-8` or `cp1250`."
    )
    date_order: DateOrder | None = Field(
        default=None, description="How to read a date such as 01/02/2024."
    )
    header: bool | None = Field(
        default=None, description="Whether the first row holds the column names."
    )
    skip_rows: int | None = Field(
        default=None, ge=0, le=10**9, description="Lines to skip above the table."
    )
    skip_after_header: int | None = Field(
        default=None,
        ge=0,
        le=10**9,
        description="Lines between the column names and the data, such as units. Default: guessed.",
    )
    missing_values: list[str | float] | None = Field(
        default=None,
        description="Further spellings or numbers that mean missing. "
        "An empty list says that codes such as -999 are real values.",
    )
    on_bad_cell: OnBadCell | None = Field(
        default=None,
        description="What a cell that does not fit its column's type is. Default: an `error`.",
    )

    @property
    def sought(self) -> list[str]:
        """The columns that the caller names, with the target first. They help to find the table."""
        return []

    @field_validator("missing_values", mode="before")
    @classmethod
    def _list_missing_values(cls, value: Any) -> Any:
        if value is None:
            return None
        if isinstance(value, str):
            value = orjson.loads(value) if value.lstrip().startswith("[") else value.split(",")
        listed = [value] if isinstance(value, Real | dict) else value
        if not isinstance(listed, Collection) or not all(
            isinstance(item, str | Real) and not isinstance(item, bool) for item in listed
        ):
            raise ValueError("give a list of words or numbers, such as ERR,-999")
        spelled = [str(item).strip() for item in listed]
        if len(spelled) > _MAX_MISSING_VALUES or any(len(s) > _MAX_MISSING_LENGTH for s in spelled):
            raise ValueError(
                f"give at most {_MAX_MISSING_VALUES}, of {_MAX_MISSING_LENGTH} characters or fewer"
            )
        return list(dict.fromkeys(filter(None, spelled)))

    @field_validator("types", mode="before")
    @classmethod
    def _spell_out_types(cls, value: Any) -> Any:
        if isinstance(value, str):
            value = orjson.loads(value) if value.lstrip().startswith("{") else _pairs(value)
        if not isinstance(value, dict):
            return value
        return {
            name: _TYPE_SYNONYMS.get(kind, kind) if isinstance(kind, str) else kind
            for name, kind in value.items()
        }

    @field_validator("delimiter")
    @classmethod
    def _check_delimiter(cls, value: str | None) -> str | None:
        if value is None:
            return None
        if value.lower() in _DELIMITER_NAMES:
            return _DELIMITER_NAMES[value.lower()]
        if len(value) != 1 or value in '"\r\n\0' or value.isalnum():
            raise ValueError("give one punctuation character, 'tab' or 'whitespace'")
        return value

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, value: str | None) -> str | None:
        if value is None:
            return None
        try:
            name = codecs.lookup(value).name
            if name not in _NOT_CHARSETS:
                "a".encode(name)  # refuses codecs such as zlib and base64
                return name
        except (LookupError, ValueError):
            pass
        raise ValueError(f"{quote(value)} is not a text encoding; try utf-8, utf-16 or cp1252")

    @field_validator("date_order", mode="before")
    @classmethod
    def _lower_date_order(cls, value: Any) -> Any:
        return value.lower() if isinstance(value, str) else value


def _pairs(text: str) -> dict[str, str]:
    pairs = [item.rpartition(":") for item in text.split(",") if item.strip()]
    if not all(name for name, _, _ in pairs):
        raise ValueError("write types as name:type pairs, such as shift:category,day:timestamp")
    return {name.strip(): kind.strip() for name, _, kind in pairs}


DEFAULT_LIMITS = Limits()
NO_OPTIONS = ReadOptions()
