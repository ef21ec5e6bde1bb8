"""Choose how a table is put to the engine: the target's likelihood, transform and bounds, the
inputs' scales, and the kernel's terms. Where the pilot fit is not decisive, the fit compares ways.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from hetgp_core.data.bounds import Bounds
from hetgp_core.data.inputs import TableInputs, spread
from hetgp_core.data.rows import TrainingRows
from hetgp_core.data.scaling import Averaging, Scaling
from hetgp_core.data.warp import Warp, candidate_warps
from hetgp_core.likelihoods.family import Family
from hetgp_core.numerics.linalg import Array
from hetgp_core.regression.fitting.interactions import with_interactions
from hetgp_core.regression.fitting.likelihood_choice import candidate_averagings, candidate_families
from hetgp_core.regression.fitting.pilot import PilotFit, varies
from hetgp_core.regression.fitting.problem import Problem
from hetgp_core.regression.gp.columns import CURVE, GAP, LEVEL, LINE, SHARED, Columns
from hetgp_core.regression.options import Options
from hetgp_core.regression.sampler_limits import SAMPLERS
from hetgp_core.regression.table_options import TableOptions

_PILOT_ROWS, _FEWEST_ROWS = 2000, 12
_MOST_GROSS = 0.05  # of the rows; more are the data
# Nats by which a transform must beat none, and by which any other must beat the log.
TRANSFORM_MARGIN, _LOG_MARGIN = 3.0, 1.5
_MARGIN_A_ROW = 0.003
_DECISIVE_ROWS, _DECISIVE_A_ROW = 1000, 0.1  # a lead in the pilot fit that needs no second opinion
_SKEWED = 2.0  # how much further the top of an input lies from its median than the bottom does
_SCALE_MARGIN = 1.0


def prepare(rows: TrainingRows, options: Options, table: TableOptions) -> list[Problem]:
    """The likeliest way first. All have the same rows."""
    bounds, by_ep = table.bounds(rows), options.inference not in SAMPLERS
    # Given length-scales are in the inputs' own units, and samplers know only the paper's kernel.
    is_free = table.kinds is not None and by_ep and options.hyperparameters is None
    kinds, screen = table.kinds or ("number",) * rows.x.shape[1], bool(options.optimize)
    chosen = np.sort(np.random.default_rng(0).permutation(len(rows))[:_PILOT_ROWS])
    sampled, linear = rows.taken(chosen), TableInputs.of(rows.x, kinds)
    logs = _possible_logs(rows.x, sampled.x, kinds) if is_free else {}
    rates, pilot = sampled.observed.as_rates().y, None
    if len(sampled) >= _FEWEST_ROWS and np.ptp(rates) > 0:
        pilot = PilotFit(sampled.x, linear, logs)

    def inputs_for(z: Array, pilot: PilotFit | None) -> tuple[TableInputs | None, tuple[int, ...]]:
        """The scales and the kinds of term that suit these values of the pilot's rows."""
        inputs, terms = linear, _term_kinds(kinds) * is_free
        if pilot and is_free:
            z = (z - z.mean()) / spread(z)
            scaled = {c: logs[c] for c, gain in pilot.gains(z).items() if gain > _SCALE_MARGIN}
            if scaled:
                warps = [scaled.get(c, Warp()) for c in range(len(kinds))]
                inputs = TableInputs.of(rows.x, kinds, warps)
            terms += (SHARED,) * pilot.shares_errors(z)
        return inputs if table.kinds and by_ep else None, terms

    problems: list[Problem] = []
    family, *rivals = candidate_families(rows, table, sampled.observed, pilot)
    if family:
        inputs, terms = inputs_for(_on_link(family, rates), pilot)
        problem = _with_terms(Problem.of_family(rows, family, inputs, screen=screen), terms)
        problems.append(with_interactions(problem))
        if not rivals:
            return problems

    warps = [Warp.log(rows.y) if table.transform == "log" else Warp()]
    averagings: Sequence[Averaging | None] = [None]
    if rows.observed.has_sizes:
        averagings = candidate_averagings(sampled.observed, pilot)
    elif pilot and table.transform == "auto" and options.hyperparameters is None:
        pilot, sampled, warps = _weigh_warps(rows.y, sampled, pilot, bounds)
    left_out, first = problems[0].stand_in < 0 if problems else None, None
    for warp, averaging in product(warps, averagings):
        inputs, terms = inputs_for(warp.forward(sampled.observed.as_rates().y), pilot)
        like = Scaling.of(rows.x, rows.y, inputs)
        like = replace(like, warp=warp, bounds=bounds, averaging=averaging)
        if first is None:
            problem = first = Problem.of(
                rows, screen=screen, like=like, censor_bounds=by_ep, left_out=left_out
            )
        else:
            problem = first.recast(rows, like)
        problems.append(_with_terms(problem, terms))
    return problems


