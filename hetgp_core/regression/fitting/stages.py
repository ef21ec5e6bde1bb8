"""The course of a fit: compare candidates on few rows, tune the winner on all, then converge."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hetgp_core.errors import ImproperError
from hetgp_core.likelihoods.base import Likelihood
from hetgp_core.likelihoods.count import Poisson
from hetgp_core.numerics.linalg import Rows
from hetgp_core.progress import Progress
from hetgp_core.regression.ep.algorithm import GUARD, Approximation, Outcome, approximate, converge
from hetgp_core.regression.ep.checkpoint import Checkpoint
from hetgp_core.regression.ep.hyperparameters import Hyperparameters, Structure
from hetgp_core.regression.ep.prior import Layout
from hetgp_core.regression.fitting import budget
from hetgp_core.regression.fitting.budget import CONVERGED_GAP, sample
from hetgp_core.regression.fitting.likelihood_choice import log_chances
from hetgp_core.regression.fitting.preparation import TRANSFORM_MARGIN
from hetgp_core.regression.fitting.problem import Problem
from hetgp_core.regression.fitting.selection import Search
from hetgp_core.regression.fitting.strategy import Strategy
from hetgp_core.regression.options import Options
from hetgp_core.regression.predictive.calibration import tail_gain
from hetgp_core.regression.tuning.optimize import Optimum, Stopping, optimize
from hetgp_core.regression.tuning.starts import from_cavities, plain_start, without_variation
from hetgp_core.regression.tuning.user_hyperparameters import parse_given, standardise_given
from hetgp_core.sites import F, Moments, Sites

_FINEST_SHARE = 1e-11  # of f's variance, which a near-linear function makes very large
_ALL_WAYS_ROWS = 400
_COUNT_MARGIN = 5.0  # nats by which a Gaussian, with its choice of transform and tails, must win
_WORTH_SAMPLING = 1.5  # with fewer times the tuning rows, a sample would save too little


def compare(
    problems: Sequence[Problem], options: Options, progress: Progress
) -> tuple[Problem, Search, Optimum]:
    """Search on a sample of the rows, and again on a larger one where that is cheap.

    Of several ways to put many rows, only the one that opens best is searched further.
    """
    rows, given = len(problems[0]), parse_given(options.hyperparameters)
    strategy = Strategy.of(problems[0].columns, rows)

    def opening(
        problem: Problem, count: int, kernel: str, previous: Hyperparameters | None
    ) -> tuple[Problem, Search, Optimum]:
        chosen = sample(rows, count, options.seed)
        layout = Layout(
            problem.design(chosen), strategy.loosened(budget.SEARCH_RANKS, problem.likelihood)
        )
        structure = Structure(
            kernel=kernel, ard=bool(options.ard), factorized=options.inference == "ep_factorized"
        )
        vector = standardise_given(given, problem.scaling, problem.inputs, problem.columns)
        search = Search(_searched(options, problem.likelihood), vector, progress, strategy)
        start = plain_start(structure, layout, problem.likelihood[chosen], previous)
        return problem, search, search.open(start)

    kernel = options.kernel if options.kernel != "auto" else strategy.first_kernel
    count = budget.search_rows(rows, strategy.search_share)
    merit = partial(_merit, of_counts=isinstance(problems[0].family, Poisson))
    opened = [opening(problem, count, kernel, None) for problem in problems]
    if len(opened) > 1 and rows > _ALL_WAYS_ROWS:
        opened = [max(opened, key=merit)]
    refined = [(problem, search, search.refine(best)) for problem, search, best in opened]
    problem, search, best = max(refined, key=merit) if len(refined) > 1 else refined[0]
    if rows > strategy.wider_search_from * count and best.rank <= budget.CHEAP_RANK:
        previous = without_variation(best)
        _, search, best = opening(problem, budget.WIDE_SEARCH_ROWS, best.structure.kernel, previous)
        best = search.refine(best)
    return problem, search, best


def _searched(options: Options, likelihood: Likelihood) -> Options:
    """A link already lets the signal vary with its level."""
    if not likelihood.has_link:
        return options
    return replace(
        options, signal="constant", noise=options.noise if likelihood.has_noise else "constant"
    )


def _merit(searched: tuple[Problem, Search, Optimum], *, of_counts: bool) -> float:
    """The evidence in the user's units, with what the calibration's tails will add to it.

    Against a model of counts, a density is traded for the chance of rounding to each count.
    """
    problem, _, best = searched
    likelihood = best.checkpoint.likelihood
    if problem.family:
        return best.evidence
    if of_counts:
        chances = log_chances(problem.scaling, likelihood, best.cavity)
        return best.evidence + float((chances - best.leave_one_out).sum()) - _COUNT_MARGIN
    total = best.evidence + problem.log_jacobian(likelihood) + tail_gain(likelihood, best.cavity)
    return total - TRANSFORM_MARGIN * bool(problem.scaling.warp)


def spread_to_all(
    problem: Problem, optimum: Optimum, seed: int, progress: Progress, trust: float = 1.0
) -> Checkpoint:
    """Carry an optimum found on a sample over to all rows, tuned on as many as are affordable."""
    checkpoint = optimum.checkpoint
    if len(checkpoint.likelihood) == len(problem):
        return checkpoint
    costly = (
        optimum.rank > budget.CHEAP_RANK and len(problem) > _WORTH_SAMPLING * budget.TUNING_ROWS
    )
    count = budget.TUNING_ROWS if costly else len(problem)
    if count > len(checkpoint.likelihood):
        progress.begin(f"tuning on {count:,} rows", 0.5)
        chosen = sample(len(problem), count, seed)
        checkpoint = tune(carry(checkpoint, problem, chosen, trust), progress)
    return carry(checkpoint, problem, slice(None), trust) if costly else checkpoint


def carry(checkpoint: Checkpoint, problem: Problem, rows: Rows, trust: float = 1.0) -> Checkpoint:
    """Start on other rows from what the posterior at `checkpoint` predicts for them.

    Each row's site is then found as if it were the only new one, and together they can overshoot.
    With less `trust` the sites start weaker.
    """
    x, likelihood = problem.x[rows], problem.likelihood[rows]
    cavities = checkpoint.approximate().posterior.latents().moments(x)
    layout = _tuning_layout(problem, rows)
    start = from_cavities(
        checkpoint.hyperparameters, layout, likelihood, cavities, checkpoint.guard
    )
    if trust == 1.0 or start.sites is None:
        return start
    return replace(start, sites=Sites.flat(len(likelihood)).toward(start.sites, trust))


def start_on_all(
    problem: Problem, hyperparameters: Hyperparameters, cavities: Moments
) -> Checkpoint:
    return from_cavities(hyperparameters, _tuning_layout(problem), problem.likelihood, cavities)


def retune(
    problem: Problem,
    start: Hyperparameters,
    cavities: Moments,
    seed: int,
    progress: Progress,
    stopping: Stopping | None = None,
) -> Checkpoint:
    """Tune a changed model on a sample, and start it on all rows from their old `cavities`."""
    rows = sample(len(problem), budget.TUNING_ROWS, seed)
    layout = _tuning_layout(problem, rows)
    first = from_cavities(start, layout, problem.likelihood[rows], cavities[rows])
    tuned = tune(first, progress, stopping)
    if len(tuned.likelihood) == len(problem):
        return tuned
    return start_on_all(problem, tuned.hyperparameters, cavities)


def tune(start: Checkpoint, progress: Progress, stopping: Stopping | None = None) -> Checkpoint:
    strategy = Strategy.of(start.layout.design.columns, len(start.likelihood))
    steps, stopping = strategy.tuning_steps, stopping or strategy.stopping
    return optimize(start, progress.tick, steps=steps, stopping=stopping).checkpoint


def settle(checkpoint: Checkpoint, progress: Progress, *, strict: bool = False) -> Outcome:
    """Run EP to convergence at the final rank, tightening its guard if that is what it takes.

    `strict` asks for all the digits that come cheap.
    """
    progress.begin("converging", 0.8)
    design = checkpoint.layout.design
    strategy = Strategy.of(design.columns, len(checkpoint.likelihood))
    ranks = strategy.loosened(budget.final_ranks(len(design.x)), checkpoint.likelihood)
    layout = replace(checkpoint.layout, ranks=ranks)
    state = replace(checkpoint, layout=layout).approximate()
    work = len(design.x) * state.prior.rank**2 + 2000 * len(checkpoint.likelihood)  # of one sweep
    tolerance, sweeps = budget.convergence(work, strict=strict)
    pace = checkpoint.pace
    while True:
        try:
            outcome = converge(state, tolerance, sweeps, pace, lambda _: progress.tick())
        except ImproperError:
            if state.guard == 1.0:
                raise
        else:
            state = outcome.state
            if outcome.gap <= CONVERGED_GAP or state.guard == 1.0:
                return outcome
        state, pace = _steadied(state), None


def _steadied(state: Approximation) -> Approximation:
    """With a tighter guard, and no noise so fine that rounding errors keep the sites moving."""
    likelihood, finest = state.likelihood, _FINEST_SHARE * state.prior.variances[F]
    if state.structure.noise != "constant" and finest > likelihood.resolution.min():
        likelihood = replace(likelihood, resolution=np.maximum(likelihood.resolution, finest))
    return approximate(state.prior, likelihood, state.sites, state.guard + GUARD)


def _tuning_layout(problem: Problem, rows: Rows = slice(None)) -> Layout:
    design = problem.design(rows)
    strategy = Strategy.of(design.columns, len(design.x if design.place is None else design.place))
    return Layout(design, strategy.loosened(budget.tuning_ranks(len(design.x)), problem.likelihood))
