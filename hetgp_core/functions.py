"""The two ways to get a model."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from hetgp_core import forecast
from hetgp_core.model import Model
from hetgp_core.progress import ProgressCallback
from hetgp_core.regression.fit import fit_regression
from hetgp_core.regression.model import RegressionModel
from hetgp_core.regression.storage import model_file
from hetgp_core.regression.tuning.user_hyperparameters import GivenHyperparameters
from hetgp_core.storage.container import Container


def fit(
    x: ArrayLike,
    y: ArrayLike,
    *,
    noise: str = "auto",
    signal: str = "auto",
    kernel: str = "auto",
    ard: bool = True,
    inference: str = "ep",
    hyperparameters: GivenHyperparameters | None = None,
    optimize: bool = True,
    seed: int = 0,
    known_noise_sd: ArrayLike | None = None,
    input_names: Sequence[str] | None = None,
    row_numbers: ArrayLike | None = None,
    progress: ProgressCallback | None = None,
) -> Model:
    """Fit y = exp(phi(x) / 2) f(x) + e, e ~ N(0, exp(theta(x))), to raw data.

    Args:
        x: (rows, inputs), or flat for one input. A frame's columns are later matched by name.
        y: One value a row.
        noise: `auto`, `varying` (a GP over the inputs), `constant` (one MAP value) or
            `integrated` (one value, integrated over).
        signal: The same four, for the signal variance.
        kernel: Of f: `auto`, `squared_exponential`, `matern52` or `matern32`.
        ard: One length-scale an input, or else one for all standardised inputs.
        inference: `ep`; `ep_factorized` (independent sites for f and phi); `ep_mc` (EP's
            hyperparameters, the latent values sampled); or `mcmc` (both sampled).
        hyperparameters: Starting values, shaped as `Model.hyperparameters`.
        optimize: False takes `hyperparameters` as final.
        seed: The same data, options and seed give the same model.
        known_noise_sd: Each row's own standard deviation; its square adds to the learned noise.
        input_names: How messages name the inputs.
        row_numbers: How messages name the rows; from 1 by default.
        progress: Called often with the fraction done and the stage. It may raise to stop the fit.

    Raises:
        InputError: The data or an option cannot be used.
        FitError: The given hyperparameters allow no valid posterior.
    """
    options: dict[str, Any] = {"noise": noise, "signal": signal, "kernel": kernel, "ard": ard}
    options |= {"inference": inference, "hyperparameters": hyperparameters, "optimize": optimize}
    options |= {"known_noise_sd": known_noise_sd, "input_names": input_names, "seed": seed}
    options |= {"row_numbers": row_numbers, "progress": progress}
    return fit_regression(x, y, kinds=None, transform="none", target_bounds="none", **options)


def load(file: model_file.File, *, max_bytes: int | None = None) -> Model:
    """Open what `Model.save` wrote. Raises ModelFileError for a damaged or oversized file."""
    with Container(file, max_bytes) as container:
        is_series = forecast.is_series_file(container.header())
    if is_series:
        return forecast.read(file, max_bytes)
    return RegressionModel(*model_file.read(file, max_bytes))
