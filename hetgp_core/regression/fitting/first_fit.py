"""From checked rows and options to a fitted posterior, falling back where EP cannot converge."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from hetgp_core.data.rows import TrainingRows
from hetgp_core.data.scaling import Scaling
from hetgp_core.errors import FitError, ImproperError
from hetgp_core.progress import Progress
from hetgp_core.regression.ep.algorithm import Approximation, Outcome
from hetgp_core.regression.ep.hyperparameters import Hyperparameters
from hetgp_core.regression.fitting.budget import CONVERGED_GAP
from hetgp_core.regression.fitting.clusters import cluster_warnings
from hetgp_core.regression.fitting.floors import with_floors
from hetgp_core.regression.fitting.held_out import without_own_group
from hetgp_core.regression.fitting.mean_correction import with_mean_correction
from hetgp_core.regression.fitting.pairing import with_best_pair
from hetgp_core.regression.fitting.preparation import prepare
from hetgp_core.regression.fitting.problem import Problem
from hetgp_core.regression.fitting.selection import Search
from hetgp_core.regression.fitting.stages import compare, settle, spread_to_all, start_on_all
from hetgp_core.regression.fitting.strategy import Strategy, is_calibrated
from hetgp_core.regression.gp.basis import Basis
from hetgp_core.regression.options import Options, check_rows
from hetgp_core.regression.predictive.calibration import Calibration
from hetgp_core.regression.result import FitResult, Report
from hetgp_core.regression.table_options import TableOptions
from hetgp_core.regression.tuning.hyperprior import FEW_ROWS
from hetgp_core.regression.tuning.optimize import Optimum
from hetgp_core.regression.tuning.starts import extend
from hetgp_core.regression.tuning.user_hyperparameters import (
    implied_mode,
    parse_given,
    standardise_given,
)
from hetgp_core.sites import THETA, F

# Under a transform that bends more, tails that no row shows would raise the mean.
_GENTLE_BEND = 0.5
_TELLING_LEFTOVER = 0.05  # of the predictive variance: from here on the rank cap gets a warning


def fit_rows(
    rows: TrainingRows, options: Options, progress: Progress, table: TableOptions | None = None
) -> FitResult:
    check_rows(options, rows)
    progress.begin("checking the rows", 0.02)
    if table:
        table.check(rows, options)
        problems = prepare(rows, options, table)
    else:
        problems = [Problem.of(rows, screen=bool(options.optimize))]
    try:
        if options.optimize:
            problem, search, best = compare(problems, options, progress)
            outcome, report, calibration = _learn(problem, search, best, options, progress)
            problem, outcome = with_floors(problem, outcome, options.seed, progress)
        else:
            outcome, report, calibration = _hold(problem := problems[0], options, progress)
    except ImproperError as error:
        raise FitError(f"No valid posterior was found: {error}.") from error
    fitted = assemble(rows, options, problem, outcome, report, calibration)
    return for_table(fitted, table, problem, outcome.state, progress) if table else fitted


def for_table(
    fitted: FitResult,
    table: TableOptions,
    problem: Problem,
    state: Approximation,
    progress: Progress,
) -> FitResult:
    """With what a table adds once EP is done."""
    fitted = replace(fitted, table=table, integrates_blanks=fitted.scaling.table is not None)
    if is_calibrated(fitted.options) and fitted.screened:
        fitted = with_mean_correction(fitted)
    if table.groups is None:
        warnings = cluster_warnings(problem, state, progress)
        report = replace(fitted.report, warnings=fitted.report.warnings + warnings)
        return replace(fitted, report=report)
    progress.begin("predicting each group from the others", 0.8)
    held_out = without_own_group(state, problem.x[:, table.groups], progress)[problem.stand_in]
    outliers = problem.stand_in < 0
    held_out[outliers] = fitted.cavities[outliers]
    return replace(fitted, group_cavities=held_out)


def calibrate(
    options: Options, tuned: float, state: Approximation, scaling: Scaling
) -> Calibration:
    """With very few rows, the prior on the noise already widens the bands."""
    if not is_calibrated(options) or len(state.likelihood) < FEW_ROWS or state.likelihood.has_link:
        return Calibration()
    design = state.prior.layout.design
    tuned *= len(state.likelihood) / design.independent_rows
    mean = state.cavity.mean
    usual = (
        Strategy.of(design.columns, len(state.likelihood)).assumes_tails
        and np.median(scaling.bend(mean[F], np.exp(0.5 * mean[THETA]))) < _GENTLE_BEND
    )
    return Calibration.of(tuned, state.likelihood, state.cavity, usual_tails=bool(usual))


def assemble(
    rows: TrainingRows,
    options: Options,
    problem: Problem,
    outcome: Outcome,
    report: Report,
    calibration: Calibration,
) -> FitResult:
    """Complete `report` with what the final state of EP says."""
    state, scaling = outcome.state, problem.scaling
    latents = state.posterior.latents()
    cavities, outliers = state.cavity[problem.stand_in], problem.stand_in < 0
    cavities[outliers] = latents.moments(scaling.inputs(rows.x[outliers]))
    used = np.zeros(len(rows), dtype=bool)
    used[problem.source] = True
    if not scaling.is_linear:
        rates = rows.observed.as_rates().y[used]
        scaling = replace(scaling, span=(float(rates.min()), float(rates.max())))
    converged = outcome.gap <= CONVERGED_GAP
    warnings = [*problem.warnings, *report.warnings, *_rank_warning(state)]
    if not converged:
        warnings.append("EP did not converge, so the intervals may be off. Try a simpler model.")
    log_z = state.log_z + problem.log_jacobian(problem.likelihood)
    report = replace(
        report, log_marginal_likelihood=log_z, converged=converged, warnings=tuple(warnings)
    )
    options = replace(options, hyperparameters=None, optimize=True)
    return FitResult(
        rows,
        options,
        scaling,
        state.prior.hyperparameters,
        latents,
        cavities,
        used,
        problem.screened,
        report,
        calibration,
        family=problem.family,
    )


def _learn(
    problem: Problem, search: Search, best: Optimum, options: Options, progress: Progress
) -> tuple[Outcome, Report, Calibration]:
    failed = list(search.failed)
    chosen, outcome = best, _attempt(problem, best, options.seed, progress)
    simpler = sorted(search.candidates, key=lambda candidate: -candidate.evidence)
    while outcome is None:
        structure = chosen.structure
        failed.append(structure)
        simpler = [c for c in simpler if c.structure.is_simpler_than(structure)]
        if not simpler:
            raise ImproperError("even the constant-noise GP failed")
        chosen, outcome = simpler[0], _attempt(problem, simpler[0], options.seed, progress)
    outcome = with_best_pair(problem, outcome, options.seed, progress)
    warnings: tuple[str, ...] = ()
    if failed:
        used = chosen.structure
        warnings = (f"EP did not converge with {failed[0]}, so the fit fell back to {used}.",)
    candidates = tuple(
        _summary(candidate, candidate is chosen, problem) for candidate in search.candidates
    )
    gain = float(np.mean(chosen.leave_one_out - search.candidates[0].leave_one_out))
    report = Report(0.0, True, bool(failed), warnings, candidates, gain)
    tuned = chosen.tuned * problem.strategy.choices_factor
    return outcome, report, calibrate(options, tuned, outcome.state, problem.scaling)


def _attempt(problem: Problem, candidate: Optimum, seed: int, progress: Progress) -> Outcome | None:
    is_sample = len(candidate.checkpoint.likelihood) < len(problem)
    for trust in problem.strategy.site_strengths if is_sample else (1.0,):
        with suppress(ImproperError):
            outcome = settle(spread_to_all(problem, candidate, seed, progress, trust), progress)
            if outcome.gap <= CONVERGED_GAP:
                return outcome
            break
    return _attempt(problem, candidate.retreat, seed, progress) if candidate.retreat else None


def _hold(
    problem: Problem, options: Options, progress: Progress
) -> tuple[Outcome, Report, Calibration]:
    """Fixed hyperparameters. A fitted plain GP starts the sites, and is the baseline."""
    given, inputs = parse_given(options.hyperparameters), problem.inputs
    kernel = "squared_exponential" if options.kernel == "auto" else options.kernel
    plain = Options(
        noise="constant",
        signal="constant",
        kernel=kernel,
        ard=options.ard,
        inference=options.inference,
        seed=options.seed,
    )
    vector = standardise_given(given, problem.scaling, inputs)
    *_, baseline = compare([problem], plain, progress)
    structure = replace(
        baseline.structure,
        noise=implied_mode(options.noise, given["log_noise"]),
        signal=implied_mode(options.signal, given["log_signal"]),
    )
    hyperparameters = Hyperparameters(structure, np.nan_to_num(vector), problem.columns)
    start = replace(extend(baseline, structure), hyperparameters=hyperparameters)
    if len(start.likelihood) < len(problem):
        sampled = settle(start, progress).state.posterior.latents()
        start = start_on_all(problem, hyperparameters, sampled.moments(problem.x))
    outcome = settle(replace(start, layout=start.layout.afresh()), progress, strict=True)
    gain = float(outcome.state.tilted.log_z.mean() - baseline.leave_one_out.mean())
    return outcome, Report(0.0, True, False, (), (), gain), Calibration()


def _summary(candidate: Optimum, chosen: bool, problem: Problem) -> dict[str, Any]:
    structure, rows = candidate.structure, len(candidate.checkpoint.likelihood)
    jacobian = problem.log_jacobian(candidate.checkpoint.likelihood)
    return {
        "noise": structure.noise,
        "signal": structure.signal,
        "kernel": structure.kernel,
        "noise_ard": structure.noise_ard,
        "rows": rows,
        "score": candidate.evidence + jacobian,
        "leave_one_out": float(candidate.leave_one_out.mean()) + jacobian / rows,
        "chosen": chosen,
    }


def _rank_warning(state: Approximation) -> list[str]:
    basis = state.prior.function
    if not (isinstance(basis, Basis) and basis.capped):
        return []
    design = state.prior.layout.design
    repeats = design.total(np.ones(len(state.cavity)))
    unresolved = basis.leftover - basis.kernel.private(basis.x)
    against_noise = unresolved * design.total(np.abs(state.sites.precision[F])) / repeats
    share = float(np.mean(against_noise / (1.0 + against_noise)))
    if share < _TELLING_LEFTOVER:
        return []
    return [
        f"The rank cap ({state.prior.rank}) costs accuracy: detail that it cannot resolve makes up "
        f"about {share:.0%} of the predictive variance. Fewer inputs would leave room for more."
    ]
