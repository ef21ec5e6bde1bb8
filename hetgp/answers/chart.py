"""All that one chart needs: nested bands along an input, and the training rows, thinned."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hetgp.answers import support, sweep
from hetgp.answers.flat import Floats
from hetgp.tables import Encoding
from hetgp_core import Model, Prediction

MAX_DRAWN_ROWS = 2000
_MOST_CATEGORIES = 40
_INNER_LEVELS = (0.8, 0.5)


def chart(
    core: Model, encoding: Encoding, line: sweep.Sweep, asked: sweep.SweepQuery
) -> dict[str, Any]:
    line = _with_common_levels(core, line)
    prediction = core.predict(line.x, asked.known_noise_sd)
    has_others = len(encoding.features) > 1 and encoding.time is None
    return {
        "target": encoding.target,
        "unit": _unit(encoding),
        "along": line.axis.name,
        "inputs": inputs(core, encoding, line.x[0]),
        "x": line.values(),
        "mean": prediction.mean,
        "median": prediction.median,
        "bands": nested_bands(prediction, asked.level),
        "latent": prediction.latent_interval(asked.level),
        "noise": {"sd": prediction.noise_sd, "ends": prediction.noise_sd_interval(asked.level)},
        "signal": {"sd": prediction.signal_sd, "ends": prediction.signal_sd_interval(asked.level)},
        "far": support.is_far(core, encoding, line.x) if has_others else None,
        "rows": _rows(core, encoding, line, prediction if has_others else None),
        "warnings": prediction.warnings,
    }


def _unit(encoding: Encoding) -> str | None:
    """What the curve's values are: a chance, a rate, or the target itself."""
    if encoding.classes:
        return f"chance of {encoding.classes[1]}"
    if exposure := encoding.sizes.get("exposure"):
        return f"{encoding.target_unit or ''} per unit of {exposure.name}".lstrip()
    return encoding.target_unit


def nested_bands(prediction: Prediction, outer: float) -> list[dict[str, Any]]:
    levels = [outer, *(level for level in _INNER_LEVELS if level < outer)]
    return [{"level": level, "ends": prediction.interval(level)} for level in levels]


def drawn_rows(rows: NDArray[np.intp]) -> NDArray[np.intp]:
    """At random, so that the share of dots outside a band stays what it is in the data."""
    if len(rows) <= MAX_DRAWN_ROWS:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, MAX_DRAWN_ROWS, replace=False))


def inputs(core: Model, encoding: Encoding, held: Floats | None = None) -> list[dict[str, Any]]:
    extent = sweep.extent_of(core, encoding)
    landmarks = np.array(
        [extent.low, extent.high, extent.typical, extent.typical if held is None else held]
    )
    return [
        {
            "name": feature.name,
            "type": feature.type,
            "categories": feature.categories,
            "unit": feature.unit,
            "timezone": feature.spelling.timezone or "UTC",
        }
        | dict(zip(("low", "high", "typical", "held"), feature.decode(landmarks), strict=True))
        for feature in encoding.features
    ]


def _with_common_levels(core: Model, line: sweep.Sweep) -> sweep.Sweep:
    if not line.axis.coded or len(line.x) <= _MOST_CATEGORIES:
        return line
    codes = core.x[:, line.axis.columns[0]]
    counts = np.bincount(codes[codes >= 0].astype(np.intp), minlength=len(line.x))
    return replace(line, x=line.x[np.sort(np.argsort(-counts, kind="stable")[:_MOST_CATEGORIES])])


def _rows(
    core: Model, encoding: Encoding, line: sweep.Sweep, curve: Prediction | None
) -> dict[str, Any]:
    """`curve` is the prediction along `line`, if the rows may be adjusted to it."""
    shown = sweep.of_its_series(core, encoding, line)
    if line.axis.is_continuous:
        column = line.axis.columns[0]
        margin = 1e-3 if line.axis.type == "timestamp" else 0  # a sweep's times are rounded
        first, last = line.x[0, column] - margin, line.x[-1, column] + margin
        values = core.x[:, column]
        shown &= (first <= values) & (values <= last)
    elif line.axis.coded:
        shown &= np.isin(core.x[:, line.axis.columns[0]], line.x[:, line.axis.columns[0]])
    drawn, adjusted = drawn_rows(in_view := np.flatnonzero(shown)), None
    if curve is not None and len(drawn) and core.describe().get("likelihood") != "binary":
        adjusted = _adjusted(core, drawn, line, curve)
    return {
        "total": len(in_view),
        "numbers": core.row_numbers[drawn],
        "x": line.axis.decode(core.x[drawn]),
        "y": core.observations[drawn].as_rates().y,
        "adjusted": adjusted,
    }


def _adjusted(core: Model, rows: NDArray[np.intp], line: sweep.Sweep, curve: Prediction) -> Floats:
    """Each row moved to the held values, as many noise sds from the median as it was before."""
    x, axis, own = core.x[rows], list(line.axis.columns), core.observations[rows]
    before = core.predict(x, own.known_noise_sd, exposure=own.exposure, weights=own.weight)
    others = np.delete(line.x, axis, axis=1)
    if (others == others[0]).all():
        moved = np.tile(line.x[0], (len(rows), 1))
        moved[:, axis] = x[:, axis]
        after = core.predict(moved, own.known_noise_sd)
        median, noise_sd = after.median, after.noise_sd
    else:  # some are unknown, which makes a prediction dear, or they follow the axis
        median, noise_sd = (_at_rows(line, x, each) for each in (curve.median, curve.noise_sd))
    with np.errstate(all="ignore"):  # what is not finite is not drawn
        return median + (core.y[rows] - before.median) * (noise_sd / before.noise_sd)


def _at_rows(line: sweep.Sweep, x: Floats, values: Floats) -> Floats:
    """The line's `values`, read off where the rows lie on its axis."""
    axis = list(line.axis.columns)
    if line.axis.is_continuous:
        return np.asarray(np.interp(x[:, axis[0]], line.x[:, axis[0]], values))
    return np.asarray(values[(x[:, None, axis] == line.x[:, axis]).all(axis=2).argmax(axis=1)])
