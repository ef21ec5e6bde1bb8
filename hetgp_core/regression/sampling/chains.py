"""Hamiltonian Monte Carlo (Neal, 2011) for several chains, which share one step size and metric.

With a varying signal and few length-scales, each trajectory is followed by independence proposals.
"""

from collections.abc import Callable

import numpy as np

from hetgp_core.errors import FitError
from hetgp_core.numerics.linalg import Array
from hetgp_core.regression.sampling.independence import Proposals, blocks_of
from hetgp_core.regression.sampling.profile import Profile
from hetgp_core.regression.sampling.target import State, Target

CHAINS = 4
_ACCEPTANCE = 0.8
_DURATION = (1.0, 2.8)  # a quarter turn of a unit Gaussian takes 1.6; heavy tails need longer
_MOST_STEPS = 32
_DIVERGENCE = 200.0  # nats of energy error
_PRIOR_DRAWS = 30  # what the previous metric is worth beside a window's draws
# Beside independence proposals a trajectory is mainly for z. It moves their coordinates less, so
# that their funnel does not shorten its step, and makes a quarter turn, after which z and its
# square are both independent of before.
_SLOWED, _ACCEPTANCE_BESIDE, _DURATION_BESIDE = 0.55, 0.88, (1.2, 1.8)
_TURNS = 2  # of a trajectory and proposals, in one transition


class Chains:
    """The metric is dense over the hyperparameters and diagonal over z, which is nearly white."""

    def __init__(self, target: Target, seed: int, profile: Profile | None = None) -> None:
        self._target, self._dense = target, target.hyperparameter_count
        self._random = np.random.default_rng(int(seed) % 2**64)
        self._root = self._laplace_root()
        self._scale, self._pace = np.ones(target.size), np.ones(self._dense)
        self.step_size = 0.8 * target.size**-0.25
        self.evaluations, self.divergences = profile.evaluations if profile else 0, 0
        self.states = [self._start() for _ in range(CHAINS)]
        self._acceptance, self._duration = _ACCEPTANCE, _DURATION
        self._proposals: Proposals | None = None
        if profile and (blocks := blocks_of(target)):
            self._proposals = Proposals(target, blocks, self._about(profile))
            self._acceptance, self._duration = _ACCEPTANCE_BESIDE, _DURATION_BESIDE
            self._pace[np.concatenate(blocks)] = _SLOWED

    def warm_up(self, windows: tuple[int, ...], tick: Callable[[], None]) -> None:
        """Tune the step size throughout, and the metric after every window but the last."""
        for index, length in enumerate(windows):
            positions, log_steps = [], []
            for iteration in range(length):
                miss = self.advance() - self._acceptance
                self.step_size *= float(np.exp(2.0 * miss / np.sqrt(iteration + 2.0)))
                self.step_size = float(np.clip(self.step_size, 1e-4, 1.5))
                positions += [state.position for state in self.states]
                log_steps.append(np.log(self.step_size))
                tick()
            self.step_size = float(np.exp(np.mean(log_steps[length // 3 :])))
            if index < len(windows) - 1:
                self._adapt(np.array(positions))
            if self._proposals:  # in the first window the chains are still on their way
                self._proposals.learn(np.array(positions[0 if index else len(positions) // 2 :]))
        self.divergences = 0

    def advance(self) -> float:
        """One transition of every chain; returns the trajectories' mean acceptance probability."""
        total, turns = 0.0, _TURNS if self._proposals else 1
        for chain in [*range(CHAINS)] * turns:
            state = self.states[chain]
            proposal, probability = self._propose(state)
            # A bound rejects a proposal too, but a shorter step would be no cure for that.
            if self._random.random() < probability and proposal.allowed:
                state = proposal
            if self._proposals:
                state, evaluations = self._proposals.advance(state, self._random)
                self.evaluations += evaluations
            self.states[chain] = state
            total += probability
        return total / (CHAINS * turns)

    def _propose(self, start: State) -> tuple[State, float]:
        # A step that is now and then much shorter frees a chain from a stiff corner.
        step = self.step_size * (0.3 if self._random.random() < 0.1 else 1.0)
        step *= self._random.uniform(0.8, 1.2)
        count = min(int(self._random.uniform(*self._duration) / self.step_size) + 1, _MOST_STEPS)
        momentum = self._random.standard_normal(start.position.shape)
        energy = 0.5 * np.dot(momentum, momentum) - start.log_density
        state, force, error = start, self._force(start), 0.0
        for _ in range(count):
            momentum += 0.5 * step * force
            moved = self._target.evaluate(state.position + step * self._velocity(momentum))
            self.evaluations += 1
            if moved is not None:
                state, force = moved, self._force(moved)
                momentum += 0.5 * step * force
                with np.errstate(over="ignore"):
                    error = 0.5 * np.dot(momentum, momentum) - state.log_density - energy
            if moved is None or not error < _DIVERGENCE:
                self.divergences += 1
                return start, 0.0
        return state, float(np.exp(min(-error, 0.0)))

    def _velocity(self, momentum: Array) -> Array:
        velocity = self._scale * momentum
        velocity[: self._dense] = self._pace * (self._root @ momentum[: self._dense])
        return velocity

    def _force(self, state: State) -> Array:
        force = self._scale * state.gradient
        force[: self._dense] = (self._pace * state.gradient[: self._dense]) @ self._root
        return force

    def _adapt(self, positions: Array) -> None:
        trust = len(positions) / (len(positions) + _PRIOR_DRAWS + 2 * self._dense)
        centred = (positions - positions.mean(axis=0)) / np.sqrt(len(positions))
        dense = centred[:, : self._dense]
        covariance = trust * dense.T @ dense + (1.0 - trust) * self._root @ self._root.T
        self._root = np.linalg.cholesky(covariance)
        self._scale = np.sqrt(trust * (centred**2).sum(axis=0) + (1.0 - trust) * self._scale**2)

    def _laplace_root(self) -> Array:
        """A root of the hyperparameters' covariance, from the curvature at EP's solution."""
        curvature, nudge = np.eye(self._dense), 1e-2
        for index, offset in enumerate(nudge * np.eye(self._dense, self._target.size)):
            below, above = self._target.evaluate(-offset), self._target.evaluate(offset)
            if below and above:
                curvature[index] = (below.gradient - above.gradient)[: self._dense] / (2.0 * nudge)
        values, vectors = np.linalg.eigh(0.5 * (curvature + curvature.T))
        root: Array = vectors / np.sqrt(np.maximum(np.abs(values), 0.25))
        return root

    def _about(self, profile: Profile) -> Array:
        """Positions along the profile, spread as the metric is."""
        centres = profile.positions(self._random)
        momenta = self._random.standard_normal(centres.shape)
        return np.asarray(centres + [self._velocity(momentum) for momentum in momenta])

    def _start(self) -> State:
        """Spread wider than the posterior, so that R-hat can see a failure to mix."""
        centre = self._target.evaluate(np.zeros(self._target.size))
        if centre is None:
            raise FitError("Sampling cannot start: the noise is too small. Use inference ep.")
        for spread in 1.3 * 0.8 ** np.arange(30):
            momentum = spread * self._random.standard_normal(self._target.size)
            state = self._target.evaluate(self._velocity(momentum))
            plausible = centre.log_density - 1.5 * self._target.size - 10.0
            if state and state.allowed and state.log_density > plausible:
                return state
        return centre
