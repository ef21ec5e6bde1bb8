"""The options of a fit, checked before any work is done."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from hetgp_core.data.rows import TrainingRows
from hetgp_core.errors import InputError
from hetgp_core.regression.gp.kernels import SHAPES
from hetgp_core.regression.sampler_limits import SAMPLERS, check_size
from hetgp_core.regression.tuning.user_hyperparameters import (
    GivenHyperparameters,
    check_complete,
    check_inputs,
    parse_given,
)

_VARIANCE_MODES = ("auto", "varying", "constant", "integrated")
_CHOICES = {
    "noise": _VARIANCE_MODES,
    "signal": _VARIANCE_MODES,
    "kernel": ("auto", *SHAPES),
    "inference": ("ep", "ep_factorized", *SAMPLERS),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keyword options of `fit`. Raises InputError for a value that it does not know."""

    noise: str = "auto"
    signal: str = "auto"
    kernel: str = "auto"
    ard: bool = True
    inference: str = "ep"
    hyperparameters: GivenHyperparameters | None = None
    optimize: bool = True
    seed: int = 0

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if not isinstance(value, str) or value not in choices:
                raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")
        for name in ("ard", "optimize"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be true or false, not {getattr(self, name)!r}.")
        if isinstance(self.seed, bool) or not isinstance(self.seed, Integral):
            raise InputError(f"seed must be a whole number, not {self.seed!r}.")
        given = parse_given(self.hyperparameters)
        if not self.optimize:
            if self.inference == "mcmc":
                raise InputError(
                    "inference mcmc samples the hyperparameters, so optimize cannot be false. "
                    "Inference ep_mc samples with fixed hyperparameters."
                )
            check_complete(given, self.noise, self.signal)

    def check(self, x: ArrayLike, y: ArrayLike, known_noise_sd: ArrayLike | None = None) -> None:
        """Raise the InputError that fitting these data with these options would, at little cost."""
        check_rows(self, TrainingRows.of(x, y, known_noise_sd))


def check_rows(options: Options, rows: TrainingRows) -> None:
    if len(rows) < 2:
        raise InputError(f"A fit needs at least 2 rows, and there is only {len(rows)}.")
    check_inputs(parse_given(options.hyperparameters), rows.x.shape[1])
    check_size(options.inference, rows.x)
