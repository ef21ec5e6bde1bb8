"""MAP hyperparameters: bounded Newton steps between a few warm EP sweeps, with no line search.

The curvature is the posterior's average information, corrected by what the last steps showed.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hetgp_core.errors import ImproperError
from hetgp_core.numerics.linalg import Array
from hetgp_core.numerics.newton import bounded_step, corrected, positive_part
from hetgp_core.regression.ep.algorithm import converge
from hetgp_core.regression.ep.checkpoint import Checkpoint
from hetgp_core.regression.ep.hyperparameters import Hyperparameters, Structure
from hetgp_core.regression.tuning.hyperprior import Hyperprior
from hetgp_core.sites import Moments

_LONGEST_STEP = 1.5
_SHORTEST_STEP = 0.01
_LOOSE_GAP = 0.2  # EP is this near its fixed point before its gradient is believed
_SWEEPS_A_STEP = 3
_PATIENCE = 4  # steps
_LEAST_GAIN = 0.02  # nats
# In multiples of that least gain: a promise, a recent gain and a drift that count as nothing.
_SMALL_PROMISE, _PLATEAU, _SMALL_DRIFT = 10.0, 2.0, 4.0


class Stopping(NamedTuple):
    gain_a_row: float  # nats, on top of the least gain that is worth a step
    least_steps: int
    trial_steps: int  # against a rival: a process that starts faint promises little at first
    hope: tuple[float, float, float]  # the gain to come: times the promise, times the drift, plus


THOROUGH, FAST = Stopping(4e-4, 1, 0, (3.0, 6.0, 0.5)), Stopping(2e-3, 0, 2, (1.5, 1.0, 0.0))


@dataclass(frozen=True)
class Optimum:
    checkpoint: Checkpoint
    cavity: Moments
    objective: float  # log Z plus the log hyperprior
    evidence: float  # with the hyperparameters integrated out by Laplace's method
    tuned: float  # how many of the hyperparameters the rows settle, and not their prior
    leave_one_out: Array  # each row's log density under its cavity
    gap: float
    rank: int
    gradient: Array  # of the objective, along the free directions
    curvature: Array
    retreat: "Optimum | None" = None  # the last step at which EP kept up, if not this one

    @property
    def structure(self) -> Structure:
        return self.checkpoint.hyperparameters.structure


def optimize(
    start: Checkpoint,
    tick: Callable[[], None],
    *,
    steps: int = 40,
    rival: float = -np.inf,
    stopping: Stopping = THOROUGH,
) -> Optimum:
    """Gives up once the evidence `rival` is out of reach.

    Raises ImproperError if EP fails at the start; a later failure only shortens the step.
    """
    first = start.hyperparameters
    hyperprior = Hyperprior.of(
        first.structure, len(start.likelihood), first.inputs, start.layout.design
    )
    if not start.likelihood.has_noise:
        hyperprior = hyperprior.without_noise()
    free = start.hyperparameters.free_directions()
    here = _evaluate(start, hyperprior, 2 * _SWEEPS_A_STEP)
    radius, history = 1.0, deque[tuple[Array, Array]](maxlen=3)
    objectives, calm = [here.objective], None
    for _ in range(steps):
        tick()
        vector = here.checkpoint.hyperparameters.vector
        gradient = here.gradient * ~hyperprior.blocks(vector, free, here.gradient)
        step, promise = bounded_step(corrected(here.curvature, history), gradient, radius)
        if radius < _SHORTEST_STEP or _finished(here, promise, objectives, rival, stopping):
            break
        moved = np.clip(vector + free @ step, hyperprior.lower, hyperprior.upper)
        there = _attempt(here, replace(first, vector=moved), hyperprior)
        objectives.append((there or here).objective)
        length = float(np.abs(step).max())
        if there is None:
            radius = 0.35 * length
            history.clear()
            continue
        history.append((step, here.gradient - there.gradient))
        gained = there.objective > here.objective
        radius = min(1.5 * radius, _LONGEST_STEP) if gained else max(0.6 * length, 0.05)
        here, calm = there, here if here.gap < _LOOSE_GAP else calm
    return here if here.gap < _LOOSE_GAP else replace(here, retreat=calm)


def _finished(
    here: Optimum, promise: float, objectives: list[float], rival: float, stopping: Stopping
) -> bool:
    """The sites lag the hyperparameters, so the last gain counts beside the next one's promise."""
    structure, is_exact = here.structure, here.checkpoint.is_exact
    least = _LEAST_GAIN + stopping.gain_a_row * len(here.cavity)
    if len(objectives) > _PATIENCE and promise < _SMALL_PROMISE * least:
        lately = max(objectives[-_PATIENCE:]) - max(objectives[:-_PATIENCE])
        if lately < _PLATEAU * least:
            return True
    if here.gap > _LOOSE_GAP or not (is_exact or len(objectives) > stopping.least_steps):
        return False
    drift = 0.0 if is_exact or len(objectives) == 1 else abs(objectives[-1] - objectives[-2])
    hope = stopping.hope[0] * promise + stopping.hope[1] * drift + stopping.hope[2]
    if rival > -np.inf and len(objectives) <= stopping.trial_steps:
        return False
    if here.evidence + hope < rival:
        return True
    return promise < least and (structure.signal == "constant" or drift < _SMALL_DRIFT * least)


def _attempt(here: Optimum, moved: Hyperparameters, hyperprior: Hyperprior) -> Optimum | None:
    """The result of a step, unless EP fails there or it is clearly worse."""
    try:
        there = _evaluate(
            replace(here.checkpoint, hyperparameters=moved), hyperprior, _SWEEPS_A_STEP
        )
    except ImproperError:
        return None
    # Until EP has converged, log Z is only good to about the square of the gap.
    allowance = 0.0 if here.checkpoint.is_exact else 0.5 + (2.5 * here.gap) ** 2
    return there if there.objective > here.objective - allowance else None


def _evaluate(checkpoint: Checkpoint, hyperprior: Hyperprior, sweeps: int) -> Optimum:
    outcome = converge(checkpoint.approximate(), _LOOSE_GAP, sweeps, checkpoint.pace)
    state, vector = outcome.state, checkpoint.hyperparameters.vector
    free = checkpoint.hyperparameters.free_directions()
    gradient, curvature = state.differentiate()
    if not np.isfinite(gradient.sum() + curvature.sum()):
        raise ImproperError("the gradient is not finite")
    prior_gradient, prior_curvature = hyperprior.differentiate(vector)
    prior_curvature = free.T @ prior_curvature @ free
    curvature = positive_part(free.T @ curvature @ free) + prior_curvature
    # The noise level, the first free direction, counts as having a flat prior in every model.
    occam = np.linalg.slogdet(curvature)[1] - np.linalg.slogdet(prior_curvature[1:, 1:])[1]
    # Away from a sound fixed point log Z can be anything. Rows are seldom predicted better from
    # the rows before them than from all the others, so a diverging EP cannot pass for the best.
    credible = min(state.log_z, float(state.tilted.log_z.sum()))
    log_z = credible if outcome.gap > _LOOSE_GAP else state.log_z
    return Optimum(
        checkpoint=checkpoint.reached(outcome),
        cavity=state.cavity,
        objective=log_z + hyperprior.log_density(vector),
        evidence=credible + hyperprior.log_normal_part(vector) - 0.5 * float(occam),
        tuned=len(curvature) - float(np.trace(np.linalg.solve(curvature, prior_curvature))),
        leave_one_out=state.tilted.log_z,
        gap=outcome.gap,
        rank=state.prior.rank,
        gradient=free.T @ (gradient + prior_gradient),
        curvature=curvature,
    )
