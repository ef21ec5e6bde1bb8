"""Refit with new rows, starting from an earlier fit's cavities and hyperparameters."""

from dataclasses import replace

import numpy as np

from hetgp_core.data.rows import TrainingRows
from hetgp_core.data.scaling import Scaling
from hetgp_core.errors import ImproperError, InputError
from hetgp_core.likelihoods.binary import Probit
from hetgp_core.numerics.linalg import Array
from hetgp_core.progress import Progress
from hetgp_core.regression.ep.hyperparameters import NOISE_MEAN, Hyperparameters
from hetgp_core.regression.ep.prior import Design
from hetgp_core.regression.fitting.budget import CONVERGED_GAP
from hetgp_core.regression.fitting.first_fit import assemble, calibrate, fit_rows, for_table
from hetgp_core.regression.fitting.problem import Problem, likelihood_of
from hetgp_core.regression.fitting.stages import settle, start_on_all, tune
from hetgp_core.regression.options import check_rows
from hetgp_core.regression.result import FitResult
from hetgp_core.regression.sampler_limits import SAMPLERS
from hetgp_core.regression.table_options import check_family
from hetgp_core.regression.tuning.user_hyperparameters import describe, log_units
from hetgp_core.sites import PHI, THETA, F, Moments

_MOSTLY_NEW = 0.5  # past this share of rows that no search has seen, the candidates compete afresh
_WORST_MISFIT = 8.0  # nats; with this cap, one outlier is not yet a surprise
_LEAST_SURPRISE = 10.0


def update_rows(
    old: FitResult, new: TrainingRows, keep_last: int | None, optimize: bool, progress: Progress
) -> FitResult:
    if not optimize and old.options.inference == "mcmc":
        raise InputError(
            "This model samples its hyperparameters (inference mcmc), so an update cannot keep "
            "them. Leave optimize true, or fit with inference ep_mc."
        )
    options, table, family = old.options, old.table, old.family
    if table:
        new = table.prepared(new, binary=isinstance(family, Probit))
    rows = old.rows.followed_by(new, keep_last)
    check_rows(options, rows)
    like = old.scaling
    if table:
        table = table.resolved(rows, options)
        table.check(rows, options)
        if family and (table != old.table or family.refusal(new.observed)[0].any()):
            if optimize and not isinstance(family, Probit):  # the likelihood is chosen afresh
                return fit_rows(rows, options, progress, table)
            replace(table, likelihood=family.name).check(rows, options)
            check_family(family, new)
        inputs = like.table and like.table.with_levels_of(new.x)
        bounds = (
            like.bounds.admitting(new.y, new.observed.censored)
            if table.guesses_bounds
            else like.bounds
        )
        like = replace(like, table=inputs, bounds=bounds)
    elif new.observed.censored is not None:
        raise InputError(
            "This model was fitted to exact values only, and cannot take censored ones."
        )
    is_lifted = like.bounds != old.scaling.bounds
    unseen = old.report.unsearched_rows + len(new)
    if optimize and (unseen > _MOSTLY_NEW * len(rows) or is_lifted or _is_surprised(old, new)):
        return fit_rows(rows, options, progress, table)

    progress.begin("starting from the previous fit", 0.1)
    screen, by_ep = optimize or old.screened, options.inference not in SAMPLERS
    if family:
        problem = Problem.of_family(rows, family, like.table, screen=screen)
    else:
        problem = Problem.of(rows, screen=screen, like=like, censor_bounds=by_ep)
    if like.table and (columns := old.hyperparameters.columns):
        columns = replace(columns, levels=like.table.levels)
        if columns.pair:
            columns = columns.with_pair(columns.pair.inputs, problem.x)
        problem = replace(problem, columns=columns)
    hyperparameters = replace(
        _rescaled_hyperparameters(old, problem.scaling), columns=problem.columns
    )
    cavities = _cavities(old, new, problem.scaling)[
        len(old.rows) + len(new) - len(rows) + problem.source
    ]
    try:
        checkpoint = start_on_all(problem, hyperparameters, cavities)
        if optimize:
            progress.begin("tuning the hyperparameters", 0.6)
            checkpoint = tune(checkpoint, progress)
        outcome = settle(checkpoint, progress)
    except ImproperError:
        outcome = None
    # The terms and scales of a table cannot be given to a new fit, so there the outcome stands.
    if outcome is None or (outcome.gap > CONVERGED_GAP and (optimize or not table)):
        if optimize or table:
            return fit_rows(rows, options, progress, table)
        structure = hyperparameters.structure
        held = replace(
            options,
            noise=structure.noise,
            signal=structure.signal,
            kernel=structure.kernel,
            hyperparameters=describe(hyperparameters, problem.scaling),
            optimize=False,
        )
        return replace(fit_rows(rows, held, progress), options=options, calibration=old.calibration)
    report = replace(
        old.report, warnings=(), fell_back=False, unsearched_rows=unseen, sampling=None
    )
    tuned = old.calibration.tuned(_independent_rows(old))
    calibration = (
        calibrate(options, tuned, outcome.state, problem.scaling) if optimize else old.calibration
    )
    fitted = assemble(rows, options, problem, outcome, report, calibration)
    return for_table(fitted, table, problem, outcome.state, progress) if table else fitted


