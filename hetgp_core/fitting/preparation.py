"""Choose how a table is put to the engine: the target's transform and bounds, the inputs' scales,
and the kernel's terms. Where the survey is not decisive, the fit itself compares two ways."""

from dataclasses import replace

import numpy as np
from scipy.special import fdtrc

from ..data.bounds import Bounds
from ..data.inputs import TableInputs, spread
from ..data.rows import TrainingRows
from ..data.scaling import Scaling
from ..data.warp import Warp, candidate_warps
from ..gp.columns import CURVE, GAP, LEVEL, LINE, SHARED, Columns
from ..numerics.linalg import Array
from ..options import Options
from ..sampler_limits import SAMPLERS
from ..table_options import TableOptions
from .problem import Problem
from .survey import Survey

_SURVEYED_ROWS, _FEWEST_ROWS = 2000, 12
_MOST_GROSS = 0.05  # of the rows; more are the data
# Nats by which a transform must beat none, and by which any other must beat the log.
TRANSFORM_MARGIN, _LOG_MARGIN = 3.0, 1.5
_MARGIN_A_ROW = 0.003
_DECISIVE, _DECISIVE_A_ROW = 100.0, 0.1  # a lead in the survey that needs no second opinion
_SKEWED = 2.0  # how much further the top of an input lies from its median than the bottom does
_SCALE_MARGIN = 1.0
_FEWEST_REPEATS, _REPEATED_SHARE, _SHARED_CHANCE = 8, 0.1, 1e-3


def prepare(rows: TrainingRows, options: Options, table: TableOptions) -> list[Problem]:
    """The likeliest way first. All have the same rows."""
    bounds, by_ep = table.bounds(rows), options.inference not in SAMPLERS
    # Given length-scales are in the inputs' own units, and samplers know only the paper's kernel.
    is_free = table.kinds is not None and by_ep and options.hyperparameters is None
    kinds = table.kinds or ("number",) * rows.x.shape[1]
    chosen = np.sort(np.random.default_rng(0).permutation(len(rows))[:_SURVEYED_ROWS])
    surveyed, inputs = rows.taken(chosen), TableInputs.of(rows.x, kinds)
    logs = _possible_logs(rows.x, surveyed.x, kinds) if is_free else {}
    warps, shares_errors = [Warp.log(rows.y) if table.transform == "log" else Warp()], False

    if len(surveyed) >= _FEWEST_ROWS and np.ptp(surveyed.y) > 0:
        survey = _survey(surveyed.x, inputs, logs)
        if table.transform == "auto" and options.hyperparameters is None:
            surveyed, survey, warps = _weigh_warps(rows, surveyed, survey, bounds, inputs, logs)
        z = warps[0].forward(surveyed.y)
        z = (z - z.mean()) / spread(z)
        scales = {c: (surveyed.x[:, c], log.forward(surveyed.x[:, c])) for c, log in logs.items()}
        scales = {c: pair for c, pair in scales.items() if _varies(pair[0])}
        gains = dict(zip(scales, survey.gains(z, scales), strict=True))
        scaled = [
            logs[c] if gains.get(c, 0.0) > _SCALE_MARGIN else Warp() for c in range(len(kinds))
        ]
        inputs = TableInputs.of(rows.x, kinds, scaled) if any(scaled) else inputs
        shares_errors = _shares_errors(inputs.matrix(surveyed.x)[:, -1], survey.misses(z))

    like = Scaling.of(rows.x, rows.y, inputs if table.kinds and by_ep else None)
    like = replace(like, warp=warps[0], bounds=bounds)
    problem = Problem.of(rows, screen=bool(options.optimize), like=like, piles=by_ep)
    if like.table:
        is_one_number = len(kinds) == 1 and kinds != ("category",)  # the kernel alone is additive
        families = (GAP,) + (LINE, CURVE, LEVEL) * (not is_one_number) + (SHARED,) * shares_errors
        problem = replace(problem, columns=Columns.of(problem.x, inputs.levels, families * is_free))
    return [problem, *(problem.warped(rows, warp) for warp in warps[1:])]


