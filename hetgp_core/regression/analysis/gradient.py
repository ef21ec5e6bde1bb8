"""The slope of the predictive mean along each input."""

import numpy as np

from hetgp_core.numerics.linalg import Array, row_blocks, row_dots
from hetgp_core.regression.analysis.joint import components
from hetgp_core.regression.ep.latents import Latents
from hetgp_core.regression.gp.conditioned import Conditioned
from hetgp_core.regression.result import FitResult

_STEP = 1e-4  # of an input's length-scale, or of its standard deviation if that is less


def mean_gradient(fitted: FitResult, x: Array) -> Array:
    """(rows, inputs), in the user's units."""
    scaling, (parts, count) = fitted.scaling, components(fitted)
    if scaling.table or not scaling.is_linear:
        return _by_differences(fitted, x)
    x, total = scaling.inputs(x), np.zeros(x.shape)
    for latents in parts:
        for rows in row_blocks(len(x), len(latents.function.centres)):
            total[rows] += _gradient(latents, x[rows])
    with np.errstate(over="ignore"):
        return np.clip(total * (scaling.y_scale / count) / scaling.x_scale, -1e307, 1e307)


def _by_differences(fitted: FitResult, x: Array) -> Array:
    """Under a transform or a bound the mean depends on every variance, and has no closed form.

    The slope is zero along a category, and NaN along an input that is missing.
    """
    scaling, result = fitted.scaling, np.zeros(x.shape)
    lengths = np.minimum(fitted.latents.function.kernel.lengthscale, 1.0) * scaling.x_scale
    for column in (
        np.flatnonzero(scaling.table.levels == 0) if scaling.table else range(len(lengths))
    ):
        values = np.nan_to_num(x[:, column])
        step = (
            _STEP
            * lengths[column]
            / (scaling.table.warps[column].slope(values) if scaling.table else 1.0)
        )
        step = np.maximum(step, 8.0 * np.spacing(np.abs(values)))
        ends, means = (values - step, values + step), []
        for end in ends:
            moved = x.copy()
            moved[:, column] = end
            means.append(fitted.response(fitted.predictive(moved, between_rows=True)).mean())
        result[:, column] = (means[1] - means[0]) / (ends[1] - ends[0])
    return np.where(np.isnan(x), np.nan, result)


def _gradient(latents: Latents, x: Array) -> Array:
    """E[g] = exp(mp / 2 + vp / 8) (mf + k / 2), differentiated back to each kernel row."""
    f, phi = latents.function, latents.log_signal
    if not len(phi.centres):
        return _through_kernel(f, x, f.weights)
    coupled = f.spread[:, f.spread.shape[1] - phi.spread.shape[1] :]
    k_f, k_phi = f.kernel(x, f.centres), phi.kernel(x, phi.centres)
    of_f, of_phi, explained = k_f @ coupled, k_phi @ phi.spread, k_phi @ phi.explained
    unexplained = phi.kernel.variance - row_dots(explained, explained) - phi.slack
    variance = np.maximum(unexplained, 0.0) + row_dots(of_phi, of_phi)
    gain = np.exp(np.minimum(0.5 * k_phi @ phi.weights + 0.125 * variance, 300.0))
    centre = k_f @ f.weights + 0.5 * row_dots(of_f, of_phi)

    explained[unexplained <= 0] = 0.0
    by_log_gain = 0.5 * phi.weights + 0.25 * (of_phi @ phi.spread.T - explained @ phi.explained.T)
    slope = _through_kernel(f, x, f.weights + 0.5 * of_phi @ coupled.T)
    slope += _through_kernel(phi, x, centre[:, None] * by_log_gain + 0.5 * of_f @ phi.spread.T)
    result: Array = gain[:, None] * slope
    return result


def _through_kernel(conditioned: Conditioned, x: Array, weights: Array) -> Array:
    """The gradient of (weights * kernel(x, centres)).sum(axis=1), with the weights held."""
    kernel = conditioned.kernel
    slope = kernel.slope(x, conditioned.centres)
    slope[slope < 1e-60 * kernel.variance] = 0.0  # the kernel's floor, times a huge distance
    slope *= weights
    result: Array = (
        slope @ conditioned.centres - x * slope.sum(axis=1)[:, None]
    ) / kernel.lengthscale**2
    return result
