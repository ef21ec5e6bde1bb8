"""What the fork server imports, so that each fit's process starts warm."""

import gc
import sys
from contextlib import suppress

import numpy as np
from threadpoolctl import threadpool_limits

from app.jobs import child, review_tasks, shard_tasks  # noqa: F401
from app.jobs.tasks import Task
from app.monitors import refit_task  # noqa: F401
from hetgp.plans import Plan


def _rehearse() -> None:
    """A process's first fit pays for lazy imports and quadrature rules. Pay once, here.

    It reads no table: the threads that Polars would start do not survive a fork.
    """
    x = np.linspace(0, 1, 40)
    y = np.sin(6 * x) + x * np.random.default_rng(0).standard_normal(len(x))
    options = {"noise": "varying", "signal": "constant", "kernel": "squared_exponential"}
    with threadpool_limits(limits=1), suppress(Exception):
        Task(Plan(x[:, None], y, options, {})).run(lambda _fraction, _stage: None)


if sys.platform == "linux":  # macOS's BLAS does not survive a fork once it has been used
    _rehearse()
gc.freeze()  # a child's collections would otherwise copy every page that they walk
