"""What `layout`, `step` and `aggregate` do to a table, before a fit or an update reads it."""

from dataclasses import dataclass
from typing import Any

from hetgp import spans
from hetgp.options import FitOptions, ShapeOptions, UpdateOptions
from hetgp.tables import Encoding, KnownNoise, Limits, Table, names
from hetgp.tables.design.gathering import Gathering
from hetgp.tables.errors import list_names, quote
from hetgp.tables.shapes import events, wide
from hetgp_core import InputError
from hetgp_core.forecast.calendar.clock import DAY, YEAR

_COUNT = "count"
_UNITS = {"mo": YEAR / 12, "w": 7 * DAY, "d": DAY, "ms": 1e-3}


@dataclass(frozen=True)
class Shaped:
    table: Table
    asked: FitOptions  # with the target, the time and `by` that the shape implies
    is_wide: bool = False
    gathering: Gathering | None = None
    reason: str | None = None  # why the rows are a series, if their shape makes them one


def for_fit(table: Table, asked: FitOptions, known_noise_sd: KnownNoise, limits: Limits) -> Shaped:
    is_wide, reason = _layout(table, asked) == "wide", None
    if asked.timezone is None and table.source.timezone:
        asked = asked.model_copy(update={"timezone": table.source.timezone})
    if asked.layout is None and not is_wide and wide.looks_wide(table):
        table = table.noting(wide.advice(table))
    if is_wide:
        _refuse_noise(known_noise_sd, "`layout` wide")
        target = asked.target or wide.VALUE
        table = wide.to_long(table, target, asked.by, limits)
        implied: dict[str, Any] = {"target": target}
        if asked.time != "none":
            implied |= {"time": wide.TIME, "by": table.names[2:] or None}
            reason = "The table has a column for each period."
        asked = asked.model_copy(update=implied)
    table = table.with_shortest_periods()
    if (gathering := _gathering(asked)) is None:
        return Shaped(table, asked, is_wide, None, reason)
    _refuse_noise(known_noise_sd, "`step`")
    if asked.time == "none":
        raise InputError("`step` is for a series, and `time` is none. Leave one out.")
    if gathering.aggregate == "count":
        asked = asked.model_copy(update={"target": asked.target or _COUNT})
        is_a_column = bool(names.match([str(asked.target)], table.names))
        gathering = gathering.replace(counts_cells=is_a_column)
        table = events.with_counts(table, str(asked.target), counts_cells=is_a_column)
    table, time = _with_axis(table, asked)
    asked = asked.model_copy(update={"time": time, "features": asked.features or []})
    return Shaped(table, asked, is_wide, gathering, f"`step` gathers the rows along {quote(time)}.")


def for_update(
    encoding: Encoding,
    table: Table,
    asked: UpdateOptions,
    known_noise_sd: KnownNoise,
    limits: Limits,
) -> tuple[Table, Gathering | None]:
    """The options of the fit hold, though rows may also come as the model's own do."""
    time = encoding.time or wide.TIME
    is_as_at_fit = encoding.layout == "wide" and not names.match([time], table.names)
    if (_layout(table, asked) or ("wide" if is_as_at_fit else "long")) == "wide":
        _refuse_noise(known_noise_sd, "`layout` wide")
        by = encoding.by if encoding.time else None
        table = wide.to_long(table, encoding.target, by, limits, time=time)
    table, gathering = table.with_shortest_periods(), encoding.gathering
    if gathering is None:
        gathering = _gathering(asked)
    elif (asked.step and _interval(asked.step) != gathering.interval) or (
        asked.aggregate not in (None, gathering.aggregate)
    ):
        raise InputError(
            f"The model's rows are each the {gathering.aggregate} over {gathering.step}. An update "
            "cannot change `step` or `aggregate`: leave them out, or fit again."
        )
    if gathering is None:
        return table, None
    if encoding.time is None or encoding.feature(time).type != "timestamp":
        raise InputError("`step` is for a series along dates, and this model is not one.")
    _refuse_noise(known_noise_sd, "`step`")
    if gathering.aggregate == "count":
        table = events.with_counts(table, encoding.target, counts_cells=gathering.counts_cells)
    return table, gathering


def described(table: Table, limits: Limits) -> dict[str, Any]:
    """A data set as a fit would see it."""
    if table.overrides.layout == "wide":
        return wide.to_long(table, wide.VALUE, None, limits).describe()
    summary = table.describe()
    return summary | {"warnings": [*summary["warnings"], *advice(table)]}


def advice(table: Table) -> list[str]:
    return [wide.advice(table)] if wide.looks_wide(table) else []


def _layout(table: Table, asked: ShapeOptions) -> str | None:
    return asked.layout or table.overrides.layout


def _gathering(asked: ShapeOptions) -> Gathering | None:
    if asked.step is None:
        if asked.aggregate not in (None, "sum"):
            raise InputError("`aggregate` needs `step`, the length of a period, such as 1d.")
        return None
    step = spans.spelled(spans.seconds_of(asked.step, "step"))
    return Gathering(step=step, interval=_interval(asked.step), aggregate=asked.aggregate or "sum")


def _interval(step: str) -> str:
    """In the largest unit of the calendar that it is a whole number of."""
    seconds = spans.seconds_of(step, "step")
    for unit, size in _UNITS.items():
        number = round(seconds / size)
        if number and abs(seconds - number * size) < 1e-4 and seconds <= 100 * YEAR:
            return f"{number}{unit}"
    raise InputError(f"Bad 'step': {quote(step)} is not from a millisecond to a hundred years.")


def _with_axis(table: Table, asked: FitOptions) -> tuple[Table, str]:
    """The column of times, and the table with a note on the columns that gathering leaves out."""
    columns = table.whole_columns([asked.target])
    dated = [column.name for column in columns if column.kind == "timestamp"]
    if asked.time == "auto" and not dated:
        raise InputError(
            f"`step` needs a column of dates or times, and none of {list_names(table.names)} is "
            "one. Name it in `time`."
        )
    time = dated[0] if asked.time == "auto" else asked.time
    if names.match([time], [c.name for c in columns if c.spelling.type == "number"]):
        raise InputError(
            f"`step` needs dates, and {quote(time)} holds plain numbers. If they are Excel dates "
            "or count from 1970, set its type to timestamp with `types`."
        )
    used = [asked.target or "y", time, *(asked.by or ()), *(asked.features or ())]
    unused = [c.name for c in columns if names.fold(c.name) not in map(names.fold, used)]
    if unused:
        table = table.noting(
            f"Gathered the rows along {quote(time)}, and left out {list_names(unused)}. "
            "`by` keeps series apart, and `features` names regressors."
        )
    return table, time


def _refuse_noise(given: KnownNoise, option: str) -> None:
    if given is not None and (option == "`step`" or not isinstance(given, int | float)):
        raise InputError(f"{option} makes new rows, to which `known_noise_sd` does not apply.")
