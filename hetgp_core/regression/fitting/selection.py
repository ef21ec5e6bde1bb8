"""Resolve `auto`: grow the model one way at a time, and keep a change only if the evidence pays.

Each candidate starts from the best so far, and is dropped as soon as it cannot catch up.
"""

from dataclasses import replace

import numpy as np

from hetgp_core.errors import ImproperError
from hetgp_core.numerics.linalg import Array
from hetgp_core.progress import Progress
from hetgp_core.regression.ep.checkpoint import Checkpoint
from hetgp_core.regression.ep.hyperparameters import Hyperparameters, Structure
from hetgp_core.regression.fitting.strategy import Strategy
from hetgp_core.regression.options import Options
from hetgp_core.regression.tuning.hyperprior import FEW_ROWS, Hyperprior
from hetgp_core.regression.tuning.optimize import Optimum, optimize
from hetgp_core.regression.tuning.starts import extend
from hetgp_core.sites import THETA

_MARGIN = 2.0  # nats of evidence by which a model with one more process must win
_SIGNAL_MARGIN = 5.0  # nats of summed leave-one-out density
_SMOOTH_TO_ROUGH = ("squared_exponential", "matern52", "matern32")
_FEW = 3  # so few badly fitted rows do not show that the noise varies
_CLEAR = 3.0  # standard errors by which a gain in leave-one-out density is beyond doubt
_SPIKE = 2.0  # how far the top of the log noise stands out, over the spread of the rest


