"""The checks of a yes or no target: do things that are given a chance happen that often?"""

from typing import Any

import numpy as np
from scipy.special import ndtri

from hetgp_core.analysis.verdict import CHANCE, FEWEST_CHECKED
from hetgp_core.numerics.linalg import Array

_EDGES = np.array([0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.98])
_FEWEST_OUTCOMES = 10
_MATTERS = 0.02  # of the target's variance


def chance_figures(chance: Array, y: Array) -> dict[str, Any]:
    part = np.searchsorted(_EDGES, chance)
    table = [
        {"rows": len(own), "chance": float(chance[own].mean()), "observed": float(y[own].mean())}
        for own in (np.flatnonzero(part == index) for index in np.unique(part))
    ]
    return {
        "brier": float(np.square(y - chance).mean()),
        "auc": _auc(chance, y),
        "reliability": table,
    }


def judge_chances(chance: Array, y: Array) -> tuple[str, str]:
    """By a score test of the slope of the outcomes on their chances, which should be one."""
    rarer = int(min(y.sum(), len(y) - y.sum()))
    if len(y) < FEWEST_CHECKED or rarer < _FEWEST_OUTCOMES:
        return "few_rows", (
            f"{len(y)} rows, {rarer} of them with the rarer outcome, are too few to check the "
            "chances. Take them as a guide."
        )
    offset, likely = chance - chance.mean(), chance >= np.quantile(chance, 0.8)
    score = float((y - chance) @ offset)
    by_chance = -ndtri(0.5 * CHANCE) * np.sqrt((chance * (1.0 - chance)) @ offset**2)
    matters = _MATTERS * len(y) * y.var()
    if offset @ offset < matters:  # a row left out lowers its own chance, which then misleads
        return "good", f"The chances hardly differ from the overall rate of {y.mean():.1%}."
    shown = (
        f"the likeliest fifth of held-out rows were given {chance[likely].mean():.1%}, and it "
        f"happened in {y[likely].mean():.1%}"
    )
    if abs(score) < max(by_chance, matters):
        return "good", f"The chances can be trusted within the range of the data: {shown}."
    if score < 0:
        return "too_narrow", f"The chances are too extreme: {shown}."
    return "too_wide", f"The chances are too cautious: {shown}."


def _auc(chance: Array, y: Array) -> float | None:
    """How often a yes has a higher chance than a no."""
    yes, no = chance[y == 1], np.sort(chance[y == 0])
    if not (len(yes) and len(no)):
        return None
    below = np.searchsorted(no, yes, "left") + np.searchsorted(no, yes, "right")
    return float(below.mean() / (2.0 * len(no)))
