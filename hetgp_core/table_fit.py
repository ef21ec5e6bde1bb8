"""The fit of a table: its target may be skewed or bounded, its inputs categories or missing."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .data.bounds import Bounds, GivenBounds
from .data.rows import TrainingRows
from .fitting.first_fit import fit_rows
from .model import Model
from .options import Options
from .progress import Progress, ProgressCallback
from .regression import RegressionModel
from .sampling.run import infer


def check_table(
    x: ArrayLike,
    y: ArrayLike,
    *,
    kinds: Sequence[str] | None,
    transform: str = "auto",
    target_bounds: GivenBounds = "auto",
    censored: ArrayLike | None = None,
    inference: str = "ep",
) -> None:
    """Raise the InputError that `fit_table` would, at little cost."""
    Bounds.of(TrainingRows.of(x, y, censored=censored, gaps=True).y, target_bounds)


def fit_table(
    x: ArrayLike,
    y: ArrayLike,
    *,
    kinds: Sequence[str] | None,
    transform: str = "auto",
    target_bounds: GivenBounds = "auto",
    censored: ArrayLike | None = None,
    known_noise_sd: ArrayLike | None = None,
    input_names: Sequence[str] | None = None,
    row_numbers: ArrayLike | None = None,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> Model:
    settings = Options(**options)
    rows = TrainingRows.of(np.nan_to_num(x), y, known_noise_sd, row_numbers, input_names)
    tracker = Progress(progress)
    model = RegressionModel(infer(settings, lambda p: fit_rows(rows, settings, p), tracker))
    tracker.finish()
    return model
