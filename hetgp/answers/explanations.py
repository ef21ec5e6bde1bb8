"""Each input's contribution to a prediction."""

from dataclasses import dataclass
from typing import Any

from hetgp.answers import flat
from hetgp.answers.flat import Column, Floats
from hetgp.tables import Encoding, Inputs
from hetgp_core import Model


@dataclass(frozen=True)
class Explained:
    """In each row, `base` and the contributions sum to the prediction's mean."""

    inputs: Inputs
    base: Floats
    contributions: dict[str, Floats]
    warnings: list[str]

    def by_column(self) -> dict[str, Any]:
        kept = {"keep": self.inputs.kept} if self.inputs.kept else {}
        return {"base": self.base, "contributions": self.contributions, **kept}

    def outputs(self) -> dict[str, Column]:
        """An input that is itself called `base` becomes `input_base`."""
        return {"base": self.base} | flat.beside(self.contributions, {"base": self.base})

    def rows(self) -> dict[str, Column]:
        return flat.beside(self.inputs.kept, self.outputs())


def explain(core: Model, encoding: Encoding, inputs: Inputs) -> Explained:
    features = {feature.name: feature.columns for feature in encoding.features}
    exposure = inputs.sizes_for(encoding).get("exposure")
    base, contributions = core.explain(inputs.x, exposure=exposure, features=features)
    expanded = {name: inputs.expand(values) for name, values in contributions.items()}
    warnings = [*inputs.warnings, *core.predict(inputs.x).warnings]
    return Explained(inputs, inputs.expand(base), expanded, warnings)
