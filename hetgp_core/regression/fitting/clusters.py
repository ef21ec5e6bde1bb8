"""Notice rows that come in clusters, such as the years of one county, when no groups were named.

A flexible model can then learn each cluster by heart, and leaving out one row does not show it.
Leaving out whole clusters does. They are the components of the graph of mutual nearest neighbours.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from hetgp_core.numerics.linalg import Array, Indices
from hetgp_core.progress import Progress
from hetgp_core.regression.ep.algorithm import Approximation
from hetgp_core.regression.fitting.budget import sample
from hetgp_core.regression.fitting.held_out import without_own_group
from hetgp_core.regression.fitting.problem import Problem, likelihood_of
from hetgp_core.regression.result import FitResult
from hetgp_core.sites import F, Moments

_CLUSTERED = "The rows look clustered"

_NEIGHBOURS, _MOST_POINTS = 5, 20_000
_FEWEST_CLUSTERS, _CLUSTER_ROWS = 10, 3
_LARGEST_SHARE = 0.3  # of the rows: a component this large is the bulk of a table, not a cluster
_FOLDS = 5
_WORSE, _LOST = 1.5, 0.1  # a factor on the squared error, and a share of the variance
_ID_LEVELS, _SAMPLE = 20, 1000  # a category with this many levels may name the clusters


def cluster_warnings(problem: Problem, state: Approximation, progress: Progress) -> tuple[str, ...]:
    """Of clusters that show only in the numbers."""
    if (columns := problem.columns) is None or len(columns.numbers) < 2:
        return ()
    y = problem.likelihood.as_gaussian().y
    variance, error = float(y.var()), _squared_error(y, state.cavity)
    if variance <= _WORSE * error:  # even predicting nothing would not be much worse
        return ()
    cluster = _components(problem.x[:, columns.numbers])
    sizes = np.bincount(cluster)
    if (sizes >= _CLUSTER_ROWS).sum() < _FEWEST_CLUSTERS or sizes.max() > _LARGEST_SHARE * len(y):
        return ()
    apart = _squared_error(y, without_own_group(state, cluster, progress, _FOLDS))
    return _finding("", variance, error, apart)


def cluster_findings(fitted: FitResult) -> tuple[str, ...]:
    """The fit's warning; or else what a category of many levels, or repeats, are seen to carry."""
    warned = tuple(w for w in fitted.report.warnings if w.startswith(_CLUSTERED))
    columns, used = fitted.hyperparameters.columns, np.flatnonzero(fitted.used)
    if warned or columns is None or fitted.group_cavities is not None:
        return warned
    rows = used[sample(len(used), _SAMPLE, 0)]
    y = likelihood_of(fitted.rows.observed[rows], fitted.scaling, fitted.family).as_gaussian().y
    variance, error = float(y.var()), _squared_error(y, fitted.cavities[rows])
    x, how = fitted.scaling.inputs(fitted.rows.x[rows]), ""
    new, widest = x.copy(), int(columns.levels.argmax())
    new[:, -1] = -1.0  # shares an error with no training row
    if _ID_LEVELS <= columns.levels[widest] <= len(used) / _CLUSTER_ROWS:
        new[:, widest], how = -1.0, f" by {fitted.rows.input_names[widest]}"
    lost = np.square(fitted.latents.means(x)[F] - fitted.latents.means(new)[F]).mean()
    return _finding(how, variance, error, error + float(lost))


def _finding(how: str, variance: float, error: float, apart: float) -> tuple[str, ...]:
    """From mean squares: of y, and of its errors with one row and a whole cluster held out."""
    if apart <= max(_WORSE * error, error + _LOST * variance):
        return ()
    return (
        f"{_CLUSTERED}{how}: the errors would be {np.sqrt(apart / max(error, 1e-6 * apart)):,.1f} "
        "times as large for a new cluster. The bands and checks are for more rows of the same "
        "clusters. To predict new ones, name their column as groups.",
    )


def _squared_error(y: Array, latent: Moments) -> float:
    return float(np.square(y - latent.linearised().mean[F]).mean())


def _components(x: Array) -> Indices:
    """On ranks, so that no skewed input hides the others. Repeats are one point."""
    points, place = np.unique(x, axis=0, return_inverse=True)
    count = len(points)
    if not _NEIGHBOURS < count <= _MOST_POINTS:
        return np.zeros(len(x), np.intp)
    ranks = np.column_stack([np.searchsorted(np.sort(own), own) for own in points.T])
    near = KDTree(ranks).query(ranks, _NEIGHBOURS + 1, eps=0.2)[1].ravel()
    edges = np.ones(len(near)), (np.repeat(np.arange(count), _NEIGHBOURS + 1), near)
    graph = csr_array(edges, shape=(count, count))
    return np.asarray(connected_components(graph * graph.T, directed=False)[1][place.ravel()])
