"""How surprising new observations are."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hetgp.answers import flat
from hetgp.answers.flat import Column, Floats
from hetgp.tables import Encoding, Inputs
from hetgp.tables.errors import quote
from hetgp.tables.shapes.events import check_gathered
from hetgp_core import InputError, Model
from hetgp_core.data.observations import Observations


@dataclass(frozen=True)
class Scored:
    encoding: Encoding
    inputs: Inputs
    observed: Floats
    outputs: dict[str, Column]
    batch: dict[str, Any]
    warnings: list[str]

    def by_column(self) -> dict[str, Any]:
        return self.outputs | self.batch | ({"keep": self.inputs.kept} if self.inputs.kept else {})

    def rows(self) -> dict[str, Column]:
        target = {self.encoding.target: self.encoding.decode_target(self.observed)}
        sent = flat.decoded(self.encoding, self.inputs) | target
        return flat.beside(sent | self.inputs.kept, self.outputs)


def score(core: Model, encoding: Encoding, given: Inputs, level: float) -> Scored:
    if given.y is None:
        target = quote(encoding.target)
        raise InputError(f"Nothing to score. Send the observations as y or as {target}.")
    inputs, y = _observed(given, given.y)
    check_gathered(encoding, inputs.x)
    scores = core.score(
        inputs.x,
        Observations(y, censored=inputs.censored),
        level=level,
        known_noise_sd=inputs.known_noise_sd,
        **inputs.sizes_for(encoding),
    )
    lower, upper = scores.prediction.interval(level)
    outputs: dict[str, Column] = {
        "p_value": inputs.expand(scores.p_value),
        "log_density": inputs.expand(scores.log_density),
        "anomaly": flat.with_gaps(scores.anomaly.tolist(), inputs.complete),
        "mean": inputs.expand(scores.prediction.mean),
        "lower": inputs.expand(lower),
        "upper": inputs.expand(upper),
    }
    warnings = [*inputs.warnings, *scores.prediction.warnings]
    if scores.drift:
        warnings.append(
            f"Drift: only {scores.coverage:.1%} of these rows lie inside their "
            f"{100 * level:g}% interval. Look for the cause, or update the model."
        )
    batch = {"level": scores.level, "coverage": scores.coverage, "drift": scores.drift}
    return Scored(encoding, given, given.expand(given.y), outputs, batch, warnings)


def _observed(inputs: Inputs, y: Floats) -> tuple[Inputs, Floats]:
    """A row with no observation counts as incomplete."""
    present = ~np.isnan(y)
    if present.all():
        return inputs, y
    sd = inputs.known_noise_sd
    narrowed = replace(
        inputs,
        x=inputs.x[present],
        complete=~np.isnan(inputs.expand(y)),
        known_noise_sd=None if sd is None else sd[present],
        censored=None if inputs.censored is None else inputs.censored[present],
        sizes={role: values[present] for role, values in inputs.sizes.items()},
        warnings=(*inputs.warnings, f"No score for {(~present).sum():,} row(s) with no target."),
    )
    return narrowed, y[present]