class Search:
    """One comparison of candidates, all on the same rows."""

    def __init__(
        self, options: Options, given: Array, progress: Progress, strategy: Strategy
    ) -> None:
        self._strategy, self._stopping = strategy, strategy.stopping
        self._options, self._given, self._progress = options, given, progress
        self.candidates: list[Optimum] = []
        self.failed: list[Structure] = []  # asked for by name, and EP could not start

    def open(self, start: Checkpoint) -> Optimum:
        """The plain GP, which stays the first of the candidates, and then the kind of noise."""
        self._progress.begin("fitting a constant-noise GP", 0.15)
        best = optimize(self._with_given(start), self._progress.tick, stopping=self._stopping)
        self.candidates.append(best)
        options = self._options
        if len(start.likelihood) < FEW_ROWS:
            if options.kernel == "auto":
                best = self._challenge(best, _MARGIN, kernel="squared_exponential")
            if options.noise == "auto":
                best = self._challenge(best, -np.inf, noise="integrated")
            return self._require(self._require(best, "noise"), "signal")
        best = self._require(best, "noise")
        return self._challenge(best, _MARGIN, noise="varying") if options.noise == "auto" else best

    def refine(self, best: Optimum) -> Optimum:
        """Every other change, from what `open` found."""
        if len(best.cavity) < FEW_ROWS:
            return best
        options = self._options
        best = self._require(best, "signal")
        best = self._try_signal(best)
        if options.kernel == "auto":
            best, before = self._walk_kernels(best), best
            if (
                best is not before
                and self._strategy.rechecks
                and best.structure.kernel == _SMOOTH_TO_ROUGH[-1]
            ):
                best = self._try_signal(best)  # roughness is often local
        if options.noise == "auto" and best.structure.noise == "varying":
            best = self._recheck_noise(best)
        return best

    def _try_signal(self, best: Optimum) -> Optimum:
        """Joint sites understate the evidence, so a near miss goes to the leave-one-out density."""
        if self._options.signal != "auto" or best.structure.signal != "constant":
            return best
        near = best.evidence - self._strategy.signal_allowance
        challenger = self._fit(best, replace(best.structure, signal="varying"), near)
        if challenger is None or challenger.evidence < near:
            return best
        predicts_better = (challenger.leave_one_out - best.leave_one_out).sum() > _SIGNAL_MARGIN
        return (
            challenger if predicts_better or challenger.evidence > best.evidence + _MARGIN else best
        )

    def _walk_kernels(self, best: Optimum) -> Optimum:
        """Smoother while that is no worse; failing that, rougher while it pays."""
        place, first = _SMOOTH_TO_ROUGH.index(best.structure.kernel), best
        directions = _SMOOTH_TO_ROUGH[:place][::-1], _SMOOTH_TO_ROUGH[place + 1 :]
        for kernels, margin in zip(directions, self._strategy.kernel_margins, strict=True):
            for kernel in kernels:
                best, last = self._challenge(best, margin, kernel=kernel), best
                if best is last:
                    break
            if best is not first:
                break
        return best

    def _recheck_noise(self, best: Optimum) -> Optimum:
        """Varying noise has won so far: try to do without it, or try it in more detail.

        A gain made on a few rows, or by one spike, may be the function's misfit, as at a step.
        """
        is_clear = _is_clear(best.leave_one_out - self.candidates[0].leave_one_out)
        is_doubtful = _is_spike(best) or (self._strategy.rechecks and not is_clear)
        if is_doubtful and (constant := self._without_noise(best)):
            return constant
        several_inputs = self._options.ard and best.checkpoint.hyperparameters.inputs > 1
        if is_clear and several_inputs:
            return self._challenge(best, _MARGIN, noise_ard=True)
        return best

    def _without_noise(self, best: Optimum) -> Optimum | None:
        """A model of constant noise and a rough function, if it does as well as `best`."""
        kernel = "matern32" if self._options.kernel == "auto" else self._options.kernel
        structure = replace(best.structure, noise="constant", kernel=kernel)
        constant = self._fit(best, structure, -np.inf)
        if constant is None or constant.evidence > best.evidence - _MARGIN:
            return constant
        constant = self._try_signal(constant)
        gains = np.sort(best.leave_one_out - constant.leave_one_out)
        return constant if gains[:-_FEW].sum() < 0 else None

    def _require(self, best: Optimum, option: str) -> Optimum:
        """With the mode that the user asked for, if any."""
        mode = getattr(self._options, option)
        structure = best.structure if mode == "auto" else replace(best.structure, **{option: mode})
        if structure == best.structure:
            return best
        required = self._fit(best, structure, -np.inf)
        if required is None:
            self.failed.append(structure)
        return required or best

    def _challenge(self, best: Optimum, margin: float, **change: str | bool) -> Optimum:
        bar = best.evidence + margin
        challenger = self._fit(best, replace(best.structure, **change), bar)  # type: ignore[arg-type]
        return challenger if challenger and challenger.evidence > bar else best

    def _fit(self, source: Optimum, structure: Structure, rival: float) -> Optimum | None:
        self._progress.begin(f"trying {structure}", 0.13)
        start = extend(source, structure)
        if len(self.candidates) == 1 or structure.signal != source.structure.signal:
            start = self._with_given(start, source.checkpoint.hyperparameters)
        try:
            optimum = optimize(start, self._progress.tick, rival=rival, stopping=self._stopping)
        except ImproperError:
            return None
        self.candidates.append(optimum)
        return optimum

    def _with_given(self, start: Checkpoint, fitted: Hyperparameters | None = None) -> Checkpoint:
        """The user's starting values, for the hyperparameters that `fitted` has not yet moved."""
        wanted = ~np.isnan(self._given)
        if fitted is not None:
            wanted &= ~fitted.free_directions().any(axis=1)
        own = start.hyperparameters
        bounds = Hyperprior.of(
            own.structure, len(start.likelihood), own.inputs, start.layout.design
        )
        vector = np.where(wanted, np.clip(self._given, bounds.lower, bounds.upper), own.vector)
        return replace(start, hyperparameters=replace(own, vector=vector))


def _is_clear(gains: Array) -> bool:
    return bool(gains.mean() > _CLEAR * gains.std() / np.sqrt(len(gains)))


def _is_spike(optimum: Optimum) -> bool:
    """Whether the log noise is level at most rows, and far higher at a few."""
    assert optimum.checkpoint.means is not None
    low, high, top = np.quantile(optimum.checkpoint.means[THETA], [0.1, 0.8, 1.0])
    return bool(top - high > _SPIKE * (high - low))