def _independent_rows(old: FitResult) -> int:
    if (columns := old.hyperparameters.columns) is None:
        return int(old.used.sum())
    x = old.scaling.inputs(old.rows.x[old.used])
    return Design.of(x[np.argsort(x[:, -1])], columns).independent_rows


def _is_surprised(old: FitResult, new: TrainingRows) -> bool:
    """Whether the new rows miss their predictions by much more than the old ones do when left out.

    Misses count in predictive standard deviations, so rows beyond the old range are no surprise.
    """
    scaling = old.scaling

    def misfit(rows: TrainingRows, latent: Moments) -> Array:
        miss = likelihood_of(rows.observed, scaling, old.family).misses(latent)[0]
        if not old.family:  # a row that is predicted beyond its limit has not missed
            miss[scaling.bounds.sides(rows.y, rows.observed.censored) * miss < 0] = 0.0
        return np.minimum(0.5 * miss**2, _WORST_MISFIT)

    usual = misfit(old.rows, old.cavities)[old.used]
    known_inputs = scaling.inputs(new.x[:, : old.hyperparameters.inputs])
    excess = np.sum(misfit(new, old.latents.moments(known_inputs)) - usual.mean())
    chance = 4.0 * usual.std() * np.sqrt(len(new) * (1.0 + len(new) / len(usual)))
    return bool(excess > max(_LEAST_SURPRISE, chance))


def _rescaled_hyperparameters(old: FitResult, scaling: Scaling) -> Hyperparameters:
    """The same in the user's units. A new input starts at the others' middle length-scale."""
    before, extra = old.hyperparameters, len(scaling.x_scale) - old.hyperparameters.inputs
    in_units = before.vector + log_units(old.scaling, before.columns)
    if not extra:
        return replace(before, vector=in_units - log_units(scaling, before.columns))
    middle = np.median(before.vector[:NOISE_MEAN].reshape(3, -1)[:, 1:], axis=1, keepdims=True)
    added = middle + np.log(scaling.x_scale[len(scaling.x_scale) - extra :])
    processes = np.hstack([in_units[:NOISE_MEAN].reshape(3, -1), added])
    vector = np.append(processes, in_units[NOISE_MEAN]) - log_units(scaling)
    return Hyperparameters(before.structure, vector)


def _cavities(old: FitResult, new: TrainingRows, scaling: Scaling) -> Moments:
    """Of the old rows and then the new, in the new standardised units."""
    cavities = Moments.zeros(len(old.rows) + len(new))
    cavities[: len(old.rows)] = old.cavities
    known_inputs = new.x[:, : old.hyperparameters.inputs]
    cavities[len(old.rows) :] = old.latents.moments(old.scaling.inputs(known_inputs))
    ratio = old.scaling.y_scale / scaling.y_scale
    offset = (old.scaling.y_centre - scaling.y_centre) / scaling.y_scale
    cavities.mean[F] = ratio * cavities.mean[F] + offset * np.exp(-0.5 * cavities.mean[PHI])
    cavities.variance[F] *= ratio**2
    cavities.cross[:] *= ratio
    cavities.mean[THETA] += 2.0 * np.log(ratio)
    return cavities
