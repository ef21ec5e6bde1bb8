"""The model as a scikit-learn regressor. It needs the `sklearn` extra."""

from dataclasses import fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "hetgp_core.sklearn needs scikit-learn: pip install 'scikit-learn>=1.6'"
    ) from error

from hetgp_core.functions import fit
from hetgp_core.numerics.linalg import Array
from hetgp_core.prediction import Prediction
from hetgp_core.regression.options import Options
from hetgp_core.regression.tuning.user_hyperparameters import GivenHyperparameters

__all__ = ["HetGPRegressor"]


class HetGPRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Gaussian process regression whose noise and signal variance change with the input.

    The parameters are the options of `hetgp_core.fit`. Inputs and target need no scaling.

    Attributes:
        model_: The fitted `hetgp_core.Model`, for diagnostics, samples and the rest.
        n_features_in_: The number of columns seen by `fit`.
        feature_names_in_: Their names, if they had any.
    """

    def __init__(
        self,
        *,
        noise: str = "auto",
        signal: str = "auto",
        kernel: str = "auto",
        ard: bool = True,
        inference: str = "ep",
        hyperparameters: GivenHyperparameters | None = None,
        optimize: bool = True,
        seed: int = 0,
    ) -> None:
        self.noise = noise
        self.signal = signal
        self.kernel = kernel
        self.ard = ard
        self.inference = inference
        self.hyperparameters = hyperparameters
        self.optimize = optimize
        self.seed = seed

    def fit(self, X: ArrayLike, y: ArrayLike, known_noise_sd: ArrayLike | None = None) -> Self:
        """`known_noise_sd` is each row's own standard deviation, on top of the learned noise."""
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=2)
        names = getattr(self, "feature_names_in_", None)
        self.model_ = fit(X, y, known_noise_sd=known_noise_sd, input_names=names, **self._options())
        return self

    def predict(
        self, X: ArrayLike, return_std: bool = False, known_noise_sd: ArrayLike | None = None
    ) -> Array | tuple[Array, Array]:
        """The mean, and with `return_std` the standard deviation of a new observation."""
        prediction = self._prediction(X, known_noise_sd)
        return (prediction.mean, np.sqrt(prediction.variance)) if return_std else prediction.mean

    def predict_interval(
        self, X: ArrayLike, level: float = 0.95, known_noise_sd: ArrayLike | None = None
    ) -> tuple[Array, Array]:
        """The lower and upper ends of the central credible interval of a new observation."""
        return self._prediction(X, known_noise_sd).interval(level)

    def _options(self) -> dict[str, Any]:
        """Not `get_params`, to which a subclass may add its own."""
        return {field.name: getattr(self, field.name) for field in fields(Options)}

    def _prediction(self, X: ArrayLike, known_noise_sd: ArrayLike | None) -> Prediction:
        check_is_fitted(self, "model_")
        X = validate_data(self, X, dtype=np.float64, reset=False)
        return self.model_.predict(X, known_noise_sd)
