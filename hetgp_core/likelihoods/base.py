"""Tilted moments of any likelihood p(y | z), with z ~ N(exp(phi / 2) f, exp(theta) + known noise).

Given phi and theta, z is Gaussian, and a likelihood integrates over it. phi and theta are
integrated by adaptive Gauss-Hermite quadrature: the nodes start on the cavity, and move to the
tilted mass for the rows where it lies elsewhere.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from hetgp_core.numerics.linalg import Array, Mask, Rows, row_blocks
from hetgp_core.numerics.quadrature import hermite_rule
from hetgp_core.predictive.protocol import Predictive
from hetgp_core.sites import PHI, THETA, F, Moments

LOG_2PI = float(np.log(2.0 * np.pi))
IMPOSSIBLE = float(np.log(1e-6))  # added to the score of what cannot be, so that it stays finite
_LOG_LIMIT = 100.0  # keeps exp() finite at nodes that carry no weight anyway
_MAX_MOVES = 40
# The nodes move when the tilted mass, in units of their scale, is any of these.
_OFF_CENTRE, _TOO_NARROW, _TOO_WIDE = 0.8, 0.75, 1.3
_EDGE = 0.75  # of the way to the outermost node


@dataclass(frozen=True, slots=True)
class Tilted:
    log_z: Array  # (n,): the log density of each y under its cavity
    moments: Moments
    noise_slope: Array  # (n,): d log_z / d theta where theta is fixed, else zero
    reweighted: Array  # (n,): the precision on f that reweighted least squares would give the row


class Conditional(NamedTuple):
    """A row's likelihood given phi and theta, as a function of the mean of z."""

    exponent: Array  # the likelihood is factor * exp(exponent) / sqrt(2 pi)
    factor: Array
    slope: Array  # the slope of its log
    share: Array | None  # the curvature of its log, as a share of an exact row's; None for all


