"""How much linear algebra a fit may spend, as ranks and row counts."""

import numpy as np

from hetgp_core.numerics.linalg import Rows
from hetgp_core.regression.ep.prior import Ranks

ALL_AT_ONCE_ROWS = 1600  # up to here, candidates are compared on all rows
SEARCH_ROWS = 1200  # beyond, on this many, as exact GPs
CHEAP_RANK = 200  # if the winner needs no more than this, rows are cheap:
WIDE_SEARCH_ROWS = 20_000  # the candidates are compared again on these, and tuned on all
TUNING_ROWS = 8000  # otherwise the winner is tuned on these
SEARCH_RANKS = Ranks((400, 64, 100), tolerance=0.3, full_rank_rows=ALL_AT_ONCE_ROWS)

_FEWEST_SEARCH_ROWS = 500

_LARGEST_RANK = 2500
_FEATURE_CELLS = 1.5e8  # rows * rank, which is what takes memory
_TUNING_WORK, _FINAL_WORK = 4e9, 2.5e10  # rows * rank^2, which is what takes time

# Gaps are in posterior standard deviations. The cheaper a sweep, the further EP goes on.
CONVERGED_GAP = 0.05
_DEAR_SWEEP, _CHEAP_SWEEP = 3e9, 1e8
_MIDDLE_GAP, _CHEAP_GAP, _STRICT_GAP = 0.02, 2e-3, 1e-7
_WORK_OF_ALL_SWEEPS = 5e11
_FEWEST_SWEEPS, _MOST_SWEEPS, _MOST_STRICT_SWEEPS = 20, 40, 300


def sample(rows: int, count: int, seed: int) -> Rows:
    if count >= rows:
        return slice(None)
    return np.sort(np.random.default_rng(int(seed) % 2**64).permutation(rows)[:count])


def search_rows(rows: int, share: float | None) -> int:
    """On how many of the rows the candidates are compared."""
    if share:
        return int(np.clip(share * rows, _FEWEST_SEARCH_ROWS, SEARCH_ROWS))
    return rows if rows <= ALL_AT_ONCE_ROWS else SEARCH_ROWS


def convergence(work: float, *, strict: bool) -> tuple[float, int]:
    """The gap to aim for and the sweeps allowed, where one sweep costs `work`."""
    most = _MOST_STRICT_SWEEPS if strict else _MOST_SWEEPS
    sweeps = int(np.clip(_WORK_OF_ALL_SWEEPS / work, _FEWEST_SWEEPS, most))
    if work > _DEAR_SWEEP:
        return CONVERGED_GAP, sweeps
    if work > _CHEAP_SWEEP:
        return _MIDDLE_GAP, sweeps
    return _STRICT_GAP if strict else _CHEAP_GAP, sweeps


def tuning_ranks(distinct_rows: int) -> Ranks:
    return Ranks(_caps(distinct_rows, _TUNING_WORK), tolerance=0.3, full_rank_rows=2000)


def final_ranks(distinct_rows: int) -> Ranks:
    """A small table gets the exact GP to many digits; a large one what its noise can tell apart."""
    tolerance = 1e-6 if distinct_rows <= ALL_AT_ONCE_ROWS else 0.1
    return Ranks(_caps(distinct_rows, _FINAL_WORK), tolerance, full_rank_rows=3500)


def _caps(rows: int, work: float) -> tuple[int, int, int]:
    """For f, phi and theta. `work` bounds rows * rank^2, and so the time of a sweep."""
    cells = _FEATURE_CELLS / rows
    of_function = np.clip(min(max(np.sqrt(work / rows), 150), cells), 20, _LARGEST_RANK)
    of_noise = 100 if rows <= ALL_AT_ONCE_ROWS else np.clip(of_function / 2, 100, 400)
    of_signal = np.clip(0.12 * cells, 10, 64)  # it keeps several arrays of this width
    return int(of_function), int(of_signal), int(np.clip(0.4 * cells, 10, of_noise))
