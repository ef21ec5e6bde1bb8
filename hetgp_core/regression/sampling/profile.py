"""The posterior's profile along f's length-scale, and coordinates that follow it.

A smoother f leaves more of the function's shape to phi, which the data then holds more tightly.
EP's sites are right at one length-scale only. So the likelihood is expanded anew at each of a row
of knots, about the most probable values of everything else there.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from hetgp_core.errors import ImproperError
from hetgp_core.numerics.linalg import Array
from hetgp_core.regression.sampling.target import State, Target
from hetgp_core.regression.sampling.transport import KNOT_SPACING, GaussianSite
from hetgp_core.sites import PHI, THETA, F

_MOST_KNOTS, _FALL = 12, 8.0  # on either side, or until the log density has fallen by so much
_ITERATIONS = 8  # a knot starts from its neighbour, and need not be exact
_DRAWN = 60

_Sites = dict[int, GaussianSite]


@dataclass(frozen=True)
class Profile:
    target: Target
    knots: list[State]  # the hyperparameters of each have the same coordinates in `target`
    evaluations: int

    @classmethod
    def of(cls, target: Target) -> Self | None:
        """None if the arithmetic breaks down at EP's own length-scale."""
        search = _Search(target)
        if (centre := search.knot(target, np.zeros(target.size))) is None:
            return None
        found = {0: centre}
        for side in (-1, 1):
            state, sites = centre
            for count in range(1, _MOST_KNOTS + 1):
                position = state.position.copy()
                position[target.coordinates(F)] += side * KNOT_SPACING
                if (knot := search.knot(_with_sites(target, [sites]), position)) is None:
                    break
                state, sites = found[side * count] = knot
                if state.log_density < max(own.log_density for own, _ in found.values()) - _FALL:
                    break
        knots, at_knots = zip(*(found[count] for count in sorted(found)), strict=True)
        first = target.mean_log_lengthscale(knots[0].vector)
        return cls(_with_sites(target, list(at_knots), first), list(knots), search.evaluations)

    def positions(self, random: np.random.Generator) -> Array:
        """Of knots drawn at random. The profile is rough, so its density counts by its root."""
        shares = softmax([0.5 * knot.log_density for knot in self.knots])
        return random.choice(np.array([knot.position for knot in self.knots]), _DRAWN, p=shares)


class _Search:
    def __init__(self, target: Target) -> None:
        self.evaluations = 0
        self._kernels = np.concatenate([target.coordinates(own) for own in (F, PHI, THETA)])
        self._free = np.delete(np.arange(target.size), target.coordinates(F))

    def knot(self, target: Target, near: Array) -> tuple[State, _Sites] | None:
        """Climb from the kernels of `near`, with f's length-scales held."""
        position = np.zeros(target.size)
        position[self._kernels] = near[self._kernels]

        def cost(values: Array) -> tuple[float, Array]:
            self.evaluations += 1
            position[self._free] = values
            if (state := target.evaluate(position)) is None:
                return 1e10, np.zeros(len(values))
            return -state.log_density, -state.gradient[self._free]

        options = {"maxiter": _ITERATIONS, "gtol": 0.1}
        best = minimize(cost, position[self._free], jac=True, method="L-BFGS-B", options=options)
        position[self._free] = best.x
        self.evaluations += 2
        if (state := target.evaluate(position)) is None:
            return None
        try:
            with np.errstate(all="ignore"):
                sites = target.sites_at(position)
        except ImproperError:
            return None
        return (state, sites) if all(np.isfinite(s.shift).all() for s in sites.values()) else None


def _with_sites(target: Target, at_knots: list[_Sites], first: float = 0.0) -> Target:
    guides = {
        latent: replace(
            guide,
            precisions=np.array([sites[latent].precision for sites in at_knots]),
            shifts=np.array([sites[latent].shift for sites in at_knots]),
            first=first,
        )
        for latent, guide in target.guides.items()
    }
    return target.guided_by(guides)
