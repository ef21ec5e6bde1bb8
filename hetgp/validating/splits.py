"""The options of a backtest, and its splits: the rows that each refit gets and predicts."""

import datetime as dt
import heapq
import re
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, field_validator

from hetgp import spans
from hetgp.answers.flat import Floats
from hetgp.answers.forecasts import DEFAULT_HORIZON
from hetgp.tables import Feature, names
from hetgp.tables.errors import count, list_names, quote
from hetgp.validating import identities
from hetgp.validating.identities import Places
from hetgp.validating.own_rows import OwnRows, time_column
from hetgp_core import InputError

MOST_SPLITS = 100

_DEFAULT_CUTOFFS = 3
_HELD_OUT = 1 / 3  # of the times, at most, where no horizon is given
_LEAST_ROWS = 2  # of a refit
_WHOLE = re.compile(r"\s*[+-]?[0-9]{1,18}\s*")
_Probabilities = Annotated[list[Annotated[float, Field(gt=0, lt=1)]], Field(max_length=100)]


class BacktestOptions(BaseModel):
    model_config = ConfigDict(extra="forbid")

    cutoffs: (
        Annotated[int, Field(ge=1)]
        | Annotated[list[FiniteFloat | str], Field(min_length=1, max_length=MOST_SPLITS)]
        | None
    ) = Field(
        default=None,
        description="The last time that each refit sees, or how many such times. Default: 3.",
    )
    horizon: Annotated[int, Field(ge=1, le=10**9)] | str | None = Field(
        default=None,
        description="How far past a cutoff to predict: steps, or a span such as `4w`. "
        "Default: up to the next cutoff.",
    )
    known: list[str] = Field(
        default=[], max_length=1000, description="A series' regressors that are known in advance."
    )
    time: str | None = Field(
        default=None, description="A table's input to cut along. Default: its only time."
    )
    groups: str | None = Field(
        default=None,
        description="A column. Rows with one value of it are held out together. "
        "Default: the fit's `groups`.",
    )
    folds: int = Field(default=5, ge=2, le=MOST_SPLITS, description="At most one for each group.")
    levels: Annotated[_Probabilities, Field(min_length=1)] = Field(
        default=[0.95], description="As in POST /predict."
    )
    quantiles: _Probabilities | None = Field(default=None, description="As in POST /predict.")

    @field_validator("cutoffs", mode="before")
    @classmethod
    def _count_or_times(cls, value: Any) -> Any:
        """A query gives even one number as a list of text."""
        if value is None:
            return None
        items = list(value) if np.ndim(value) == 1 else [value]
        is_bare = len(items) == 1 and (not np.ndim(value) or isinstance(items[0], str))
        if is_bare and _WHOLE.fullmatch(str(items[0])) and int(items[0]) <= MOST_SPLITS:
            return int(items[0])
        return [_as_plain(item) for item in items]

    @field_validator("horizon", mode="before")
    @classmethod
    def _steps_or_span(cls, value: Any) -> Any:
        if isinstance(value, dt.timedelta):
            return f"{value.total_seconds():f}s"
        return int(value) if _WHOLE.fullmatch(str(value)) else value

    @field_validator("known", "levels", "quantiles", mode="before")
    @classmethod
    def _one_is_a_list(cls, value: Any) -> Any:
        return [value] if isinstance(value, str | float) else value


class Split(BaseModel):
    """One refit, by `cutoff` or by `fold`. A queued job stores it, so fields may only be added."""

    levels: list[float]
    quantiles: list[float] | None = None

    time: str | None = None
    cutoff: float | None = None
    horizon: int | str | None = None
    end: float | None = None  # the last time to predict, if there is no horizon
    known: list[str] = []

    groups: str | None = None
    folds: int = 0
    fold: int = 0  # from 1


def plan_splits(own: OwnRows, asked: BacktestOptions) -> list[Split]:
    """A series is split by cutoffs and a table by folds, unless the options say otherwise."""
    by_time = [name for name in ("cutoffs", "horizon", "time") if getattr(asked, name) is not None]
    if asked.groups is not None and by_time:
        raise InputError(f"Give `groups` or `{by_time[0]}`, not both.")
    is_by_time = asked.groups is None and bool(by_time or own.encoding.time)
    if is_by_time and "folds" in asked.model_fields_set:
        raise InputError("`folds` goes with `groups`. Along time, give `cutoffs`.")
    if asked.known and not (is_by_time and own.encoding.time):
        raise InputError("`known` is for the cutoffs of a series. Elsewhere every input is known.")
    template = Split(levels=asked.levels, quantiles=asked.quantiles)
    changes = _by_cutoffs(own, asked) if is_by_time else _by_folds(own, asked)
    return [template.model_copy(update=change) for change in changes]


def fold_numbers(own: OwnRows, groups: str | None, folds: int) -> Places:
    """Each row's fold, from 1. The largest groups go first, each to the emptiest fold."""
    random = np.random.default_rng(0)
    if groups is None:
        return random.permutation(len(own)) % folds + 1
    _, inverse, sizes = np.unique(_labels(own, groups), return_inverse=True, return_counts=True)
    numbers, emptiest = np.empty(len(sizes), np.intp), [(0, fold + 1) for fold in range(folds)]
    for group in np.lexsort([random.permutation(len(sizes)), -sizes]):
        rows, fold = emptiest[0]
        numbers[group] = fold
        heapq.heapreplace(emptiest, (rows + int(sizes[group]), fold))
    return numbers[inverse]


