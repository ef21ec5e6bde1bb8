"""Draws that are joint across time and series.

Series share the paths of their factors, and a part of their own errors. The random numbers of each
shared part are seeded by its name and the time, and those of a series by its key. So a series draws
the same values in whichever shard it is, and beside whichever others.
"""

import itertools
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from hetgp_core.data.observations import Observations
from hetgp_core.forecast.panel.panel import Asked, Panel
from hetgp_core.forecast.panel.prediction import marginals
from hetgp_core.forecast.paths import draw_function, draw_observations, path_scores
from hetgp_core.likelihoods.response import FamilyResponse
from hetgp_core.numerics.linalg import Array, Indices

_SERIES, _FACTOR, _ERRORS = range(3)  # the kinds of seed
_CACHED_BYTES = 200_000_000


def sample(
    panel: Panel, x: Array, draws: int, random: np.random.Generator, new: Observations | None
) -> Iterator[tuple[Indices, Array]]:
    """Each series' rows, with (rows, draws) of the `new` observations or else of the function."""
    common = _CommonDraws(panel, draws, int(random.integers(2**62)))
    order = np.argsort(panel.roles.times(x), kind="stable")
    for asked in panel.asked(x[order]):
        rows = order[asked.rows]
        yield rows, _of_series(panel, asked, common, None if new is None else new[rows])


def _of_series(
    panel: Panel, asked: Asked, common: "_CommonDraws", new: Observations | None
) -> Array:
    random, streams = common.generator(_SERIES, *asked.key), itertools.count()
    shares = panel.shared.error_shares(asked.key) if panel.shared else []

    def normal() -> Array:
        numbers, stream = random.standard_normal((len(asked.time), common.draws)), next(streams)
        numbers *= np.sqrt(max(1.0 - sum(share for _, share in shares), 0.0))
        for group, share in shares:
            numbers += np.sqrt(share) * common.errors((*group, stream), asked.time)
        return numbers

    noise, posterior, past = normal(), asked.posterior, partial(panel.history, asked.key)
    scores = path_scores(posterior, panel.settings.calendar, asked.covariates, past, normal, random)
    predictive, by_factor = marginals(panel, asked)
    if by_factor:
        parts = np.array(list(by_factor.values())) / np.sqrt(predictive.latent)
        scores *= np.sqrt(np.maximum(1.0 - np.square(parts).sum(axis=0), 0.0))[:, None]
        for place, part in zip(by_factor, parts, strict=True):
            scores += part[:, None] * common.factor(place, asked.time)
    observed = panel.exposed(asked.key, asked.time, asked.x, new or Observations.of(len(scores)))
    response = posterior.response(predictive, observed)
    if new is None:
        return response.function(draw_function(predictive, scores, random))
    if isinstance(response, FamilyResponse):
        return response.observation(
            draw_observations(predictive, scores, noise, None, random).T, random
        ).T
    return response.restore(
        draw_observations(predictive, scores, noise, response.known_noise, random).T
    ).T


class _CommonDraws:
    def __init__(self, panel: Panel, draws: int, seed: int) -> None:
        self.draws, self._panel, self._seed = draws, panel, seed
        self._cache: dict[tuple[tuple[int, ...], bytes], Array] = {}

    def generator(self, *name: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, len(name), *(part % 2**64 for part in name)])

    def errors(self, name: tuple[int, ...], time: Array) -> Array:
        name = _ERRORS, *name
        return self._cached(name, time, partial(self._normal, name))

    def factor(self, place: int, time: Array) -> Array:
        """(rows, draws) of its error over its sd."""
        assert self._panel.shared is not None
        factor, calendar = self._panel.shared.factors[place], self._panel.settings.calendar

        def scores(times: Array) -> Array:
            streams = (
                self._normal((_FACTOR, place, stream), times) for stream in itertools.count()
            )
            _, latent, noise = factor.predictive(calendar, times).moments()
            share, white = (latent / (latent + noise))[:, None], next(streams)
            at, random = factor.covariates(calendar, times), self.generator(_FACTOR, place)
            path = path_scores(
                factor.posterior, calendar, at, factor.history, partial(next, streams), random
            )
            return np.asarray(np.sqrt(share) * path + np.sqrt(1.0 - share) * white)

        return self._cached((_FACTOR, place), np.maximum(time, factor.time[-1]), scores)

    def _normal(self, name: tuple[int, ...], times: Array) -> Array:
        each = (self.generator(*name, bits) for bits in times.view(np.int64).tolist())
        return np.array([random.standard_normal(self.draws) for random in each])

    def _cached(
        self, name: tuple[int, ...], time: Array, at_distinct: Callable[[Array], Array]
    ) -> Array:
        if (key := (name, time.tobytes())) not in self._cache:
            if sum(own.nbytes for own in self._cache.values()) > _CACHED_BYTES:
                self._cache.clear()
            times, which = np.unique(time, return_inverse=True)
            self._cache[key] = at_distinct(times)[which]
        return self._cache[key]
