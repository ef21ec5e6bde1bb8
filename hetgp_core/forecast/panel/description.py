"""What a model of series says of itself, and of the rows that it is asked about."""

from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Any, TypeVar

import numpy as np

from hetgp_core.forecast.components.kernel import MEMORIES
from hetgp_core.forecast.fit import DISTRUST
from hetgp_core.forecast.panel.panel import Collection, Key
from hetgp_core.forecast.posterior import Fitted
from hetgp_core.numerics.linalg import Array

_SHORT_ROWS = 10
_GROSS = 3.0  # standard deviations of the whole series: a spike this far out is named
_T = TypeVar("_T", bound=Hashable)


def describe(found: Collection) -> dict[str, Any]:
    """With several series: what is commonest among them, and the longest one's hyperparameters."""
    every = [found.series[key] for key in sorted(found.series)]
    structures = [fitted.structure for fitted in every]
    longest = max(every, key=lambda fitted: fitted.account.rows)
    bounds = [structure.scaling.bounds for structure in structures]
    widest = type(bounds[0])(min(b.low for b in bounds), max(b.high for b in bounds))
    return {
        "rows": len(found.rows),
        "noise": "varying"
        if any(structure.noise.varies for structure in structures)
        else "constant",
        "signal": "constant",
        "kernel": "structured",
        "ard": True,
        "input_scales": ["linear"] * len(found.layout.kinds),
        "terms": [],
        "inference": "ep",
        "hyperparameters": _hyperparameters(longest),
        "calibration": {
            "widening": float(np.exp(2.0 * longest.calibration.table[0, 0])),
            "tail_weight": float(longest.calibration.table[1, 0] ** 2),
        },
        "log_marginal_likelihood": sum(fitted.account.log_likelihood for fitted in every),
        "converged": all(fitted.account.converged for fitted in every),
        "warnings": _warnings(found),
        "candidates": [],
        "rank": longest.structure.kernel.size,
        "sampling": None,
        "transform": _commonest(structure.scaling.warp.name for structure in structures),
        "target_bounds": widest.describe(),
        "seasons": list(_commonest(tuple(seasons_of(fitted)) for fitted in every)),
        "step": found.step,
        "series": len(every),
    }


def seasons_of(fitted: Fitted) -> list[float]:
    """In the time's units."""
    step = fitted.structure.clock.step
    return [float(f"{period * step:.12g}") for period in fitted.structure.kernel.periods]


def _commonest(values: Iterable[_T]) -> _T:
    return Counter(values).most_common(1)[0][0]


def _hyperparameters(fitted: Fitted) -> dict[str, dict[str, Any]]:
    """Variances are of the transformed target, and lengths are in the time's units."""
    kernel, noise, step = (
        fitted.structure.kernel,
        fitted.structure.noise,
        fitted.structure.clock.step,
    )
    scale = fitted.structure.scaling.y_scale

    def term(variance: float, length: float) -> dict[str, Any]:
        return {
            "variance": min(float(variance) * scale * scale, 1e307),
            "lengthscale": [float(length * step)],
        }

    log_white = float(np.log(kernel.white) + 2.0 * np.log(scale) + noise.weights[0])
    described = {
        "function": term(
            kernel.variance.sum() + sum(w.variance.sum() for w in kernel.waves),
            kernel.length[kernel.variance.argmax()],
        ),
        "log_noise": {
            "mean": log_white,
            "variance": noise.variance,
            "lengthscale": [noise.length * step],
        },
    }
    for name, variance, length in zip(MEMORIES, kernel.variance, kernel.length, strict=True):
        described[name] = term(variance, length)
    for index, waves in enumerate(kernel.waves):
        name = f"season_{kernel.periods.index(waves.period) + 1}{'_wobble' * (index % 2)}"
        described[name] = term(waves.variance.sum(), waves.length) | {"period": waves.period * step}
    return described


def _warnings(found: Collection) -> list[str]:
    told: dict[str, list[Key]] = {}
    for key in sorted(found.series):
        account = found.series[key].account
        if account.simple:
            text = f"got a simple answer, its mean with a wide band, because {account.simple}."
            told.setdefault(text, []).append(key)
        elif account.rows < _SHORT_ROWS:
            text = f"had fewer than {_SHORT_ROWS} rows. Take the forecast and its band as a guide."
            told.setdefault(text, []).append(key)
    warnings = [f"{found.layout.name(keys)} {text}" for text, keys in told.items()]
    if not found.layout.by and found.sites[1].any():
        spikes = (found.sites[1] > DISTRUST * _GROSS**2) & (found.rows.sides() == 0)
        if spikes.any():
            warnings.append(
                f"Taken as spikes, which do not move the forecast: {found.rows.name(spikes)}."
            )
    return warnings


def assumptions(found: Collection, x: Array, unseen: int, far: int) -> tuple[str, ...]:
    """`unseen` counts the rows of series never seen, and `far` those far from their history."""
    names, warnings = found.rows.input_names, []
    lacking = np.isnan(x[:, found.layout.regressors])
    if lacking.any():
        listed = ", ".join(names[c] for c in np.array(found.layout.regressors)[lacking.any(axis=0)])
        warnings.append(
            f"{lacking.any(axis=1).sum()} of {len(x)} rows lack a value of {listed}. Each was "
            "assumed to be as it usually was in the latest rows, and the band is wider for it."
        )
    if unseen:
        warnings.append(
            f"{unseen} of {len(x)} rows belong to a series that the fit never saw. They get the "
            "spread of all the series together."
        )
    if far:
        warnings.append(
            f"Extrapolation: {far} of {len(x)} rows lie farther from the history than it is long. "
            "No backtest can check the forecast there."
        )
    return tuple(warnings)
