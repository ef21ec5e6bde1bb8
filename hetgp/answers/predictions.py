"""Predictions, by columns or as flat rows, with the slopes and covariance if asked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from hetgp.answers import flat
from hetgp.answers.flat import Column, Floats
from hetgp.tables import Encoding, Inputs
from hetgp_core import InputError, Model, Prediction
from hetgp_core.caching import cached_property
from hetgp_core.data.observations import Observations

_MOMENTS = ("mean", "variance", "latent_variance", "noise_variance")
_SPREADS = ("noise_sd", "signal_sd", *_MOMENTS[1:])


@dataclass(frozen=True)
class Predicted:
    core: Model
    encoding: Encoding
    inputs: Inputs
    levels: Sequence[float]
    quantiles: Sequence[float] | None
    gradient: bool
    above: float | None = None

    @cached_property
    def prediction(self) -> Prediction:
        sizes = self.inputs.sizes_for(self.encoding)
        return self.core.predict(self.inputs.x, self.inputs.known_noise_sd, **sizes)

    @property
    def warnings(self) -> list[str]:
        return [*self.inputs.warnings, *self.prediction.warnings]

    def by_column(self) -> dict[str, Any]:
        expand, prediction = self.inputs.expand, self.prediction
        columns: dict[str, Any] = {
            name: expand(getattr(prediction, name)) for name in (*_MOMENTS, "median")
        }
        columns["intervals"] = [{"level": level} | self._bands(level) for level in self.levels]
        if self.quantiles is not None:
            columns["quantiles"] = [
                {"level": level, "values": expand(prediction.quantile(level))}
                for level in self.quantiles
            ]
        columns |= self._log_density() | self._chance_above()
        if self.gradient:
            columns["gradient"] = self._slopes()
        return columns | ({"keep": self.inputs.kept} if self.inputs.kept else {})

    def outputs(self) -> dict[str, Column]:
        expand, prediction = self.inputs.expand, self.prediction
        outputs: dict[str, Column] = {"mean": expand(prediction.mean)}
        for level in self.levels:
            suffix = f"_{level}" if len(self.levels) > 1 else ""
            outputs |= {name + suffix: ends for name, ends in self._bands(level).items()}
        outputs |= {name: expand(getattr(prediction, name)) for name in _SPREADS}
        outputs |= {f"quantile_{p}": expand(prediction.quantile(p)) for p in self.quantiles or ()}
        outputs |= self._log_density()
        if self.gradient:
            outputs |= {f"gradient_{name}": slope for name, slope in self._slopes().items()}
        # The newer columns come last, for readers that count.
        return outputs | {"median": expand(prediction.median)} | self._chance_above()

    def rows(self) -> dict[str, Column]:
        return flat.rows(self.encoding, self.inputs, self.outputs())

    def _bands(self, level: float) -> dict[str, Floats]:
        bands = flat.bands(self.prediction, level)
        return {name: self.inputs.expand(ends) for name, ends in bands.items()}

    def _chance_above(self) -> dict[str, Floats]:
        if self.above is None:
            return {}
        if (
            isinstance(self.above, bool)
            or not isinstance(self.above, Real)
            or not math.isfinite(self.above)
        ):
            raise InputError(f"above must be a number, not {self.above!r:.60}.")
        at_most = self.prediction.cdf(np.full(len(self.inputs.x), self.above))
        return {"chance_above": self.inputs.expand(np.clip(1.0 - at_most, 0.0, 1.0))}

    def _log_density(self) -> dict[str, Floats]:
        """NaN for the rows that have no y."""
        if (y := self.inputs.y) is None:
            return {}
        missing = np.isnan(y)
        y = np.where(missing, self.prediction.median, y)
        density = self.prediction.log_density(Observations(y, censored=self.inputs.censored))
        return {"log_density": self.inputs.expand(np.where(missing, np.nan, density))}

    def _slopes(self) -> dict[str, Floats]:
        """Along each number and time. A category or a boolean has no slope."""
        slopes = self.core.gradient(self.inputs.x, exposure=self.inputs.sizes.get("exposure"))
        return {
            feature.name: self.inputs.expand(slopes[:, feature.columns[0]])
            for feature in self.encoding.features
            if feature.is_continuous
        }


def covariance(core: Model, encoding: Encoding, inputs: Inputs) -> Floats:
    exposure = inputs.sizes_for(encoding).get("exposure")
    matrix = np.full((inputs.rows, inputs.rows), np.nan)
    matrix[np.ix_(inputs.complete, inputs.complete)] = core.covariance(inputs.x, exposure=exposure)
    return matrix
