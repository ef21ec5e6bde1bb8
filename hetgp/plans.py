"""A fit or an update with every check passed, as plain arrays and JSON that a job can store."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import hetgp_core
from hetgp import series, shaping, sharding, tables
from hetgp.description import metadata_for
from hetgp.options import FitOptions, UpdateOptions
from hetgp.progress import Report
from hetgp.recognition import Finding
from hetgp.shaping import Shaped
from hetgp.tables import (
    Encoding,
    InputRules,
    KnownNoise,
    Limits,
    Table,
    TableError,
    TooLargeError,
    TrainingData,
)
from hetgp.tables.errors import quote
from hetgp.tables.shapes import events
from hetgp.tables.values.cells import Floats
from hetgp.threads import ONE_THREAD_BELOW_ROWS, one_thread
from hetgp_core.data.bounds import Bounds
from hetgp_core.forecast import SeriesModel
from hetgp_core.regression.fit import check_table, fit_regression

_CORE_OPTIONS = {option.name for option in dataclasses.fields(hetgp_core.Options)}
_KINDS = {"category": "category", "timestamp": "time"}
_FITS: dict[str, Callable[..., hetgp_core.Model]] = {
    "paper": hetgp_core.fit,
    "table": partial(fit_regression, likelihood="gaussian"),  # which a later plan always names
    "series": sharding.fit,
}


@dataclass(frozen=True)
class Plan:
    """A plan that an earlier release queued must still give the model that it gave then."""

    x: Floats
    y: Floats
    arguments: dict[str, Any]  # of the core's fit or update: each an array, or else JSON
    metadata: dict[str, Any]

    def run(self, base: hetgp_core.Model | None, progress: Report | None) -> hetgp_core.Model:
        """A fit, or an update of `base`."""
        arguments = dict(self.arguments)
        if base is not None and not len(self.y) and "planned" not in arguments:
            return base.with_metadata(base.metadata | self.metadata)  # their period is unfinished
        kind = arguments.pop("method", "paper")
        method = _FITS[kind] if base is None else base.update
        if isinstance(base, SeriesModel):
            method = partial(sharding.update, base, by=self._by_columns)
        is_small = base is None and len(self.y) < ONE_THREAD_BELOW_ROWS
        with one_thread(is_small or kind == "series" or isinstance(base, SeriesModel)):
            model = method(self.x, self.y, progress=progress, **arguments)
        return model.with_metadata(model.metadata | self.metadata)

    @property
    def _by_columns(self) -> list[int]:
        """The plan for one shard has no encoding, and is not divided again."""
        if (stored := self.metadata.get("encoding")) is None:
            return []
        encoding = Encoding.from_json(stored)
        return [encoding.feature(name).columns[0] for name in encoding.by]

    @property
    def warnings(self) -> list[str]:
        return list(self.metadata["table_warnings"])


def plan_fit(table: Table, asked: FitOptions, known_noise_sd: KnownNoise, limits: Limits) -> Plan:
    shaped = shaping.for_fit(table, asked, known_noise_sd, limits)
    asked = shaped.asked
    options = asked.model_dump(include=_CORE_OPTIONS)
    judge, rules = hetgp_core.Options(**options), _rules(asked)
    data, finding = _training_data(shaped, rules, known_noise_sd, limits)
    arguments: dict[str, Any] = {
        "known_noise_sd": data.known_noise_sd,
        "row_numbers": data.row_numbers,
        "input_names": data.input_names,
    }
    additions: dict[str, Any] = _target_options(asked, data) | {
        "kinds": [_KINDS.get(f.type, "number") for f in data.encoding.features]
        if rules.coded
        else None,
        "censored": data.censored,
    }
    judge.check(np.nan_to_num(data.x), data.y, data.known_noise_sd)
    of_a_table = _table_options(asked, data)
    if finding.time:
        check_table(
            data.x, data.y, inference=asked.inference, likelihood=asked.likelihood, **additions
        )
    else:
        check_table(data.x, data.y, **(arguments | options | additions | of_a_table))
    metadata: dict[str, Any] = metadata_for(data) | {
        "reason": finding.reason,
        "holidays": asked.holidays,
        "options": asked.of_the_model() | ({"by": list(finding.by)} if finding.by else {}),
    }
    if finding.time:
        arguments |= additions | series.arguments(data, asked) | {"method": "series"}
        arguments |= {} if data.planned is None else {"planned": data.planned}
        sharding.check_series(data.x, arguments["by"], limits.max_series)
        metadata["table_warnings"] += series.warnings(asked, arguments["holidays"], data)
    elif any(map(_adds_to_the_paper, (additions | of_a_table).items())):
        arguments |= options | additions | of_a_table | {"method": "table"}
    else:
        arguments |= options
    return Plan(data.x, data.y, arguments, metadata)


def _adds_to_the_paper(argument: tuple[str, Any]) -> bool:
    name, value = argument
    plain = ("auto", "gaussian") if name == "likelihood" else (None, "none")
    return isinstance(value, np.ndarray) or value not in plain


def _table_options(asked: FitOptions, data: TrainingData) -> dict[str, Any]:
    """What only a regression takes."""
    encoding = data.encoding
    is_binary = encoding.classes is not None and asked.likelihood == "auto"
    groups = {"groups": encoding.feature(encoding.groups).columns[0]} if encoding.groups else {}
    return {"likelihood": "binary" if is_binary else asked.likelihood, **data.sizes, **groups}


def _training_data(
    shaped: Shaped, rules: InputRules, known_noise_sd: KnownNoise, limits: Limits
) -> tuple[TrainingData, Finding]:
    table, asked = shaped.table, shaped.asked
    try:
        chosen = tables.choose_columns(table, asked.target, asked.features, known_noise_sd, rules)
        data = chosen.training_data(limits)
    except TableError as error:
        error.args = (" ".join([str(error), *shaping.advice(table)]),)
        raise
    finding = series.decide(data, asked)
    if finding.time and (finding.by or not rules.time):
        data = chosen.as_series(finding.time, finding.by).training_data(limits)
    elif (time := finding.if_planned) and len(data.y) < table.rows:
        as_series = chosen.as_series(time, ()).training_data(limits)
        if as_series.planned is not None:
            reason = f"The rows come at even steps of {quote(time)}, and end in a plan."
            data, finding = as_series, Finding(time, reason)
    if shaped.is_wide:
        data = dataclasses.replace(data, encoding=data.encoding.replace(layout="wide"))
    if shaped.gathering:
        data = events.gather(data, shaped.gathering, limits).data
        if len(data.y) < 2:
            raise TableError(
                f"The rows fill fewer than 2 whole periods of {shaped.gathering.step}. "
                "Give a shorter `step`."
            )
    return data, dataclasses.replace(finding, reason=shaped.reason or finding.reason)


def _rules(asked: FitOptions) -> InputRules:
    """The paper's model takes complete rows and known categories, unless told otherwise."""
    time = None if asked.time in ("auto", "none") else asked.time
    rules = InputRules(
        coded=asked.groups is not None,
        timezone=asked.timezone,
        time=time,
        by=tuple(asked.by or ()),
        groups=asked.groups,
        sizes=asked.model_dump(include={"exposure", "weights"}, exclude_none=True),  # type: ignore[arg-type]
        is_binary=asked.likelihood == "binary" or asked.positive is not None,
        positive=asked.positive,
    )
    own = {"on_missing": asked.on_missing, "on_unseen": asked.on_unseen}
    if asked.names_the_papers_model and not series.is_asked_for(asked):
        own = {name: value for name, value in own.items() if name in asked.model_fields_set}
        if "use" not in own.values():
            return rules
    return dataclasses.replace(rules, coded=True, **own)  # type: ignore[arg-type]


