"""Each training row beside the prediction that was made without it."""

from typing import Any

import numpy as np

from hetgp.answers.chart import drawn_rows
from hetgp.answers.flat import Floats
from hetgp_core import Model

_LEVEL = 0.95
_MOST_JUDGED_ROWS = 20_000  # a row's place in its band costs far more than its mean
_MOST_BINS, _FEWEST_IN_A_BIN = 10, 20


def held_out(core: Model) -> dict[str, Any]:
    """Errors are medians, so that a few wild rows do not decide them."""
    prediction, y = core.leave_one_out(), core.y
    if core.describe().get("likelihood") == "binary":
        return _of_chances(prediction.mean, y)
    errors, drawn = np.abs(y - prediction.mean), drawn_rows(np.arange(len(y)))
    is_judged = len(y) <= _MOST_JUDGED_ROWS
    return {
        "error": float(np.median(errors)),
        "relative_error": float(np.median(errors / y)) if y.min() > 0 else None,
        "error_of_a_guess": float(np.median(np.abs(y - y.mean()))),
        "total": len(y),
        "numbers": core.row_numbers[drawn],
        "actual": y[drawn],
        "predicted": prediction.mean[drawn],
        "outside": prediction.p_value(y)[drawn] < 1 - _LEVEL if is_judged else None,
    }


def _of_chances(chances: Floats, y: Floats) -> dict[str, Any]:
    """The errors are Brier scores. Rows of a like chance are put in bins, to count outcomes."""
    count = min(max(len(y) // _FEWEST_IN_A_BIN, 1), _MOST_BINS)
    bins = np.array_split(np.argsort(chances, kind="stable"), count)
    return {
        "error": float(np.mean((y - chances) ** 2)),
        "error_of_a_guess": float(y.var()),
        "share": float(y.mean()),
        "bins": [
            {"rows": len(rows), "predicted": chances[rows].mean(), "actual": y[rows].mean()}
            for rows in bins
        ],
    }
