"""The fit of a regression. `hetgp_core.fit` is this with a table's additions turned off."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from hetgp_core.data.bounds import GivenBounds
from hetgp_core.data.rows import TrainingRows
from hetgp_core.model import Model
from hetgp_core.progress import Progress, ProgressCallback
from hetgp_core.regression.fitting.first_fit import fit_rows
from hetgp_core.regression.model import RegressionModel
from hetgp_core.regression.options import Options
from hetgp_core.regression.sampling.run import infer
from hetgp_core.regression.table_options import TableOptions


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
    """Raise the InputError that `fit_regression` would for these options, at little cost."""
    table = TableOptions(None if kinds is None else tuple(kinds), transform, target_bounds)
    table.check(TrainingRows.of(x, y, censored=censored, gaps=kinds is not None), inference)


def fit_regression(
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
    """It also takes the keywords of `hetgp_core.fit`. docs/model.md describes the model.

    Args:
        x: (rows, inputs), with NaN where a value is missing. A category holds a code for each
            level, and -1 for one that no other row has.
        kinds: `number`, `time` or `category` for each input. None takes the inputs as
            `hetgp_core.fit` does.
        transform: Of the target: `auto`, `none` or `log`.
        target_bounds: `auto`, `none`, or a pair in which None stands for no bound.
        censored: For each row, -1 if its true value lies below y, 1 if above, and else 0.
    """
    settings = Options(**options)
    table = TableOptions(None if kinds is None else tuple(kinds), transform, target_bounds)
    rows = TrainingRows.of(
        x, y, known_noise_sd, row_numbers, input_names, censored=censored, gaps=kinds is not None
    )
    is_plain = table == TableOptions(None, "none", "none") and rows.observed.censored is None
    by_ep = partial(fit_rows, rows, settings, table=None if is_plain else table)
    tracker = Progress(progress)
    model = RegressionModel(infer(settings, by_ep, tracker))
    tracker.finish()
    return model
