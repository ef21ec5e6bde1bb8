"""Each training row beside the prediction that was made without it."""

from typing import Any

import numpy as np

from hetgp.answers.chart import drawn_rows
from hetgp_core import Model

_LEVEL = 0.95
_MOST_JUDGED_ROWS = 20_000  # a row's place in its band costs far more than its mean


def held_out(core: Model) -> dict[str, Any]:
    """Errors are medians, so that a few wild rows do not decide them."""
    prediction, y = core.leave_one_out(), core.y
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
