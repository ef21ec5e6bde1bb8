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


def check_table(x: ArrayLike, y: ArrayLike, **arguments: Any) -> None:
    """Raise the InputError that `fit_regression` would for these arguments, at little cost."""
    _checked(x, y, **arguments)


def fit_regression(
    x: ArrayLike, y: ArrayLike, *, progress: ProgressCallback | None = None, **arguments: Any
) -> Model:
    """It takes the keywords of `hetgp_core.fit` and those below. docs/model.md has the model.

    Args:
        x: (rows, inputs), with NaN where a value is missing. A category holds a code for each
            level, and -1 for one that no other row has.
        kinds: `number`, `time` or `category` for each input. None takes the inputs as
            `hetgp_core.fit` does.
        transform: Of the target: `auto`, `none` or `log`.
        target_bounds: `auto`, `none`, or a pair in which None stands for no bound.
        likelihood: `auto`, `gaussian`, `count`, `binary` (y is 0 or 1) or `tweedie`.
        censored: For each row, -1 if its true value lies below y, 1 if above, and else 0.
        exposure: For each row, what its expected y is proportional to.
        weights: For each row, the number of observations of which y is the average.
        groups: The index of a category whose rows are related. Checks are then for new groups.
    """
    rows, options, table = _checked(x, y, **arguments)
    tracker = Progress(progress)
    model = RegressionModel(infer(options, partial(fit_rows, rows, options, table=table), tracker))
    tracker.finish()
    return model


def _checked(
    x: ArrayLike,
    y: ArrayLike,
    *,
    kinds: Sequence[str] | None,
    transform: str = "auto",
    target_bounds: GivenBounds = "auto",
    likelihood: str = "auto",
    censored: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    groups: int | None = None,
    known_noise_sd: ArrayLike | None = None,
    input_names: Sequence[str] | None = None,
    row_numbers: ArrayLike | None = None,
    **keywords: Any,
) -> tuple[TrainingRows, Options, TableOptions | None]:
    """The last is None for the paper's model."""
    options, listed = Options(**keywords), None if kinds is None else tuple(kinds)
    table = TableOptions(listed, transform, target_bounds, likelihood, groups)
    rows = TrainingRows.of(
        x,
        y,
        known_noise_sd,
        row_numbers,
        input_names,
        censored=censored,
        exposure=exposure,
        weights=weights,
        gaps=kinds is not None,
    )
    table, observed = table.resolved(rows, options), rows.observed
    if table == TableOptions(None, "none", "none") and not (
        observed.has_sizes or observed.censored is not None
    ):
        return rows, options, None
    table.check(rows, options)
    return table.prepared(rows, binary=table.is_binary(rows)), options, table
