"""Real refits, each of which predicts rows that it was not given.

`plan_backtest` gives the splits as JSON, `run_split` runs any one of them in any process, and
`gather` joins the results.
"""

import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from hetgp import spans
from hetgp.answers import flat, forecasts
from hetgp.answers.predictions import Predicted
from hetgp.description import encoding_of
from hetgp.progress import Report
from hetgp.tables import Inputs, Limits
from hetgp.tables.errors import count, list_names
from hetgp.tables.options import DEFAULT_LIMITS
from hetgp.threads import one_thread
from hetgp.validating.identities import Places
from hetgp.validating.own_rows import OwnRows
from hetgp.validating.splits import BacktestOptions, Split, fold_numbers, plan_splits, shown
from hetgp_core import InputError, Model

__all__ = ["BacktestOptions", "Backtested", "gather", "plan_backtest", "run_split", "warnings_of"]

_SLACK = 0.25  # of a step: a month is not always a twelfth of a year


@dataclass(frozen=True)
class Backtested:
    columns: dict[str, flat.Column]
    times: dict[str, str]  # for each column of RFC 3339 text, the input whose clock it is on
    warnings: list[str]


def plan_backtest(core: Model, asked: BacktestOptions) -> list[dict[str, Any]]:
    return [split.model_dump() for split in plan_splits(OwnRows(core, DEFAULT_LIMITS), asked)]


def run_split(
    core: Model, split: Mapping[str, Any], limits: Limits, progress: Report | None = None
) -> bytes:
    """A line of JSON, and then the held-out rows as Parquet."""
    own, asked = OwnRows(core, limits), Split.model_validate(split)
    if asked.time is None or asked.cutoff is None:
        kind, label = "fold", asked.fold
    else:
        kind, label = "cutoff", shown(own.encoding.feature(asked.time), asked.cutoff)
    try:
        refit, rows = _refit(own, asked, progress)
    except InputError as error:
        raise InputError(f"The refit for {kind} {label} failed. {error}") from None
    inputs, warnings = own.read_by(refit, rows), []
    if not len(rows):
        warnings.append(f"No row lies within the horizon of cutoff {label}.")
    if lost := int((~inputs.complete).sum()):
        warnings.append(
            f"No prediction for {count(lost, 'row')} of {kind} {label}: the refit does not take "
            "their gaps or new categories."
        )
    if core.observations.censored is not None:
        warnings.append("Some targets are only limits, such as <0.05. They are shown as the limit.")
    if kind == "cutoff" and own.encoding.time:
        inputs = _without_hindsight(refit, inputs, asked.known, warnings)
    with one_thread(own.encoding.time is not None):
        outputs = Predicted(
            refit, encoding_of(refit), inputs, asked.levels, asked.quantiles, gradient=False
        ).outputs()
    return _packed(own, asked, rows, {kind: [label] * len(rows)}, outputs, warnings)


def gather(parts: Sequence[bytes]) -> Backtested:
    """`parts` are in the order of their splits."""
    frames = [pl.read_parquet(bytes(part).partition(b"\n")[2]) for part in parts]
    columns: dict[str, flat.Column] = {
        column.name: column.to_numpy() if column.dtype.is_float() else column.to_list()
        for column in pl.concat(frames, how="vertical_relaxed")
    }
    warnings = dict.fromkeys(warning for part in parts for warning in warnings_of(part))
    return Backtested(columns, _head(parts[0])["times"], list(warnings))


def warnings_of(part: bytes) -> list[str]:
    return list(_head(part)["warnings"])


def _refit(own: OwnRows, split: Split, progress: Report | None) -> tuple[Model, Places]:
    """The refit, and the rows that it is to predict."""
    if split.time is None or split.cutoff is None:
        is_held_out = fold_numbers(own, split.groups, split.folds) == split.fold
        return own.refit(np.flatnonzero(~is_held_out), progress), np.flatnonzero(is_held_out)
    times = own.column(split.time)
    refit = own.refit(np.flatnonzero(times <= split.cutoff), progress)
    end = _end(own, refit, split, times[times > split.cutoff])
    rows = np.flatnonzero((times > split.cutoff) & (times <= end))
    return refit, rows[np.argsort(times[rows], kind="stable")]


def _end(own: OwnRows, refit: Model, split: Split, later: flat.Floats) -> float:
    """The last time to predict. For a series, that is where the refit's own forecast would end."""
    if split.horizon is None:
        return float(split.end or 0.0)
    if own.encoding.time:
        line = forecasts.plan(refit, encoding_of(refit), split.horizon, {}, own.limits.max_rows)
        return float(line.x[:, line.axis.columns[0]].max() + _SLACK * refit.describe()["step"])
    steps = np.unique(later)
    if isinstance(split.horizon, int):
        return float(steps[: split.horizon][-1])
    step = np.diff(steps).min() if len(steps) > 1 else 0.0
    return float((split.cutoff or 0.0) + spans.seconds_of(split.horizon, "horizon") + _SLACK * step)


def _without_hindsight(
    refit: Model, inputs: Inputs, known: list[str], warnings: list[str]
) -> Inputs:
    """With gaps for the regressors whose values nobody had at the cutoff."""
    encoding = encoding_of(refit)
    unknown = [f for f in encoding.features if f.name not in (*encoding.keys, *known)]
    if not unknown:
        return inputs
    warnings.append(
        f"The values of {list_names([f.name for f in unknown])} after a cutoff were withheld. "
        "List in `known` those that are set in advance."
    )
    x = inputs.x.copy()
    x[:, [column for feature in unknown for column in feature.columns]] = np.nan
    return replace(inputs, x=x)


def _packed(
    own: OwnRows,
    split: Split,
    rows: Places,
    label: dict[str, list[Any]],
    outputs: Mapping[str, flat.Column],
    warnings: list[str],
) -> bytes:
    core, encoding = own.core, own.encoding
    first = label if encoding.time else label | {"row": core.row_numbers[rows].tolist()}
    observed = core.observations[rows]
    sizes = {"exposure": observed.exposures, "weights": observed.weights}
    given: dict[str, flat.Column] = {
        **encoding.decode(core.x[rows]),
        **{column.name: sizes[role] for role, column in encoding.sizes.items()},
        encoding.target: encoding.decode_target(observed.y),
    }
    joined = flat.beside(given, {**first, **outputs})
    renamed = dict(zip(given, joined, strict=False))
    dated = [feature.name for feature in encoding.features if feature.type == "timestamp"]
    times = {renamed[name]: name for name in dated}
    times |= {"cutoff": split.time} if split.time in dated else {}
    frame = pl.DataFrame({name: flat.series(joined[name]) for name in {**first, **joined}})
    frame.write_parquet(body := io.BytesIO())
    head = json.dumps({"version": 1, "times": times, "warnings": warnings})
    return head.encode() + b"\n" + body.getvalue()


def _head(part: bytes) -> dict[str, Any]:
    return dict(json.loads(bytes(part).partition(b"\n")[0]))
