"""How much each input moves the function and the noise.

An input's effect is its total Sobol effect (Jansen, 1999): half the mean squared change when it
takes its value from another training row. Length-scales would not do: an input that acts linearly
has a long one, however strong it is.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hetgp_core.numerics.linalg import Array
from hetgp_core.predictive.response import normal_moments
from hetgp_core.regression.gp.conditioned import Conditioned
from hetgp_core.regression.result import FitResult

_ROWS = (100, 2000)
_WORK = 5e8  # kernel cells times inputs


def relevance(fitted: FitResult, features: Mapping[str, Sequence[int]]) -> list[dict[str, Any]]:
    """One entry a feature, the most relevant first."""
    latents, inputs = fitted.latents, fitted.rows.x.shape[1]
    cost = len(features) * (len(latents.function.centres) + 200) * (inputs + 10)
    count = int(np.clip(_WORK / cost, *_ROWS))
    chosen = np.random.default_rng(0).choice(np.flatnonzero(fitted.used), count + 1)
    x = fitted.rows.x[chosen]
    before, effects = _read(fitted, x[:-1]), np.empty((len(features), 2))
    for effect, columns in zip(effects, map(list, features.values()), strict=True):
        changed = x[:-1].copy()
        changed[:, columns] = x[1:, columns]
        effect[:] = 0.5 * np.square(_read(fitted, changed) - before).mean(axis=1)
    shares = effects / np.maximum(effects.sum(axis=0), 1e-300)
    varying = fitted.hyperparameters.structure.noise == "varying"
    entries = [
        {
            "name": name,
            "share": float(share[0]),
            "effect": float(fitted.scaling.y_scale * np.sqrt(effect[0])),
            "noise_share": float(share[1]) if varying else None,
        }
        for name, share, effect in zip(features, shares, effects, strict=True)
    ]
    return [entries[place] for place in np.argsort(-effects[:, 0], kind="stable")]


def _read(fitted: FitResult, x: Array) -> Array:
    """The function and the log noise at the latent means, which need no variances."""
    latents, scaling, x = fitted.latents, fitted.scaling, fitted.scaling.between_rows(x)
    gain = np.exp(np.minimum(0.5 * _mean(latents.log_signal, x), 100.0))
    function = gain * _mean(latents.function, x)
    if not scaling.is_linear:
        noise_sd = np.exp(np.minimum(0.5 * _mean(latents.log_noise, x), 100.0))
        function = normal_moments(scaling, function, noise_sd)[0] / scaling.y_scale
    return np.array([function, _mean(latents.log_noise, x)])


def _mean(conditioned: Conditioned, x: Array) -> Array:
    if not len(conditioned.centres):
        return np.full(len(x), conditioned.offset)
    offset = conditioned.offset + (conditioned.effects.at(x)[0] if conditioned.effects else 0.0)
    return offset + conditioned.kernel(x, conditioned.centres) @ conditioned.weights
