"""Gaussian process regression whose noise and signal variance change with the input.

    >>> import numpy as np, hetgp_core
    >>> x = np.linspace(0, 1, 200)
    >>> y = np.sin(6 * x) + (0.05 + 0.5 * x) * np.random.default_rng(0).normal(size=200)
    >>> lower, upper = hetgp_core.fit(x, y).predict([0.1, 0.9]).interval(0.95)
    >>> (upper - lower).round()
    array([0., 2.])

The names in `__all__`, and `hetgp_core.sklearn`, are the public interface. The other modules may
change in any release.
"""

from hetgp_core.analysis.scores import Scores
from hetgp_core.analysis.suggestions import Suggestions
from hetgp_core.errors import FitError, InputError, ModelFileError
from hetgp_core.functions import fit, load
from hetgp_core.model import Model
from hetgp_core.prediction import Prediction
from hetgp_core.regression.options import Options

__all__ = [
    "FitError",
    "InputError",
    "Model",
    "ModelFileError",
    "Options",
    "Prediction",
    "Scores",
    "Suggestions",
    "fit",
    "load",
]
