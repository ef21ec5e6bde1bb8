"""Which likelihoods are worth a fit, by a pilot fit; and how a count's is set against a density."""

import numpy as np

from hetgp_core.data.observations import Observations
from hetgp_core.data.rows import TrainingRows
from hetgp_core.data.scaling import Averaging, Scaling
from hetgp_core.likelihoods.base import Likelihood
from hetgp_core.likelihoods.binary import Probit
from hetgp_core.likelihoods.count import Poisson
from hetgp_core.likelihoods.family import Family
from hetgp_core.likelihoods.tweedie import Tweedie
from hetgp_core.numerics.linalg import Array
from hetgp_core.regression.fitting.pilot import PilotFit
from hetgp_core.regression.predictive.calibration import CalibratedPredictive, Calibration
from hetgp_core.regression.table_options import TableOptions
from hetgp_core.sites import Moments

# The variance of counts over their mean. Outside this range a Poisson's part in it is too much,
# or too little to matter.
_DISPERSIONS = (0.6, 50.0)
_FLOORS = np.array([0.0, 0.01, 0.03, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0])
_FLOOR_MARGIN = 2.0  # nats


def candidate_families(
    rows: TrainingRows, table: TableOptions, sampled: Observations, pilot: PilotFit | None
) -> list[Family | None]:
    """None stands for the Gaussian. `pilot` is of the `sampled` rows."""
    asked, observed = table.likelihood, rows.observed
    if table.is_binary(rows):
        return [Probit()]
    if asked == Poisson.name:
        return [Poisson()]
    if asked == "gaussian" or rows.y.min() < 0:
        return [None]
    may_count = asked == "auto" and not Poisson().refusal(observed)[0].any()
    may_tweedie = asked == Tweedie.name or (observed.has_sizes and pilot is not None)
    if not (may_tweedie or (may_count and (pilot or observed.has_sizes))):
        return [None]
    rates = _pilot_rates(sampled, pilot)
    if may_count and _DISPERSIONS[0] < _dispersion(sampled, rates) < _DISPERSIONS[1]:
        return [Poisson()] if observed.has_sizes else [Poisson(), None]
    if not may_tweedie:
        return [None]
    # A chance of zero cannot be set against a density, and the Gaussian has none to give.
    has_zeros = bool((rows.y == 0).any())
    tweedie = Tweedie.fitted_to(sampled, rates, has_zeros=has_zeros)
    return [tweedie] if has_zeros or asked == Tweedie.name else [tweedie, None]


def candidate_averagings(sampled: Observations, pilot: PilotFit | None) -> list[Averaging]:
    """Noise that all averages out; and noise with a floor, if the pilot's misses show one."""
    plain = Averaging(float(np.exp(np.log(sampled.sizes).mean())))
    if pilot is None:
        return [plain]
    rates = sampled.as_rates().y
    squares = np.square((rates - pilot.left_out(rates)) / np.ptp(rates))
    factors = np.array([Averaging(plain.unit, floor).noise_factor(sampled) for floor in _FLOORS])
    levels = (squares / factors).mean(axis=1) + 1e-24
    scores = -0.5 * (len(rates) * np.log(levels) + np.log(factors).sum(axis=1))
    if scores.max() < scores[0] + _FLOOR_MARGIN:
        return [plain]
    return [plain, Averaging(plain.unit, float(_FLOORS[scores.argmax()]))]


def log_chances(scaling: Scaling, likelihood: Likelihood, cavities: Moments) -> Array:
    """That a Gaussian model's prediction of each row, from the others, rounds to its count."""
    counts, tails = (
        np.round(scaling.restore_target(likelihood.y)),
        Calibration.of(0.0, likelihood, cavities),
    )
    low = np.where(counts <= scaling.bounds.low, -np.inf, scaling.target(counts - 0.5))
    high = np.where(counts >= scaling.bounds.high, np.inf, scaling.target(counts + 0.5))
    chances = np.empty(len(counts))
    for rows, mixture in CalibratedPredictive(cavities, 1.0, tails).mixtures(
        likelihood.known_noise
    ):
        chances[rows] = mixture.cdf(high[rows]) - mixture.cdf(low[rows])
    return np.log(np.maximum(chances, 1e-15))


def _pilot_rates(sampled: Observations, pilot: PilotFit | None) -> Array:
    """Each row's from the others: above zero, and on whichever scale predicts them best."""
    rates, sizes = sampled.as_rates().y, sampled.sizes
    level = float(np.average(rates, weights=sizes)) or 1.0
    guesses = [np.ones(len(rates))]
    if pilot is not None:
        unit = rates / level
        logs = np.log(unit + 0.1 * (unit.min() == 0))
        guesses += [
            np.maximum(pilot.left_out(unit), 0.1),
            np.square(np.maximum(pilot.left_out(np.sqrt(unit)), 0.1)),
            np.exp(np.clip(pilot.left_out(logs), logs.min(), logs.max())),
        ]
    scaled = [level * guess / np.average(guess, weights=sizes) for guess in guesses]
    return max(scaled, key=lambda own: float(sizes @ (rates * np.log(own / level))))


def _dispersion(sampled: Observations, rates: Array) -> float:
    misses = sampled.sizes * (sampled.as_rates().y - rates)
    return float(misses @ misses / (sampled.sizes @ rates))
