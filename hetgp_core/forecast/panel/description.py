"""What a model of series says of itself, and of the rows that it is asked about."""

from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Any, TypeVar

import numpy as np

from hetgp_core.forecast import legacy
from hetgp_core.forecast.components.trend import MATERN_NAMES
from hetgp_core.forecast.panel.future import stopped_warnings
from hetgp_core.forecast.panel.panel import Panel
from hetgp_core.forecast.panel.shared import ALL, Key
from hetgp_core.forecast.panel.stray_times import stray_note
from hetgp_core.forecast.posterior import FIT_FAILED, SeriesPosterior
from hetgp_core.numerics.linalg import Array

_SHORT_ROWS = 10
_GROSS = 3.0  # standard deviations of the whole series: a spike this far out is named
_YOUNG_STEPS, _SHARP = 24, 8.0  # a move this recent, of so many innovations' sds, is named
_T = TypeVar("_T", bound=Hashable)


def describe(panel: Panel) -> dict[str, Any]:
    """With several series: what is commonest among them, and the longest one's hyperparameters."""
    every = panel.fits
    priors = [posterior.prior for posterior in every]
    reports = [posterior.report for posterior in every]
    longest = max(every, key=lambda posterior: posterior.report.rows)
    bounds = [prior.scaling.bounds for prior in priors]
    widest = type(bounds[0])(min(b.low for b in bounds), max(b.high for b in bounds))
    return {
        "rows": len(panel.rows),
        "noise": "varying" if any(prior.noise.varies for prior in priors) else "constant",
        "signal": "varying" if any(prior.signal_varies for prior in priors) else "constant",
        "kernel": "structured",
        "ard": True,
        "input_scales": ["linear"] * len(panel.roles.kinds),
        "terms": [],
        "inference": "ep",
        "likelihood": _commonest("count" if prior.is_count else "gaussian" for prior in priors),
        "hyperparameters": _hyperparameters(longest),
        "calibration": {
            "widening": float(np.exp(2.0 * longest.calibration.table[0, 0])),
            "tail_weight": float(longest.calibration.table[1, 0] ** 2),
        },
        "log_marginal_likelihood": sum(posterior.report.log_likelihood for posterior in every),
        "converged": all(r.converged and r.naive_reason != FIT_FAILED for r in reports),
        "warnings": _warnings(panel),
        "candidates": [],
        "rank": longest.prior.state_slices[len(longest.prior.kernel.seasons)].stop,
        "sampling": None,
        "transform": _commonest(prior.scaling.warp.name for prior in priors),
        "target_bounds": widest.describe(),
        "seasons": _seasons(panel),
        "step": panel.step,
        "series": len(every),
    }


def seasons_of(posterior: SeriesPosterior) -> list[float]:
    """In the time's units."""
    step = posterior.prior.clock.step
    return [float(f"{period * step:.12g}") for period in posterior.prior.kernel.periods]


def _seasons(panel: Panel) -> list[float]:
    factors = panel.shared.factors if panel.shared else ()
    common = (
        period for one in factors if one.column == ALL for period in seasons_of(one.posterior)
    )
    return sorted({*common, *_commonest(tuple(seasons_of(one)) for one in panel.fits)})


def _commonest(values: Iterable[_T]) -> _T:
    return Counter(values).most_common(1)[0][0]


def _hyperparameters(posterior: SeriesPosterior) -> dict[str, dict[str, Any]]:
    """Variances are of the transformed target, and lengths are in the time's units."""
    kernel, noise, step = (
        posterior.prior.kernel,
        posterior.prior.noise,
        posterior.prior.clock.step,
    )
    scale = posterior.prior.scaling.y_scale

    def term(variance: float, length: float) -> dict[str, Any]:
        return {
            "variance": min(float(variance) * scale * scale, 1e307),
            "lengthscale": [float(length * step)],
        }

    log_white = float(np.log(kernel.white) + 2.0 * np.log(scale) + noise.weights[0])
    described = {
        "function": term(
            kernel.trend.variance.sum() + sum(w.variance.sum() for w in kernel.seasons),
            kernel.trend.length[kernel.trend.variance.argmax()],
        ),
        "log_noise": {
            "mean": log_white,
            "variance": noise.variance,
            "lengthscale": [noise.length * step],
        },
    }
    if posterior.report.naive_reason:  # a constant and noise, with no process of any length
        return described
    for name, variance, length in zip(
        MATERN_NAMES, kernel.trend.variance, kernel.trend.length, strict=True
    ):
        described[name] = term(variance, length)
    for index, season in enumerate(kernel.seasons):
        name = f"season_{kernel.periods.index(season.period) + 1}{'_wobble' * (index % 2)}"
        described[name] = term(season.variance.sum(), season.length) | {
            "period": season.period * step
        }
    return described


