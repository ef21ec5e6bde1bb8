"""The members that a sampled model adds to the model file, where `report.sampling` is not null.

All are float64 and standardised, for S draws and d inputs. P is log_noise or log_signal, unless
that process is constant.

    draws.hyperparameters   (S, 3 d + 4)   each draw's, laid out as `hyperparameters`
    draws.P.centres         (m, d)         the inputs Z that carry the process
    draws.P.weights         (S, m)         each draw's w

With k the process's kernel at a draw's hyperparameters, and v its variance, its mean is k(x, Z) w,
plus the draw's noise mean for theta. Its variance is v - k(x, Z) (k(Z, Z) + 1e-8 v I)^-1 k(Z, x);
for phi, less the largest such value at a training row, down to zero. f is not stored: it is the
posterior given the `used` rows, with phi and theta at their means.
"""

import numpy as np

from hetgp_core.numerics.linalg import Array
from hetgp_core.regression.ep.hyperparameters import Hyperparameters
from hetgp_core.regression.predictive.draws import Draws, StandardisedRows
from hetgp_core.regression.sampler_limits import MOST_CENTRES, MOST_DISTINCT_ROWS, MOST_DRAWS
from hetgp_core.sites import PHI, THETA
from hetgp_core.storage.container import Container

_NAMES = {PHI: "draws.log_signal", THETA: "draws.log_noise"}
_SANE = (-1e70, 1e70)


def draw_arrays(draws: Draws) -> dict[str, Array]:
    arrays = {"draws.hyperparameters": draws.vectors}
    for latent, centres in draws.centres.items():
        arrays[f"{_NAMES[latent]}.centres"] = centres
        arrays[f"{_NAMES[latent]}.weights"] = draws.weights[latent]
    return arrays


def read_draws(
    container: Container, start: Hyperparameters, observations: StandardisedRows
) -> Draws:
    """Predictions factor matrices of these sizes, so each is held to what a fit can write."""
    vectors = container.array("draws.hyperparameters", (None, len(start.vector)), within=(-99, 99))
    _check_count("draws", len(vectors), MOST_DRAWS)
    _check_count("distinct rows", len(observations.x), max(MOST_DISTINCT_ROWS.values()))
    centres, weights = {}, {}
    for latent, name in _NAMES.items():
        if start.structure.mode(latent) != "constant":
            centres[latent] = container.array(f"{name}.centres", (None, start.inputs), within=_SANE)
            _check_count(f"{name}.centres", count := len(centres[latent]), MOST_CENTRES)
            shape = len(vectors), count
            weights[latent] = container.array(f"{name}.weights", shape, np.float64, _SANE)
    return Draws(start.structure, observations, vectors, centres, weights)


def _check_count(what: str, count: int, most: int) -> None:
    if not 1 <= count <= most:
        raise ValueError(f"a sampled model has from 1 to {most} {what}, not {count}")
