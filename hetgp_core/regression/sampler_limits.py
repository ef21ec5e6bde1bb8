"""The sizes that sampling can finish. Each of its thousands of steps may factor an n x n matrix."""

import numpy as np

from hetgp_core.errors import InputError
from hetgp_core.numerics.linalg import Array

MOST_DISTINCT_ROWS = {"ep_mc": 1500, "mcmc": 1100}
SAMPLERS = tuple(MOST_DISTINCT_ROWS)
MOST_ROWS = 20_000
MOST_MCMC_INPUTS = 50
MOST_CENTRES = 400  # of a variance process
MOST_DRAWS = 400  # kept for predictions


def check_size(inference: str, x: Array) -> None:
    if inference not in SAMPLERS:
        return
    rows, inputs = x.shape
    if rows > MOST_ROWS:
        excess = f"{rows:,} rows; it takes up to {MOST_ROWS:,}"
    elif inference == "mcmc" and inputs > MOST_MCMC_INPUTS:
        excess = f"{inputs:,} inputs; it takes up to {MOST_MCMC_INPUTS}"
    elif (distinct := len(np.unique(x, axis=0))) > (most := MOST_DISTINCT_ROWS[inference]):
        excess = f"{distinct:,} rows with distinct inputs; it takes up to {most:,}"
    else:
        return
    raise InputError(
        f"inference {inference} would not finish on {excess}. Sampling repeats the linear algebra "
        "of a whole fit thousands of times. Use inference ep, or sample on part of the data."
    )
