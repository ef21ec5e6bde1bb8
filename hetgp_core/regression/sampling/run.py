"""Sample from an EP fit until the chains agree, or the work allowed is spent."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hetgp_core.numerics.linalg import Array
from hetgp_core.progress import Progress
from hetgp_core.regression.ep.hyperparameters import Hyperparameters
from hetgp_core.regression.fitting.problem import Problem
from hetgp_core.regression.options import Options
from hetgp_core.regression.predictive.draws import CACHE_BYTES, Draws, StandardisedRows
from hetgp_core.regression.result import FitResult
from hetgp_core.regression.sampler_limits import MOST_DRAWS, SAMPLERS
from hetgp_core.regression.sampling.chains import CHAINS, Chains
from hetgp_core.regression.sampling.convergence import Convergence
from hetgp_core.regression.sampling.guidance import build_target
from hetgp_core.regression.sampling.profile import Profile
from hetgp_core.regression.sampling.target import State, Target
from hetgp_core.regression.tuning.user_hyperparameters import describe

_WANTED_SIZE, _WANTED_R_HAT = 400.0, 1.02
_POOR_SIZE, _POOR_R_HAT, _POOR_DIVERGENCES = 100.0, 1.05, 0.03
_FEWEST_DRAWS = 100
_ROUND = 50  # the fewest iterations between two looks at convergence


@dataclass(frozen=True)
class Schedule:
    """Iterations are for each chain, and evaluations of the density for all of them."""

    windows: tuple[int, ...]  # of warm-up
    least_iterations: int = 100
    most_evaluations: int = 20_000


SCHEDULES = {"ep_mc": Schedule((25,)), "mcmc": Schedule((20, 40, 20))}


def infer(
    options: Options, by_ep: Callable[[Progress], FitResult], progress: Progress
) -> FitResult:
    """Fit by EP, and go on to sample if the options ask for it."""
    if options.inference not in SAMPLERS:
        return by_ep(progress)

    def creep(_: float, stage: str) -> None:
        progress.begin(stage, 0.01)
        progress.tick()

    return sample(by_ep(Progress(creep)), SCHEDULES[options.inference], progress)


def sample(fitted: FitResult, schedule: Schedule, progress: Progress) -> FitResult:
    report, moving = fitted.report, fitted.options.inference == "mcmc"
    if fitted.hyperparameters.structure.is_plain and not moving:
        note = (
            "ep_mc had nothing to sample: with constant noise and signal variance the posterior "
            "is exact. Inference mcmc samples the hyperparameters too."
        )
        return replace(fitted, report=replace(report, warnings=(*report.warnings, note)))
    problem = Problem.of(
        fitted.rows, screen=fitted.screened, like=fitted.scaling, censor_bounds=False
    )
    cavities = fitted.cavities[problem.source]
    target = build_target(problem, fitted.hyperparameters, cavities, hyperparameters_move=moving)
    profile = None
    if moving and fitted.hyperparameters.structure.signal == "varying":
        profile = Profile.of(target)
    chains = Chains(profile.target if profile else target, fitted.options.seed, profile)
    history, convergence = _run(chains, schedule, progress)

    states = [state for chain in zip(*history, strict=True) for state in chain]
    draws = _keep(fitted, target, states)
    summary = {
        "chains": CHAINS,
        "warmup": CHAINS * sum(schedule.windows),
        "draws": len(states),
        "kept": len(draws),
        "r_hat": convergence.r_hat,
        "effective_sample_size": convergence.bulk_size,
        "tail_effective_sample_size": convergence.tail_size,
        "divergences": chains.divergences,
        "evaluations": chains.evaluations,
        "hyperparameters": _quantiles(fitted, states) if moving else None,
    }
    warnings = _convergence_warnings(convergence, chains.divergences / len(states))
    report = replace(
        report, sampling=summary, converged=not warnings, warnings=(*report.warnings, *warnings)
    )
    return replace(fitted, report=report, draws=draws)


def _run(
    chains: Chains, schedule: Schedule, progress: Progress
) -> tuple[list[list[State]], Convergence]:
    def tick(stage: str) -> None:
        progress.begin(stage, 0.06)
        progress.tick()

    chains.warm_up(schedule.windows, lambda: tick("warming up the chains"))
    history: list[list[State]] = []
    while True:
        for _ in range(max(_ROUND, len(history) // 8) if history else schedule.least_iterations):
            chains.advance()
            history.append(list(chains.states))
            tick("sampling")
        convergence = Convergence.of(np.array(list(map(_watched, history))).swapaxes(0, 1))
        enough = convergence.bulk_size >= _WANTED_SIZE and convergence.r_hat <= _WANTED_R_HAT
        if enough or chains.evaluations >= schedule.most_evaluations:
            return history, convergence


def _watched(states: list[State]) -> list[Array]:
    return [np.append(state.vector, state.watched) for state in states]


def _keep(fitted: FitResult, target: Target, states: list[State]) -> Draws:
    """Evenly thinned, and further where f's rank makes each draw dear to predict from."""
    affordable = CACHE_BYTES // (8 * len(fitted.latents.function.centres) ** 2)
    count = min(max(affordable, _FEWEST_DRAWS), MOST_DRAWS, len(states))
    kept = [states[index * len(states) // count] for index in range(count)]
    return Draws(
        fitted.hyperparameters.structure,
        StandardisedRows.of(fitted.rows, fitted.scaling, fitted.used),
        np.array([state.vector for state in kept]),
        {latent: guide.x[guide.pivots] for latent, guide in target.guides.items()},
        {latent: np.array([state.weights[latent] for state in kept]) for latent in target.guides},
    )


def _quantiles(fitted: FitResult, states: list[State]) -> dict[str, Any]:
    """The hyperparameters' posterior medians and central 90% intervals."""
    vectors = np.quantile([state.vector for state in states], [0.05, 0.5, 0.95], axis=0)
    return {
        name: describe(Hyperparameters(fitted.hyperparameters.structure, vector), fitted.scaling)
        for name, vector in zip(("lower", "median", "upper"), vectors, strict=True)
    }


def _convergence_warnings(convergence: Convergence, divergent_share: float) -> list[str]:
    advice = "Compare with inference ep, or with another seed."
    warnings = []
    size = min(convergence.bulk_size, convergence.tail_size)
    if convergence.r_hat > _POOR_R_HAT or size < _POOR_SIZE:
        warnings.append(
            f"The chains mixed poorly: R-hat is {convergence.r_hat:.2f} (it should be under "
            f"{_POOR_R_HAT}) and the effective sample size {size:.0f} (it should be over "
            f"{_POOR_SIZE:.0f}), so the intervals may be off. {advice}"
        )
    if divergent_share > _POOR_DIVERGENCES:
        warnings.append(
            f"{divergent_share:.0%} of the sampler's trajectories diverged, so it may have missed "
            f"part of the posterior. {advice}"
        )
    return warnings
