"""A sweep: evenly spaced values of one input, with the other inputs held."""

import math
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from hetgp.answers import flat, relative_time
from hetgp.answers.flat import Floats
from hetgp.tables import Encoding, Feature, TableError
from hetgp.tables.errors import quote
from hetgp.tables.values.cells import Mask
from hetgp_core import InputError, Model

HOLD = "at."
_END = "a number, or for a time RFC 3339, epoch milliseconds or `now-7d`"
_OFFSET_THAT_LOST_ITS_PLUS = re.compile(r"(?<=:\d\d)(\.\d+)? (\d\d:?\d\d)$")


class SweepQuery(BaseModel):
    model_config = ConfigDict(extra="forbid")

    start: str | None = Field(
        default=None, alias="from", description=f"The first value: {_END}. Default: the data's."
    )
    to: str | None = Field(default=None, description="The last value, likewise.")
    points: int = Field(default=200, ge=1, description="How many rows. A category has one each.")
    level: float = Field(default=0.95, gt=0, lt=1, description="The bands' probability.")
    along: str | None = Field(
        default=None, description="The input that varies. Default: the first time, or number."
    )
    known_noise_sd: float = Field(
        default=0, ge=0, allow_inf_nan=False, description="Known noise to add to the learned noise."
    )
    observed: bool = Field(default=False, description="Of a series: add the values that were seen.")


@dataclass(frozen=True)
class Extent:
    """Of the training rows, by encoded column."""

    low: Floats
    high: Floats
    typical: Floats


@dataclass(frozen=True)
class Sweep:
    axis: Feature
    x: Floats
    by: tuple[Feature, ...] = ()  # the inputs that name each row's series
    observed: Floats | None = None

    def values(self) -> list[Any]:
        """The axis as users write it."""
        if self.axis.type == "timestamp":
            return _rfc_3339(self.x[:, self.axis.columns[0]])
        return self.axis.decode(self.x)

    def inputs(self) -> dict[str, flat.Column]:
        return {self.axis.name: self.values()} | {f.name: f.decode(self.x) for f in self.by}


_extents: WeakKeyDictionary[Model, Extent] = WeakKeyDictionary()


def plan(
    core: Model, encoding: Encoding, asked: SweepQuery, at: Mapping[str, str], max_points: int
) -> Sweep:
    if asked.points > max_points:
        raise InputError(f"Bad 'points': a reply holds at most {max_points:,} rows.")
    now, extent = time.time(), extent_of(core, encoding)
    row, held = extent.typical.copy(), held_values(encoding, at, now)
    if encoding.time is not None:  # a series has its own idea of a regressor that is not given
        row[[f.columns[0] for f in encoding.features if f.name not in encoding.keys]] = np.nan
    for name, values in held.items():
        row[list(encoding.feature(name).columns)] = values
    axis = _axis(encoding, asked.along, set(held))
    steps = _grid(axis, asked, extent, now) if axis.is_continuous else _levels(axis, asked)
    x = np.tile(row, (len(steps), 1))
    x[:, list(axis.columns)] = steps
    line = Sweep(axis, x, tuple(encoding.feature(n) for n in encoding.by if n != axis.name))
    return replace(line, observed=_observed(core, encoding, line)) if asked.observed else line


def held_values(encoding: Encoding, at: Mapping[str, str], now: float) -> dict[str, Floats]:
    held = {}
    for name, text in at.items():
        feature = encoding.feature(name)
        if feature.name in held:
            raise InputError(f"The input {quote(feature.name)} is held twice. Hold it once.")
        held[feature.name] = _value(feature, HOLD + name, text, now)
    return held


def rows(
    core: Model, line: Sweep, level: float, known_noise_sd: float = 0.0
) -> tuple[dict[str, flat.Column], tuple[str, ...]]:
    """The feed's flat rows, and warnings."""
    prediction = core.predict(line.x, known_noise_sd)
    outputs = flat.curve(prediction, level)
    if line.observed is not None:
        outputs["observed"] = line.observed
    columns = flat.beside(line.inputs(), outputs)
    for name in list(columns)[1 : 1 + len(line.by)]:  # last, for readers that count
        columns[name] = columns.pop(name)
    return columns, prediction.warnings


def of_its_series(core: Model, encoding: Encoding, line: Sweep) -> Mask:
    """Which training rows have a place on the axis, and belong to the series that `line` is of."""
    own: Mask = ~np.isnan(core.x[:, line.axis.columns[0]])
    for (column,) in (
        encoding.feature(name).columns for name in encoding.by if name != line.axis.name
    ):
        own &= core.x[:, column] == line.x[0, column]
    return own


