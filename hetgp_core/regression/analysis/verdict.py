"""A regression's leave-one-out figures as a few plain sentences."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri

from hetgp_core.analysis.verdict import CHANCE, FEWEST_CHECKED, judge_bands
from hetgp_core.data.inputs import spread
from hetgp_core.likelihoods.binary import Probit
from hetgp_core.numerics.linalg import Array
from hetgp_core.regression.analysis.reliability import judge_chances
from hetgp_core.regression.fitting.clusters import cluster_findings
from hetgp_core.regression.result import FitResult

_NO_SIGNAL = 0.05  # R2
_TELLING_BIAS = 0.05  # of the target's mean size
_NOTABLE_GAIN = 0.05  # nats a row


def verdict(
    figures: Mapping[str, Any],
    pit: Array,
    along: Mapping[str, Array],
    y: Array,
    means: Array,
    fitted: FitResult,
) -> dict[str, str]:
    """`along` holds each feature's columns. It, `y` and `means` are of the same rows as `pit`."""
    is_binary = isinstance(fitted.family, Probit)
    status, text = judge_chances(means, y) if is_binary else judge_bands(pit, along)
    if not fitted.report.converged:
        status, text = "not_converged", "The fit did not converge, so do not rely on these bands."
    sentences = [text, *cluster_findings(fitted)]
    if fitted.table and (groups := fitted.table.groups) is not None:
        name = fitted.rows.input_names[groups]
        sentences.append(f"The checks are for new values of {name}: each was held out whole.")
    # Chance alone leaves most of a rare event's variance unexplained.
    least = 0.2 * _NO_SIGNAL if fitted.family else _NO_SIGNAL
    if figures["r2"] is not None and figures["r2"] < least and len(pit) >= FEWEST_CHECKED:
        sentences.append("The inputs say little about the target's mean.")
    if fitted.rows.observed.censored is None and _is_biased(y, means):
        sentences.append(
            f"Do not add up the means: they average {_rounded(means.mean())} on held-out rows, "
            f"and the rows themselves {_rounded(y.mean())}."
        )
    if figures["gain_over_constant"] >= _NOTABLE_GAIN:
        ratio = np.exp(min(figures["gain_over_constant"], 100.0))
        sentences.append(
            f"A held-out row is typically {ratio:,.2f} times as likely under this model as under "
            "a constant-noise GP."
        )
    if figures["left_out_rows"]:
        sentences.append(
            f"The checks skip {figures['left_out_rows']:,} row(s) that the fit left out as "
            "outliers or duplicates."
        )
    if fitted.sampled:
        sentences.append("The checks are of the EP fit from which the sampling started.")
    return {"status": status, "verdict": " ".join(sentences)}


def _is_biased(y: Array, means: Array) -> bool:
    """Bands can hold while the means are off, since a skewed target's mean lies in its tail."""
    if len(y) < FEWEST_CHECKED or np.ptp(y) == 0:
        return False
    scatter = min(spread(means - y), spread(y))  # or wild means would excuse themselves
    chance = -ndtri(0.5 * CHANCE) * scatter / np.sqrt(len(y))
    return bool(abs(np.mean(means - y)) > max(_TELLING_BIAS * np.abs(y).mean(), chance))


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.3g}"
