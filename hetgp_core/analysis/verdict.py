"""Judge bands by where held-out rows fall in them.

A fault is named only if it is both beyond chance and large enough to matter: with few rows chance
explains much, and with very many it explains nothing.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import bdtr, chdtrc

from hetgp_core.numerics.linalg import Array, Indices, Mask

FEWEST_CHECKED = 30
CHANCE = 0.002  # for each comparison
_MATTERS = {0.5: 0.06, 0.8: 0.04, 0.95: 0.02, 0.99: 0.01}  # gaps in coverage
_UNEVEN_LEVEL, _UNEVEN_GAP = 0.8, 0.15
_PARTS, _PART_ROWS = 5, 20


def coverage(pit: Array, level: float) -> dict[str, float]:
    """With the range in which a calibrated model's coverage falls 95 times in 100."""
    rows = len(pit)
    low, high = np.searchsorted(bdtr(np.arange(rows + 1), rows, level), [0.025, 0.975]) / rows
    observed = float(_inside(pit, level).mean())
    return {"level": level, "observed": observed, "low": float(low), "high": float(high)}


def judge_bands(pit: Array, along: Mapping[str, Array]) -> tuple[str, str]:
    if len(pit) < FEWEST_CHECKED:
        return "few_rows", f"{len(pit)} rows are too few to check the bands. Take them as a guide."
    if uneven := _unevenness(_inside(pit, _UNEVEN_LEVEL), along):
        return "uneven", uneven
    narrow, wide = _faults(pit)
    if narrow and wide:
        return "wrong_shape", (
            f"The errors do not have the shape that the bands assume: {_holds(pit, wide[0])}, but "
            f"{_holds(pit, narrow[-1])}. Look at the PIT histogram and the most surprising rows."
        )
    if narrow:
        return "too_narrow", (
            f"The bands are too narrow: {_holds(pit, narrow[-1])}. Look at the most surprising "
            "rows, and for a missing input."
        )
    if wide:
        return "too_wide", f"The bands are wider than they need be: {_holds(pit, wide[-1])}."
    return "good", f"The bands can be trusted within the range of the data: {_holds(pit, 0.95)}."


def _faults(pit: Array) -> tuple[list[float], list[float]]:
    """The levels whose bands hold too few rows, and those whose bands hold too many."""
    narrow, wide, rows = [], [], len(pit)
    for level, matters in _MATTERS.items():
        inside = int(_inside(pit, level).sum())
        if inside / rows < level - matters and bdtr(inside, rows, level) < CHANCE:
            narrow.append(level)
        if inside / rows > level + matters and bdtr(rows - inside, rows, 1.0 - level) < CHANCE:
            wide.append(level)
    return narrow, wide


def _unevenness(inside: Mask, along: Mapping[str, Array]) -> str | None:
    """Bands can be right on average and wrong everywhere. A chi-squared test along each input."""
    overall, least, text = inside.mean(), CHANCE / len(along), None
    for name, columns in along.items():
        part = _parts(columns)
        counts = np.bincount(part)
        large = counts >= _PART_ROWS
        held = np.bincount(part, inside)[large] / counts[large]
        if len(held) < 2 or np.ptp(held) < _UNEVEN_GAP:
            continue
        statistic = counts[large] @ np.square(held - overall) / (overall * (1.0 - overall))
        if (chance := chdtrc(len(held) - 1, statistic)) < least:
            least = chance
            text = (
                f"The bands are uneven along {name}: the {_UNEVEN_LEVEL:.0%} band holds "
                f"{held.min():.0%} of held-out rows in one part and {held.max():.0%} in another. "
                "If the noise is not varying, fit again with noise set to varying."
            )
    return text


def _parts(columns: Array) -> Indices:
    """Each row's category, or its part of the range, with about as many rows in each."""
    if columns.shape[1] > 1:
        return np.asarray(columns.argmax(axis=1))
    values = np.nan_to_num(columns[:, 0], nan=-1e300)  # the gaps form a part of their own
    edges = np.unique(values)[:-1]
    if len(edges) >= _PARTS:
        count = min(_PARTS, max(len(values) // _PART_ROWS, 2))
        edges = np.quantile(values, np.arange(1, count) / count)
    return np.searchsorted(edges, values)


def _inside(pit: Array, level: float) -> Mask:
    return np.abs(pit - 0.5) <= 0.5 * level


def _holds(pit: Array, level: float) -> str:
    return f"the {level:.0%} band holds {_inside(pit, level).mean():.1%} of held-out rows"