@dataclass(frozen=True, slots=True)
class Likelihood(ABC):
    """Observations in standardised units. Each field has one entry a row.

    A row cannot show the noise to be finer than its `resolution` (a variance), so its likelihood
    carries the factor exp(-(resolution / noise)^2 / 4). That is 1 for all purposes while the noise
    is well above the resolution, and stops a run of identical y from driving the noise to zero.
    """

    is_gaussian: ClassVar[bool] = False  # if so, constant noise and signal give exact sites
    has_link: ClassVar[bool] = False  # if so, y is not on the scale of z
    has_noise: ClassVar[bool] = True

    y: Array
    known_noise: Array
    resolution: Array
    noise_factor: Array | float = field(default=1.0, kw_only=True)  # on each row's exp(theta)

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: Rows) -> Self:
        parts = {part.name: getattr(self, part.name) for part in fields(self)}
        return replace(self, **{name: own[rows] for name, own in parts.items() if np.ndim(own)})

    @staticmethod
    @abstractmethod
    def predictive(latent: Moments, function_variance: float) -> Predictive:
        """The distribution of a new observation, given Gaussian latent values."""

    @abstractmethod
    def as_gaussian(self) -> "Likelihood":
        """A Gaussian stand-in from which a fit can start."""

    @abstractmethod
    def _conditional(self, mean: Array, precision: Array) -> Conditional:
        """Given that z is Gaussian. The arrays run (phi nodes, theta nodes, rows)."""

    def measured(self) -> Mask:
        """The rows whose likelihood is a density of y, and not a chance."""
        return np.ones(len(self), dtype=bool)

    def noise(self, log_noise: float | Array) -> Array:
        """Each row's variance of z about g."""
        result: Array = np.exp(log_noise) * self.noise_factor + self.known_noise
        return result

    def misses(self, latent: Moments) -> tuple[Array, Array]:
        """Each row's from its prediction, in standard deviations; and the variance of those."""
        mean, variance, noise = self.predictive(latent, 1.0).moments()
        variance = variance + noise * self.noise_factor + self.known_noise
        return (self.y - mean) / np.sqrt(variance), variance

    def log_barrier(self, noise: Array) -> Array:
        return -0.25 * np.square(self.resolution / noise)

    def match_moments(self, cavity: Moments, nodes: tuple[int, int] | None = None) -> Tilted:
        """`nodes` counts those on phi and on theta; by default, as few as the cavities allow."""
        nodes = nodes or nodes_for(cavity)
        blocks = list(row_blocks(len(self), 2 * nodes[0] * nodes[1] + 8))
        if len(blocks) == 1:
            return self._follow_mass(cavity, nodes)
        whole = Tilted(np.empty(len(self)), Moments.zeros(len(self)), *np.empty((2, len(self))))
        for rows in blocks:
            _store(whole, rows, self[rows]._follow_mass(cavity[rows], nodes))
        return whole

    def _follow_mass(self, cavity: Moments, nodes: tuple[int, int]) -> Tilted:
        """Centres and scales are for (phi, theta), in units of the cavity."""
        centre, scale = np.zeros((2, len(self))), np.ones((2, len(self)))
        tilted, mass, spread = self._integrate(cavity, nodes, centre, scale)
        rows = np.arange(len(self))
        for _ in range(_MAX_MOVES):
            offset, ratio = np.abs(mass - centre) / scale, spread / scale
            astray = ((offset > _OFF_CENTRE) | (ratio < _TOO_NARROW) | (ratio > _TOO_WIDE)).any(
                axis=0
            )
            if not astray.any():
                break
            # Mass on the outer nodes says which way to go but not how far: widen to get there.
            at_edge = offset > _EDGE * np.array([[hermite_rule(k)[0][-1]] for k in nodes])
            scale = (scale * np.where(at_edge, 2.0, np.maximum(ratio, 0.4)))[:, astray]
            rows, centre = rows[astray], mass[:, astray]
            moved, mass, spread = self[rows]._integrate(cavity[rows], nodes, centre, scale)
            _store(tilted, rows, moved)
        return tilted

    def _integrate(
        self, cavity: Moments, nodes: tuple[int, int], centre: Array, scale: Array
    ) -> tuple[Tilted, Array, Array]:
        """Arrays run (phi nodes, theta nodes, rows). Also gives where the mass was found."""
        sd = np.sqrt(cavity.variance)
        u_phi, log_w_phi = _place(nodes[0], centre[0], scale[0])
        u_theta, log_w_theta = _place(nodes[1], centre[1], scale[1])
        gain = np.exp(0.5 * _bounded(cavity.mean[PHI] + sd[PHI] * u_phi))
        learned = np.exp(_bounded(cavity.mean[THETA] + sd[THETA] * u_theta)) * self.noise_factor
        noise = learned + self.known_noise
        barrier = self.log_barrier(noise)

        lean, f_variance = conditional_function(cavity)
        f_offset = lean * u_phi
        signal = (gain * (cavity.mean[F] + f_offset))[:, None]
        inverse = 1.0 / ((gain * gain * f_variance)[:, None] + noise)
        weight, factor, slope, share = self._conditional(signal, inverse)
        weight += log_w_phi[:, None]
        weight += log_w_theta + barrier
        peak = weight.max(axis=(0, 1))
        weight -= peak
        np.exp(np.maximum(weight, -300.0, out=weight), out=weight)
        weight *= factor
        total = weight.sum(axis=(0, 1))
        weight /= total

        w_phi, w_theta = weight.sum(axis=1), weight.sum(axis=0)
        mass = np.array([(w_phi * u_phi).sum(axis=0), (w_theta * u_theta).sum(axis=0)])
        u_phi, u_theta = u_phi - mass[0], u_theta - mass[1]
        spread = np.array([(w_phi * u_phi**2).sum(axis=0), (w_theta * u_theta**2).sum(axis=0)])
        spread = np.where(sd[PHI:] > 0, np.maximum(spread, 1e-12), 1.0)

        move = slope * (gain * f_variance)[:, None]
        move += f_offset[:, None]
        f_move = np.einsum("abn,abn->n", weight, move)
        move -= f_move
        weighted_move = weight * move
        mean, variance = cavity.mean.copy(), cavity.variance.copy()
        mean[F] += f_move
        mean[PHI:] += sd[PHI:] * mass
        curvature = inverse if share is None else share * inverse
        kept = np.einsum("abn,abn,bn->n", weight, curvature, noise)
        if share is not None:
            kept += np.einsum("abn,abn->n", weight, 1.0 - share)
        variance[F] = f_variance * kept + np.einsum("abn,abn->n", weighted_move, move)
        variance[PHI:] *= spread
        cross = sd[PHI] * np.einsum("abn,an->n", weighted_move, u_phi)

        noise_slope = np.zeros(len(self))
        if nodes[1] == 1:
            fit = 0.5 * (weight * (slope * slope - curvature)).sum(axis=(0, 1))
            noise_slope = learned[0] * (fit - 2.0 * barrier[0] / noise[0])
        log_z = peak + np.log(total) - 0.5 * LOG_2PI
        reweighted = (1.0 / kept - 1.0) / f_variance
        return (
            Tilted(log_z, Moments(mean, variance, cross), noise_slope, reweighted),
            mass,
            np.sqrt(spread),
        )


def conditional_function(moments: Moments) -> tuple[Array, Array]:
    """f given phi: how far its mean moves per standard deviation of phi, and its variance."""
    lean = moments.cross / np.sqrt(np.maximum(moments.variance[PHI], 1e-300))
    return lean, np.maximum(moments.variance[F] - lean * lean, 1e-14 * moments.variance[F])


def nodes_for(cavity: Moments) -> tuple[int, int]:
    """The integrand is closer to a polynomial the narrower the cavity."""
    phi_sd, theta_sd = np.sqrt(cavity.variance[PHI:].max(axis=1))
    on_phi = (1, 7, 11)[np.searchsorted([0.0, 0.15], phi_sd)]
    on_theta = (1, 5, 7, 11, 17)[np.searchsorted([0.0, 0.08, 0.25, 0.6], theta_sd)]
    return on_phi, on_theta


def _place(count: int, centre: Array, scale: Array) -> tuple[Array, Array]:
    """Nodes at centre + scale * z, with log weights for a standard normal."""
    z, weights = hermite_rule(count)
    u = centre + scale * z[:, None]
    return u, (np.log(weights) + 0.5 * z * z)[:, None] + np.log(scale) - 0.5 * u * u


def _bounded(log_variance: Array) -> Array:
    return np.minimum(np.maximum(log_variance, -_LOG_LIMIT), _LOG_LIMIT)


def _store(whole: Tilted, rows: Rows, part: Tilted) -> None:
    whole.log_z[rows] = part.log_z
    whole.moments[rows] = part.moments
    whole.noise_slope[rows] = part.noise_slope
    whole.reweighted[rows] = part.reweighted
