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
from hetgp_core.regression.fitting.held_out import without_own_group
from hetgp_core.regression.fitting.problem import Problem
from hetgp_core.sites import Moments

CLUSTERED = "The rows look clustered"

_NEIGHBOURS, _MOST_POINTS = 5, 20_000
_FEWEST_CLUSTERS, _CLUSTER_ROWS = 10, 3
_LARGEST_SHARE = 0.3  # of the rows: a component this large is the bulk of a table, not a cluster
_FOLDS = 5
_WORSE, _LOST = 1.5, 0.1  # a factor on the squared error, and a share of the variance
_ID_LEVELS = 20  # a category with this many may name the clusters


def cluster_warnings(
    problem: Problem, state: Approximation, names: tuple[str, ...], progress: Progress
) -> tuple[str, ...]:
    if (columns := problem.columns) is None or len(columns) < 2:
        return ()
    y = problem.likelihood.as_gaussian().y
    variance, error = float(y.var()), _squared_error(y, state.cavity)
    if variance <= _WORSE * error:  # even predicting nothing would not be much worse
        return ()
    widest = int(columns.levels.argmax())
    if _ID_LEVELS <= columns.levels[widest] <= len(y) / _CLUSTER_ROWS:
        cluster, example = problem.x[:, widest].astype(np.intp), f" by {names[widest]}"
    elif len(columns.numbers) > 1:
        cluster, example = _components(problem.x[:, columns.numbers]), ""
    else:
        return ()
    sizes = np.bincount(cluster[cluster >= 0])
    if (sizes >= _CLUSTER_ROWS).sum() < _FEWEST_CLUSTERS or sizes.max() > _LARGEST_SHARE * len(y):
        return ()
    apart = _squared_error(y, without_own_group(state, cluster, progress, _FOLDS))
    if apart < max(_WORSE * error, error + _LOST * variance):
        return ()
    return (
        f"{CLUSTERED}{example}: with whole clusters held out, the errors are "
        f"{np.sqrt(apart / max(error, 1e-12 * apart)):,.1f} times as large. The bands and checks "
        "are for more rows of the same clusters. To predict new ones, name their column as groups.",
    )


def _squared_error(y: Array, latent: Moments) -> float:
    return float(np.square(y - latent.linearised().mean[0]).mean())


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
