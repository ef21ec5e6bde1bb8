"""Independence proposals for a few hyperparameters, from a kernel density of earlier draws.

Where phi's variance is small its length-scale is free, and where f is smooth both are held tightly.
No one step size suits such a funnel. But z is nearly independent of the hyperparameters, so these
can be drawn afresh with z held, for one evaluation of the density.
"""

import numpy as np

from hetgp_core.numerics.linalg import Array, Indices
from hetgp_core.regression.sampling.target import State, Target
from hetgp_core.sites import PHI, THETA, F

_STEPS = {2: 3, 3: 5}  # after each trajectory, by the block's size; a larger one is seldom accepted
_FREEDOM = 4.0  # of the Student kernels
_NARROWER = 0.8  # than Scott's rule, which is for Gaussian kernels
_WIDE_SHARE, _WIDER = 0.4, 2.0  # of one more kernel, so that no chain sticks beyond the draws


def blocks_of(target: Target) -> list[Indices]:
    """The hyperparameters that depend on each other most. Empty if they are too many."""
    of_the_signal = np.append(target.coordinates(F), target.coordinates(PHI))
    blocks = [block for block in (of_the_signal, target.coordinates(THETA)) if len(block)]
    return blocks if all(len(block) in _STEPS for block in blocks) else []


class Proposals:
    def __init__(self, target: Target, blocks: list[Indices], positions: Array) -> None:
        self._target, self._blocks, self._positions = target, blocks, positions[:0]
        self.learn(positions)

    def learn(self, positions: Array) -> None:
        """For the warm-up only, as a chain that goes on adapting may lose its target."""
        self._positions = np.vstack([self._positions, positions])
        self._densities = [KernelDensity(block, self._positions) for block in self._blocks]

    def advance(self, start: State, random: np.random.Generator) -> tuple[State, int]:
        """Metropolis-Hastings steps, and their evaluations. Only the last needs a gradient."""
        steps = [one for one in self._densities for _ in range(_STEPS[len(one.coordinates)])]
        state = start
        for density in steps:
            position, log_ratio = density.propose(state.position, random)
            moved = self._target.evaluate(position, differentiate=False)
            least = state.log_density - log_ratio - random.exponential()
            if moved and moved.allowed and moved.log_density > least:
                state = moved
        if state is start:
            return start, len(steps)
        return self._target.evaluate(state.position) or start, len(steps) + 1


class KernelDensity:
    def __init__(self, coordinates: Indices, positions: Array) -> None:
        self.coordinates, points = coordinates, positions[:, coordinates]
        count, size = points.shape
        self._root = np.linalg.cholesky(np.cov(points.T).reshape(size, size) + 1e-6 * np.eye(size))
        self._whiten = np.linalg.inv(self._root)
        self._centres = np.vstack([points, points.mean(axis=0)]) @ self._whiten.T
        self._widths = np.append(np.full(count, _NARROWER * count ** (-1.0 / (size + 4))), _WIDER)
        self._shares = np.append(np.full(count, (1.0 - _WIDE_SHARE) / count), _WIDE_SHARE)
        self._heights = self._shares / self._widths**size

    def propose(self, position: Array, random: np.random.Generator) -> tuple[Array, float]:
        """A position with these coordinates drawn anew, and the log of Hastings' ratio."""
        kernel = random.choice(len(self._shares), p=self._shares)
        spread = self._widths[kernel] * np.sqrt(_FREEDOM / random.chisquare(_FREEDOM))
        point = self._centres[kernel] + spread * random.standard_normal(len(self.coordinates))
        moved = position.copy()
        moved[self.coordinates] = self._root @ point
        return moved, self._log_density(position) - self._log_density(moved)

    def _log_density(self, position: Array) -> float:
        """Up to a constant."""
        squares = np.square(self._centres - self._whiten @ position[self.coordinates]).sum(axis=1)
        power = -0.5 * (_FREEDOM + len(self.coordinates))
        return float(
            np.log(self._heights @ (1.0 + squares / (_FREEDOM * self._widths**2)) ** power)
        )
