"""Pieces that several resources' requests and replies share."""

from datetime import UTC, datetime
from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from app.store.names import checked_name

T = TypeVar("T")

MAX_WAIT_SECONDS = 300
WAIT = f"Seconds to wait for the job to end before answering, capped at {MAX_WAIT_SECONDS}."

Name = Annotated[str, AfterValidator(checked_name)]
RowFormat = Annotated[
    Literal["json", "records", "csv"],
    Field(description="`json` gives columns. The others give a flat row for each row."),
]
Keep = Annotated[
    list[str] | None,
    Field(
        max_length=100, description="Columns of the request to hand back unchanged, such as ids."
    ),
]
Kept = Annotated[dict[str, list[Any]] | None, Field(description="The columns named in `keep`.")]
Numbers = list[float | None]
Level = Annotated[float, Field(gt=0, lt=1)]
Wait = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class Strict(BaseModel):
    """An unknown option is refused, not ignored."""

    model_config = ConfigDict(extra="forbid")


class Paging(Strict):
    limit: int = Field(default=100, ge=1, le=1000, description="At most this many items.")
    offset: int = Field(default=0, ge=0, le=10**9, description="Skip this many items first.")


class Page(BaseModel, Generic[T]):
    items: list[T] = Field(description="Newest first.")
    total: int
    limit: int
    offset: int


def moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