def _survey(x: Array, inputs: TableInputs, logs: dict[int, Warp]) -> Survey:
    extra = {}
    for column, log in logs.items():
        values = log.forward(x[:, column])
        extra[column] = np.nan_to_num((values - np.nanmean(values)) / np.nanstd(values))
    return Survey(inputs.matrix(x), inputs.levels, extra)


def _weigh_warps(
    rows: TrainingRows,
    surveyed: TrainingRows,
    survey: Survey,
    bounds: Bounds,
    inputs: TableInputs,
    logs: dict[int, Warp],
) -> tuple[TrainingRows, Survey, list[Warp]]:
    """The best transform, and none as its rival. A stray value must not decide it."""
    warps = candidate_warps(rows.y, bounds)
    gross = survey.gross_rows(surveyed.y, warps)
    if (
        bounds.censoring(surveyed.y, surveyed.censored) is None
        and 0 < gross.sum() <= max(_MOST_GROSS * len(gross), 1)
        and np.ptp(surveyed.y[~gross]) > 0
    ):
        sound = rows.y[~np.isin(rows.y, np.setdiff1d(surveyed.y[gross], surveyed.y[~gross]))]
        surveyed = surveyed.taken(np.flatnonzero(~gross))
        logs = {c: log for c, log in logs.items() if _varies(surveyed.x[:, c])}
        warps, survey = candidate_warps(sound, bounds), _survey(surveyed.x, inputs, logs)
    sides = bounds.censoring(surveyed.y, surveyed.censored)
    scores = survey.scores(surveyed.y, sides, warps)
    exact = len(surveyed) if sides is None else int((sides == 0).sum())
    scores[1:] -= TRANSFORM_MARGIN + _MARGIN_A_ROW * exact
    scores[1:] -= [_LOG_MARGIN * (warp.name != "log") for warp in warps[1:]]
    best = int(np.nan_to_num(scores, nan=-np.inf).argmax())
    is_decisive = scores[best] - scores[0] > _DECISIVE + _DECISIVE_A_ROW * exact
    return surveyed, survey, [warps[best]] + [Warp()] * (best > 0 and not is_decisive)


def _varies(column: Array) -> bool:
    return len(np.unique(column[~np.isnan(column)])) > 3


def _possible_logs(x: Array, surveyed: Array, kinds: tuple[str, ...]) -> dict[int, Warp]:
    """For the inputs that are never negative, and skewed to the right."""
    logs = {}
    for column, kind in enumerate(kinds):
        if kind == "number" and _varies(surveyed[:, column]):
            values = x[~np.isnan(x[:, column]), column]
            low, middle, high = np.quantile(values, [0.02, 0.5, 0.98])
            if values.min() >= 0 and high - middle > _SKEWED * (middle - low):
                # A zero, such as a control dose, lies one step below the least other value.
                shift = 0.0 if values.min() > 0 else float(np.quantile(values[values > 0], 0.02))
                logs[column] = replace(Warp.box_cox(values, 0.0, -0.5 * shift), last=1e300)
    return logs


def _shares_errors(keys: Array, misses: Array) -> bool:
    """Whether rows with the same inputs miss the survey alike, by an analysis of variance."""
    site = np.unique(keys, return_inverse=True)[1]
    counts = np.bincount(site)
    repeats = len(keys) - len(counts)
    if len(counts) < _FEWEST_REPEATS or repeats < max(_FEWEST_REPEATS, _REPEATED_SHARE * len(keys)):
        return False
    means = np.bincount(site, misses) / counts
    within = np.square(misses - means[site]).sum() / repeats
    between = counts @ np.square(means) / len(counts)
    return bool(within > 0 and fdtrc(len(counts), repeats, between / within) < _SHARED_CHANCE)
