"""Where to measure next, within bounds that go by the table's names and types."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hetgp.answers import flat
from hetgp.answers.sweep import extent_of
from hetgp.tables import Encoding, Feature, Inputs
from hetgp.tables.design.feature import UNSEEN
from hetgp.tables.errors import quote
from hetgp_core import InputError, Model


@dataclass(frozen=True)
class Suggested:
    columns: dict[str, flat.Column]  # the best first
    warnings: list[str]


def suggest(
    core: Model,
    encoding: Encoding,
    goal: str,
    bounds: Any,
    candidates: Inputs | None,
    **search: Any,
) -> Suggested:
    if candidates is not None and bounds is not None:
        raise InputError("candidates takes the place of bounds. Give one or the other.")
    where = _region(core, encoding, bounds) if candidates is None else {"candidates": candidates.x}
    suggested = core.suggest(goal, **search, **where)
    outputs = {
        "mean": suggested.prediction.mean,
        **flat.bands(suggested.prediction, 0.95),
        "noise_sd": suggested.prediction.noise_sd,
        "variance_reduction" if goal == "learn" else "expected_improvement": suggested.gain,
    }
    warnings = [*(() if candidates is None else candidates.warnings), *suggested.warnings]
    if exposure := encoding.sizes.get("exposure"):
        warnings.append(f"The predictions are for one unit of {quote(exposure.name)}.")
    return Suggested(flat.beside(encoding.decode(suggested.x), outputs), warnings)


def _region(core: Model, encoding: Encoding, given: Any) -> dict[str, Any]:
    """The core's `bounds` and `choices`."""
    extent, wanted = extent_of(core, encoding), _by_feature(encoding, given)
    bounds, choices = np.nan_to_num(np.column_stack([extent.low, extent.high])), {}
    for feature in encoding.features:
        value = wanted.get(feature.name)
        if feature.name == encoding.groups and value is None:
            choices[feature.columns] = np.array([[UNSEEN]])
        elif not feature.is_continuous:
            choices[feature.columns] = _allowed(feature, value)
        elif value is not None:
            ends = value if isinstance(value, list | tuple) else [value, value]
            if len(ends) != 2:
                raise InputError(
                    f"The bounds of {quote(feature.name)} must be [lowest, highest], or one value."
                )
            for side, end in enumerate(ends):
                if end is not None:
                    bounds[feature.columns[0], side] = feature.encode_value(end)[0]
    return {"bounds": bounds, "choices": choices}


def _by_feature(encoding: Encoding, given: Any) -> dict[str, Any]:
    """`given` goes by name, or is a list in the order of the features, or one input's own pair."""
    names = encoding.feature_names
    if given is None:
        return {}
    if isinstance(given, dict):
        by_name = {encoding.feature(name).name: value for name, value in given.items()}
        if len(by_name) < len(given):
            raise InputError("bounds names one input twice.")
        return by_name
    if isinstance(given, list) and len(names) == 1 and len(given) != 1:
        return {names[0]: given}
    if isinstance(given, list) and [type(entry) for entry in given] == [list] * len(names):
        return dict(zip(names, given, strict=True))
    raise InputError(f"bounds must give a range by name, such as {quote(names[0])}: [0, 10].")


def _allowed(feature: Feature, value: Any) -> flat.Floats:
    if value is None:
        return np.unique(feature.levels(), axis=0)
    values = value if isinstance(value, list | tuple) else [value]
    if not 0 < len(values) <= 10 * max(len(feature.categories), 2):
        raise InputError(
            f"The bounds of {quote(feature.name)} must list its allowed values, each once."
        )
    return np.unique([feature.encode_value(each) for each in values], axis=0)
