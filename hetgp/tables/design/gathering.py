"""What a model remembers of how its rows were gathered into periods."""

from typing import Literal

from hetgp.tables.values.spelling import Stored

Aggregate = Literal["sum", "mean", "count", "last"]


class LastPeriod(Stored):
    """The newest period's rows in brief, so that an update can go on where they ended."""

    start: float
    first_time: float
    last_time: float
    is_fitted: bool  # or else it was unfinished, and waits for its other rows
    # For each series: its inputs, the aggregate so far, and the number of rows behind that.
    x: tuple[tuple[float | None, ...], ...]
    y: tuple[float, ...]
    rows: tuple[int, ...]


class Gathering(Stored):
    step: str  # as it is shown, such as 3M
    interval: str  # the same for Polars, such as 3mo
    aggregate: Aggregate
    counts_cells: bool = False  # whether a count is of a column's filled cells, and not of rows
    # In a whole period, the first row comes by one fraction of it, and the last after another.
    usual_span: tuple[float, float] | None = None
    last: LastPeriod | None = None

    @property
    def adds_up(self) -> bool:
        return self.aggregate in ("sum", "count")
