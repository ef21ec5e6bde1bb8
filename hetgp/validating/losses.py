"""The loss of a prediction, row by row."""

import numpy as np

from hetgp.answers.flat import Floats
from hetgp.answers.predictions import Predicted
from hetgp.description import encoding_of
from hetgp.tables import Inputs
from hetgp_core import Model, Prediction
from hetgp_core.data.observations import Observations

QUANTILES = np.arange(1, 20) / 20


def predicted(core: Model, inputs: Inputs) -> Prediction:
    return Predicted(core, encoding_of(core), inputs, (), None, gradient=False).prediction


def observed(inputs: Inputs) -> Observations:
    y = np.full(len(inputs.x), np.nan) if inputs.y is None else inputs.y
    return Observations(y, censored=inputs.censored)


def is_binary(core: Model) -> bool:
    return core.describe().get("likelihood") == "binary"


def errors(values: Floats, actual: Observations) -> Floats:
    """Predicted less actual. A value beyond a censored row's limit has no error."""
    difference = values - actual.y
    return np.where(actual.sides * difference > 0, 0.0, difference)


def pinball(values: Floats, probability: float, actual: Observations) -> Floats:
    """Twice the pinball loss, so that at the median it is the absolute error."""
    error = errors(values, actual)
    return 2.0 * error * ((error > 0) - probability)


def losses(
    core: Model, prediction: Prediction, actual: Observations, quantiles: Floats = QUANTILES
) -> Floats:
    """About the CRPS, in the target's units. Of a yes or no, that is the Brier score."""
    if is_binary(core):
        return np.square(prediction.mean - actual.y)
    total = np.zeros(len(actual))
    for probability in quantiles:
        total += pinball(prediction.quantile(probability), probability, actual)
    return total / len(quantiles)