def timeline(own: OwnRows, axis: str) -> Floats:
    """The times of a table, or of the series with the most rows among those that end last."""
    times = own.column(axis)
    if own.encoding.by:
        series = identities.joined(own.hashes, own.encoding.by)
        sizes = np.where(times == times.max(), identities.copies(series), 0)
        times = times[series == series[sizes.argmax()]]
    return np.unique(times[~np.isnan(times)])


def shown(axis: Feature, time: float) -> Any:
    return axis.decode(np.full((1, axis.columns[0] + 1), time))[0]


def _by_folds(own: OwnRows, asked: BacktestOptions) -> list[dict[str, Any]]:
    groups = asked.groups or own.encoding.groups
    numbers = fold_numbers(own, groups, asked.folds)
    if (folds := int(numbers.max())) < 2:
        raise InputError(f"Every row has the same {quote(groups)}, so none can be held out.")
    if len(own) - np.bincount(numbers).max() < _LEAST_ROWS:
        raise InputError(f"The model's {len(own)} rows are too few to hold any out.")
    return [{"groups": groups, "folds": folds, "fold": fold + 1} for fold in range(folds)]


def _labels(own: OwnRows, name: str) -> identities.Hashes:
    inputs = own.encoding.feature_names
    if not names.match([name], inputs):
        raise InputError(
            f"Bad 'groups': the model holds no column {quote(name)}, only {list_names(inputs)}. "
            "To keep it, fit with that column as `groups`."
        )
    return own.hashes[own.encoding.feature(name).name]


def _by_cutoffs(own: OwnRows, asked: BacktestOptions) -> list[dict[str, Any]]:
    axis, horizon = _axis(own, asked.time), asked.horizon
    if isinstance(horizon, str):
        if axis.type != "timestamp":
            raise InputError(
                f"Bad 'horizon': {quote(axis.name)} is a plain number, so give a count of steps."
            )
        spans.seconds_of(horizon, "horizon")
    if isinstance(asked.cutoffs, list):
        cutoffs = sorted({_time_of(axis, value) for value in asked.cutoffs})
    else:
        cutoffs = _spread(own, axis, asked.cutoffs or _DEFAULT_CUTOFFS, horizon)
    times = own.column(axis.name)
    for cutoff in cutoffs:
        if len(np.unique(times[times <= cutoff])) < _LEAST_ROWS or not (times > cutoff).any():
            first, last = (shown(axis, end(times)) for end in (np.nanmin, np.nanmax))
            raise InputError(
                f"The cutoff {shown(axis, cutoff)} needs two times up to it and one after it, and "
                f"the model's rows run from {first} to {last}."
            )
    common = {"time": axis.name, "horizon": horizon, "known": _regressors(own, asked.known)}
    ends = [*cutoffs[1:], float(np.nanmax(times))]
    return [common | {"cutoff": c, "end": end} for c, end in zip(cutoffs, ends, strict=True)]


def _axis(own: OwnRows, given: str | None) -> Feature:
    encoding = own.encoding
    if (name := given or time_column(encoding)) is None:
        raise InputError(
            "This model has no one time to cut along. Name an input in `time`, or give `groups`."
        )
    axis = encoding.feature(name)
    if not axis.is_continuous or encoding.time not in (None, axis.name):
        raise InputError(f"Bad 'time': the model's rows do not run along {quote(axis.name)}.")
    return axis


def _time_of(axis: Feature, value: float | str) -> float:
    try:
        return float(axis.encode_value(value)[0])
    except InputError as error:
        raise InputError(f"Bad 'cutoffs': {error}") from None


def _spread(own: OwnRows, axis: Feature, cutoffs: int, horizon: int | str | None) -> list[float]:
    """A horizon apart, so that the last horizon ends with the rows."""
    times, back = timeline(own, axis.name), np.arange(cutoffs, 0, -1)
    if horizon is None:
        horizon = max(int(_HELD_OUT * len(times) / cutoffs), 1)
        horizon = min(horizon, DEFAULT_HORIZON) if own.encoding.time else horizon
    if isinstance(horizon, int):
        places = len(times) - 1 - horizon * back
    else:
        wanted = times[-1] - spans.seconds_of(horizon, "horizon") * back
        places = np.searchsorted((times[1:] + times[:-1]) / 2, wanted)
        places = np.minimum(places, len(times) - 2)
    if places[0] < _LEAST_ROWS - 1:
        raise InputError(
            f"The model's {count(len(times), 'time')} are too few for {count(cutoffs, 'cutoff')} "
            "a horizon apart. Ask for fewer, or give the cutoffs themselves as a list."
        )
    return [float(time) for time in np.unique(times[places])]


def _regressors(own: OwnRows, given: list[str]) -> list[str]:
    return [own.encoding.feature(name).name for name in given]


def _as_plain(time: Any) -> Any:
    if isinstance(time, np.datetime64):
        return str(time.astype("datetime64[us]"))
    if isinstance(time, np.generic):
        return time.item()
    time = time.to_timestamp() if hasattr(time, "to_timestamp") else time  # a pandas period
    return time.isoformat() if isinstance(time, dt.date) else time