def _warnings(panel: Panel) -> list[str]:
    told: dict[str, list[Key]] = {}
    for key in sorted(panel.series):
        report = panel.series[key].report
        if report.naive_reason:
            text = f"got a simple answer, its mean with a wide band, because {report.naive_reason}."
            told.setdefault(text, []).append(key)
        elif report.is_young and panel.shared and panel.shared.siblings:
            least = panel.shared.siblings.young_rows
            text = f"had fewer than {least} rows, and took their pattern from the other series."
            told.setdefault(text, []).append(key)
        elif report.rows < _SHORT_ROWS:
            text = f"had fewer than {_SHORT_ROWS} rows. Take the forecast and its band as a guide."
            told.setdefault(text, []).append(key)
    warnings = [f"{panel.roles.name(keys)} {text}" for text, keys in told.items()]
    warnings += stopped_warnings(panel, panel.keys)
    if panel.set_aside is not None:
        warnings.append(stray_note(panel.set_aside, panel.rows.input_names[panel.roles.time]))
    warnings += panel.notes
    return warnings if panel.roles.by else warnings + _shocks(panel, panel.fits[0])


def _shocks(panel: Panel, posterior: SeriesPosterior) -> list[str]:
    """Of a lone series: its gross spikes, and a move of its level that the forecast now follows."""
    prior, warnings = posterior.prior, []
    if prior.is_count:  # its sites are no spikes
        return []
    limit = _GROSS**2 * (legacy.SPIKE_INFLATION if prior.innovation_variance is None else 1.0)
    limit = max(limit, _SHARP**2 * (prior.innovation_variance or 0.0))
    spikes = (panel.sites[1] > limit) & (panel.rows.observed.sides == 0)
    volatility, t = prior.volatility, prior.clock.steps(panel.rows.x[:, panel.roles.time])
    young = volatility.time >= posterior.last_state.time - _YOUNG_STEPS
    if (
        abs(move := float(volatility.size[young].sum()))
        > _SHARP * (prior.innovation_variance or 0.0) ** 0.5
    ):
        began = volatility.time[young][np.abs(volatility.size[young]).argmax()]
        spikes &= t <= began
        row = panel.rows.name(t == t[t > began].min())
        warnings.append(
            f"The level {'rose' if move > 0 else 'fell'} sharply at {row}, and the forecast "
            "follows it. If those rows are wrong, correct them."
        )
    if spikes.any():
        warnings.append(
            f"Taken as spikes, which do not move the forecast: {panel.rows.name(spikes)}."
        )
    return warnings


def assumptions(panel: Panel, x: Array, unseen: int, far: int) -> tuple[str, ...]:
    """`unseen` counts the rows of series never seen, and `far` those far from their history."""
    names, warnings = panel.rows.input_names, []
    lacking = np.isnan(panel.with_plan(x)[:, panel.roles.regressors])
    if lacking.any():
        listed = ", ".join(names[c] for c in np.array(panel.roles.regressors)[lacking.any(axis=0)])
        course = "go on from its latest values"
        if panel.settings.step is None:  # a model stored by a release
            course = "be as it usually was in the latest rows"
        warnings.append(
            f"{lacking.any(axis=1).sum()} of {len(x)} rows lack a value of {listed}. Each was "
            f"assumed to {course}, and the band is wider for it."
        )
    if unseen:
        answer = "the spread of all the series together"
        if panel.shared and panel.shared.siblings:
            answer = "the level and the pattern of its siblings, with a wide band"
        warnings.append(
            f"{unseen} of {len(x)} rows belong to a series that the fit never saw. "
            f"They get {answer}."
        )
    if far:
        warnings.append(
            f"Extrapolation: {far} of {len(x)} rows lie farther from the history than it is long. "
            "No backtest can check the forecast there."
        )
    return tuple(warnings)