def _observed(core: Model, encoding: Encoding, line: Sweep) -> Floats:
    """At each point, the nearest training value that no other point is nearer to; else NaN."""
    if line.axis.name != encoding.time:
        raise InputError("`observed` is for a series, along its time.")
    own, (column,) = of_its_series(core, encoding, line), line.axis.columns
    points, observed = line.x[:, column], np.full(len(line.x), np.nan)
    spacing = np.ptp(points) / max(len(points) - 1, 1) or 1e-6
    places = (core.x[own, column] - points[0]) / spacing
    nearest = np.round(places)
    rows = np.flatnonzero((nearest >= 0) & (nearest < len(points)))
    rows = rows[np.argsort(np.abs(places - nearest)[rows], kind="stable")]
    taken, first = np.unique(nearest[rows], return_index=True)
    observed[taken.astype(np.intp)] = core.y[own][rows[first]]
    return observed


def extent_of(core: Model, encoding: Encoding) -> Extent:
    """Kept with the model: medians of a million rows cost more than the prediction."""
    if (extent := _extents.get(core)) is None:
        x = core.x
        typical = np.empty(x.shape[1])
        for feature in encoding.features:
            typical[list(feature.columns)] = _typical(feature, x[:, list(feature.columns)])
        if encoding.groups:  # a new one
            typical[encoding.feature(encoding.groups).columns[0]] = np.nan
        extent = _extents[core] = Extent(np.fmin.reduce(x), np.fmax.reduce(x), typical)
    return extent


def _typical(feature: Feature, block: Floats) -> Floats:
    """The median, or the most frequent category."""
    block = block[~np.isnan(block[:, 0])]
    if not len(block):
        return np.full(1, np.nan)
    if feature.is_continuous:
        return np.asarray(np.median(block, axis=0))
    if feature.coded:
        return np.array([np.bincount(block[:, 0].astype(np.intp)).argmax()], dtype=np.float64)
    shares = block.mean(axis=0)
    value = np.zeros(len(shares))
    value[shares.argmax()] = shares.max() > 1 - shares.sum()  # the rest has no column of its own
    return value


def _axis(encoding: Encoding, along: str | None, held: set[str]) -> Feature:
    def preference(feature: Feature) -> tuple[bool, ...]:
        is_axis = feature.name == encoding.time
        return (
            feature.name in held,
            feature.name == encoding.groups,
            not is_axis,
            feature.type != "timestamp",
            not feature.is_continuous,
        )

    axis = min(encoding.features, key=preference) if along is None else encoding.feature(along)
    if axis.name in held:
        raise InputError(f"{quote(axis.name)} is the axis, and cannot be held. Use from and to.")
    return axis


def _levels(axis: Feature, asked: SweepQuery) -> Floats:
    if asked.start is not None or asked.to is not None:
        raise InputError(f"{quote(axis.name)} is a {axis.type}, so it takes no 'from' or 'to'.")
    return axis.levels()


def _grid(axis: Feature, asked: SweepQuery, extent: Extent, now: float) -> Floats:
    column = axis.columns[0]
    first = extent.low[column] if asked.start is None else _value(axis, "from", asked.start, now)[0]
    last = extent.high[column] if asked.to is None else _value(axis, "to", asked.to, now)[0]
    if first > last:
        start, end = axis.decode(np.outer([first, last], np.ones(len(extent.low))))
        both = asked.start is not None and asked.to is not None
        advice = "Swap them." if both else "The one left out is the training data's: give both."
        raise InputError(f"'from' ({start}) lies after 'to' ({end}). {advice}")
    span = float(last) - float(first)
    if not math.isfinite(span):
        raise InputError("'from' and 'to' are too far apart.")
    grid = np.linspace(first, last, asked.points if span else 1)
    if axis.type == "timestamp" and span >= asked.points:
        grid = grid.round(3)
    return grid[:, None]


def _value(feature: Feature, option: str, text: str, now: float) -> Floats:
    if feature.type == "timestamp":
        if relative_time.is_relative(text):
            return np.array([relative_time.resolve(text, now, is_end=option == "to")])
        text = _OFFSET_THAT_LOST_ITS_PLUS.sub(r"\1+\2", text)
    try:
        return feature.encode_value(
            _as_written_in_a_url(text) if feature.type == "number" else text
        )
    except TableError as error:
        raise TableError(f"Bad {quote(option)}. {error}", column=feature.name) from None


def _as_written_in_a_url(text: str) -> float | str:
    """1.234 has a decimal point here, even if the table had decimal commas."""
    try:
        number = float(text)
    except ValueError:
        return text
    return number if math.isfinite(number) and "_" not in text else text


def _rfc_3339(seconds: Floats) -> list[str]:
    """All to one precision: clients take a column's format from its first row."""
    whole = np.floor(seconds)
    micros = whole.astype(np.int64) * 10**6 + np.round((seconds - whole) * 1e6).astype(np.int64)
    unit: Literal["s", "ms", "us"] = (
        "us" if (micros % 1000).any() else "ms" if (micros % 10**6).any() else "s"
    )
    return list(np.datetime_as_string(micros.astype("datetime64[us]"), unit, "UTC").tolist())
