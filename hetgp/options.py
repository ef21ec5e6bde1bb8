"""The options of a fit and an update: the same over HTTP, in Python and on the command line."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from hetgp.tables import ReadOptions

_MODES = ["auto", "varying", "constant", "integrated"]


def _choice(values: list[str], description: str) -> Any:
    """The values are listed for /docs. hetgp_core judges them."""
    return Field(default=values[0], description=description, json_schema_extra={"enum": [*values]})


class FitOptions(ReadOptions):
    target: str | None = Field(default=None, description="The column to predict. Default: `y`.")
    features: Annotated[list[str], Field(fail_fast=True)] | None = Field(
        default=None, description="Default: all other columns."
    )
    noise: str = _choice(_MODES, "How the noise variance may depend on the inputs.")
    signal: str = _choice(_MODES, "How the signal variance may depend on the inputs.")
    kernel: str = _choice(
        ["auto", "squared_exponential", "matern52", "matern32"], "The function's covariance."
    )
    ard: bool = Field(default=True, description="One length-scale for each input.")
    inference: str = _choice(["ep", "ep_factorized", "ep_mc", "mcmc"], "The inference method.")
    hyperparameters: dict[str, Any] | None = Field(
        default=None, description="Starting values, in the shape that GET /models/{model} shows."
    )
    optimize: bool = Field(default=True, description="False keeps `hyperparameters` as given.")
    seed: int = Field(default=0, description="The same request, the same model.")


class UpdateOptions(ReadOptions):
    keep_last: int | None = Field(
        default=None, ge=2, le=10**9, description="Keep only this many of the newest rows."
    )
    optimize: bool = Field(default=True, description="False keeps the hyperparameters.")


def named_columns(options: Mapping[str, Any]) -> list[str]:
    """The columns that a fit's options name, any of which may be a level of a pandas index."""
    values = (options.get(name) for name in ("target", "features"))
    return [str(name) for value in values for name in np.ravel([] if value is None else value)]
