"""A fit or an update with every check passed, as plain arrays and JSON that a job can store."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import hetgp_core
from hetgp import tables
from hetgp.description import metadata_for
from hetgp.options import FitOptions, UpdateOptions
from hetgp.tables import Encoding, KnownNoise, Limits, Table, TooLargeError
from hetgp.tables.values.cells import Floats

_CORE_OPTIONS = {option.name for option in dataclasses.fields(hetgp_core.Options)}


@dataclass(frozen=True)
class Plan:
    """A plan that an earlier release queued must still give the model that it gave then."""

    x: Floats
    y: Floats
    arguments: dict[str, Any]  # of the core's fit or update: each an array, or else JSON
    metadata: dict[str, Any]

    @property
    def warnings(self) -> list[str]:
        return list(self.metadata["table_warnings"])


def plan_fit(table: Table, asked: FitOptions, known_noise_sd: KnownNoise, limits: Limits) -> Plan:
    options = asked.model_dump(include=_CORE_OPTIONS)
    judge = hetgp_core.Options(**options)
    data = tables.training_data(table, asked.target, asked.features, known_noise_sd, limits)
    judge.check(data.x, data.y, data.known_noise_sd)
    rows = {
        "known_noise_sd": data.known_noise_sd,
        "row_numbers": data.row_numbers,
        "input_names": data.input_names,
    }
    return Plan(data.x, data.y, options | rows, metadata_for(data))


def plan_update(
    encoding: Encoding,
    old_rows: int,
    table: Table,
    asked: UpdateOptions,
    known_noise_sd: KnownNoise,
    limits: Limits,
) -> Plan:
    data = tables.update_data(encoding, table, known_noise_sd, limits)
    total = min(old_rows + len(data.y), asked.keep_last or float("inf"))
    if total > limits.max_rows:
        raise TooLargeError(
            f"The model would have {total:,} rows, and the limit is {limits.max_rows:,}. "
            "Set keep_last, or raise HETGP_MAX_ROWS."
        )
    rows = {"known_noise_sd": data.known_noise_sd, "input_names": data.input_names}
    return Plan(data.x, data.y, update_arguments(asked) | rows, metadata_for(data))


def update_arguments(asked: UpdateOptions) -> dict[str, Any]:
    return {"keep_last": asked.keep_last, "optimize": asked.optimize}