def _target_options(asked: FitOptions, data: TrainingData) -> dict[str, Any]:
    options = asked.model_dump(include={"transform", "target_bounds"})
    if asked.names_the_papers_model:
        options = {name: "none" if value == "auto" else value for name, value in options.items()}
    stated = Bounds() if asked.target_bounds == "auto" else Bounds.parse(asked.target_bounds)
    if (beyond := stated.excludes(data.y)).any():
        row, target = int(data.row_numbers[beyond][0]), data.encoding.target
        raise TableError(
            f"Column {quote(target)}, row {row}: {data.y[beyond][0]:g} lies outside "
            "`target_bounds`. Correct it, or widen the bounds.",
            column=target,
            row=row,
        )
    return options


def plan_update(
    encoding: Encoding,
    old_rows: int,
    table: Table,
    asked: UpdateOptions,
    known_noise_sd: KnownNoise,
    limits: Limits,
) -> Plan:
    table, gathering = shaping.for_update(encoding, table, asked, known_noise_sd, limits)
    data, replaces = tables.update_data(encoding, table, known_noise_sd, limits), asked.replaces
    if gathering:
        gathered = events.gather(data, gathering, limits, replaces=replaces)
        data, replaces = gathered.data, replaces or gathered.revises
    total = min(old_rows + len(data.y), asked.keep_last or float("inf"))
    if total > limits.max_rows:
        raise TooLargeError(
            f"The model would have {total:,} rows, and the limit is {limits.max_rows:,}. "
            "Set keep_last, or raise HETGP_MAX_ROWS."
        )
    rows: dict[str, Any] = {"known_noise_sd": data.known_noise_sd, "input_names": data.input_names}
    rows |= data.sizes
    rows |= {} if data.censored is None else {"censored": data.censored}
    rows |= {} if data.planned is None else {"planned": data.planned}
    rows |= {"on_repeat": "replace"} if replaces else {}
    arguments = {"keep_last": asked.keep_last, "optimize": asked.optimize} | rows
    return Plan(data.x, data.y, arguments, metadata_for(data))


def update_arguments(asked: UpdateOptions) -> dict[str, Any]:
    """What a queued update keeps of its options. Those of the reader stay with its table."""
    given = {"on_repeat", "step", "aggregate", "layout"} & asked.model_fields_set
    return asked.model_dump(include={"keep_last", "optimize", *given})
