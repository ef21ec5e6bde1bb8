"""The few results that a person wants beside their rows, named after the target."""

import math
from collections.abc import Mapping

import numpy as np

from hetgp.answers.flat import Column, Floats
from hetgp.tables import Encoding

_DIGITS = 4  # of the narrowest band
_MOST_DECIMALS = 300


def named(
    encoding: Encoding, results: Mapping[str, Floats], level: float, mean: str = "predicted"
) -> dict[str, Column]:
    """`results` are in the target's units, and have `mean`, `lower` and `upper` among them.

    They become `price_predicted`, `price_lower_95` and so on, without meaningless digits.
    """
    ends = {end: f"{end}_{percent(level)}" for end in ("lower", "upper")}
    words = ends | {"mean": f"chance_of_{encoding.classes[1]}" if encoding.classes else mean}
    widths = results["upper"] - results["lower"]
    narrowest = min(widths[widths > 0], default=1.0)
    decimals = min(max(_DIGITS - 1 - math.floor(math.log10(narrowest)), 0), _MOST_DECIMALS)
    return {
        f"{encoding.target}_{words.get(name, name)}": np.round(values, decimals) + 0.0
        for name, values in results.items()
    }


def percent(probability: float) -> str:
    return f"{100 * probability:g}"


def after(own: Mapping[str, Column], results: Mapping[str, Column]) -> dict[str, Column]:
    """A person's columns keep their names, so a result that would take one gets a suffix."""
    columns = dict(own)
    for name, values in results.items():
        while name in columns:
            name += "_new"
        columns[name] = values
    return columns