def _with_terms(problem: Problem, terms: tuple[int, ...]) -> Problem:
    if (inputs := problem.scaling.table) is None:
        return problem
    return replace(problem, columns=Columns.of(problem.x, inputs.levels, terms))


def _on_link(family: Family, rates: Array) -> Array:
    """Roughly, for the pilot fit."""
    if family.link != "log" or not rates.any():
        return rates
    shift = 0.0 if rates.min() > 0 else 0.5 * float(np.median(rates[rates > 0]))
    return np.log(rates + shift)


def _term_kinds(kinds: tuple[str, ...]) -> tuple[int, ...]:
    """Of one number, the stationary part can be any line or curve by itself."""
    return (GAP,) if len(kinds) == 1 and kinds != ("category",) else (LINE, CURVE, GAP, LEVEL)


def _weigh_warps(
    y: Array, sampled: TrainingRows, pilot: PilotFit, bounds: Bounds
) -> tuple[PilotFit, TrainingRows, list[Warp]]:
    """The best transform, and none as its rival. A stray value must not decide it."""
    warps = candidate_warps(y, bounds)
    gross = pilot.gross_rows(sampled.y, warps)
    if (
        bounds.censoring(sampled.y, sampled.observed.censored) is None
        and 0 < gross.sum() <= max(_MOST_GROSS * len(gross), 1)
        and np.ptp(sampled.y[~gross]) > 0
    ):
        sound = y[~np.isin(y, np.setdiff1d(sampled.y[gross], sampled.y[~gross]))]
        sampled, pilot = sampled.taken(np.flatnonzero(~gross)), pilot.among(~gross)
        warps = candidate_warps(sound, bounds)
    sides = bounds.censoring(sampled.y, sampled.observed.censored)
    scores = pilot.scores(sampled.y, sides, warps)
    exact = len(sampled) if sides is None else int((sides == 0).sum())
    scores[1:] -= TRANSFORM_MARGIN + _MARGIN_A_ROW * exact
    scores[1:] -= [_LOG_MARGIN * (warp.name != "log") for warp in warps[1:]]
    best = int(np.nan_to_num(scores, nan=-np.inf).argmax())
    is_decisive = scores[best] - scores[0] > _DECISIVE_A_ROW * exact and len(y) > _DECISIVE_ROWS
    return pilot, sampled, [warps[best]] + [Warp()] * (best > 0 and not is_decisive)


def _possible_logs(x: Array, sampled: Array, kinds: tuple[str, ...]) -> dict[int, Warp]:
    """For the inputs that are never negative, and skewed to the right."""
    logs = {}
    for column, kind in enumerate(kinds):
        if kind == "number" and varies(sampled[:, column]):
            values = x[~np.isnan(x[:, column]), column]
            low, middle, high = np.quantile(values, [0.02, 0.5, 0.98])
            if values.min() >= 0 and high - middle > _SKEWED * (middle - low):
                # A zero, such as a control dose, lies one step below the least other value.
                shift = 0.0 if values.min() > 0 else float(np.quantile(values[values > 0], 0.02))
                logs[column] = replace(Warp.box_cox(values, 0.0, -0.5 * shift), last=1e300)
    return logs
