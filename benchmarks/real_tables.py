"""Default fits of some 250 small real tables, beside other tools on the same splits.

    python -m benchmarks.real_tables [development | held-out] [--peers ...]

Try changes to the defaults on the development half only, so that the other stays a fair test.
"""

import argparse
import tempfile
import warnings
from contextlib import redirect_stdout
from functools import partial
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from scipy.stats import norm
from threadpoolctl import threadpool_limits

import hetgp
import hetgp_core
from benchmarks import peers, rtables

LEVELS = np.array([0.5, 0.95, 0.99])
PEERS = {
    "scikit-learn": peers.predict_sklearn,
    "NGBoost": peers.predict_ngboost,
    "hetGPy": peers.predict_hetgpy,
}
CORE = "hetgp_core"  # the default for arrays, with no transform, bound or terms
FAR_BEHIND = 0.5  # nats a row, from which a table is named
HETGPY_ROWS = 300  # beyond, each of its fits takes minutes


def of_hetgp(task):
    """Each test row's log density and p-value, the rows that lie on no bound, and the model."""
    with tempfile.TemporaryDirectory() as folder:
        training, test = Path(folder) / "training.csv", Path(folder) / "test.csv"
        training.write_text(task.training)
        test.write_text(task.test)
        model = hetgp.fit(training, task.target, progress=False)
        scores = model.score(test)
    ends = [end for end in model.describe()["target_bounds"] or () if end is not None]
    found = np.array([scores["log_density"], scores["p_value"]])
    return found, ~np.isin(task.y_test, ends), model


def of_core(task):
    prediction = hetgp_core.fit(task.x, task.y).predict(task.x_test)
    return np.array([prediction.log_density(task.y_test), prediction.p_value(task.y_test)])


def of_peer(name, task):
    """NaN where it fails. Constant columns, which would trip its scaling, are taken out."""
    if name == CORE:
        return of_core(task)
    varying = np.ptp(task.x, axis=0) > 0
    try:
        with redirect_stdout(None):
            mean, sd = PEERS[name](task.x[:, varying], task.y, task.x_test[:, varying])
            z = (task.y_test - mean) / sd
            return np.array([norm.logpdf(z) - np.log(sd), 2 * norm.sf(np.abs(z))])
    except Exception:
        return np.full((2, len(task.y_test)), np.nan)


def measure(names, task):
    """On a bound ours is a chance and not a density, so those rows count for coverage alone."""

    def summary(found):
        return np.append(found[0, free].mean(), (found[1, :, None] > 1 - LEVELS).mean(axis=0))

    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        try:
            ours, free, model = of_hetgp(task)
        except hetgp_core.InputError as error:
            print(f"{task.name} was refused: {error}", flush=True)
            return None
        theirs = {
            name: summary(of_peer(name, task))
            for name in names
            if name != "hetGPy" or len(task.y) <= HETGPY_ROWS
        }
    for name, other in theirs.items():
        if (lead := summary(ours)[0] - other[0]) < -FAR_BEHIND:
            print(
                f"{task.name} ({model.describe()['kind']}): {-lead:.2f} behind {name}", flush=True
            )
    troubled = model.core.fell_back or not model.core.converged
    return summary(ours), theirs, troubled, model.describe()["kind"] == "series"


def covers(scores):
    return ", ".join(f"{share:.1%}" for share in scores[:, 1:].mean(axis=0))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("half", nargs="?", choices=rtables.HALVES, default="development")
    parser.add_argument("--peers", nargs="+", choices=[CORE, *PEERS], default=[CORE, *PEERS])
    asked = parser.parse_args()
    with Pool() as pool:
        tasks = list(rtables.tasks(asked.half, pool.map))
        results = pool.map(partial(measure, asked.peers), tasks, chunksize=1)
    results = [result for result in results if result]
    rows = [len(task.y) for task in tasks]
    print(f"{len(tasks)} tables, with a median of {np.median(rows):.0f} training rows")
    print(f"hetgp: bands of {LEVELS} cover {covers(np.array([r[0] for r in results]))}")
    print(f"  fell back or did not converge on {sum(r[2] for r in results)}")
    print(f"  took {sum(r[3] for r in results)} for series")
    for name in asked.peers:
        pairs = np.array([(ours, theirs[name]) for ours, theirs, *_ in results if name in theirs])
        ours, theirs = pairs[np.isfinite(pairs[:, 1, 0])].swapaxes(0, 1)
        lead = ours[:, 0] - theirs[:, 0]
        print(
            f"{name}: {len(pairs)} tables, failed on {len(pairs) - len(lead)}, "
            f"covers {covers(theirs)}\n"
            f"  our lead in log density: median {np.median(lead):.3f}, ahead on "
            f"{np.mean(lead > 0):.0%}; by over 0.1 ahead on {np.sum(lead > 0.1)}, "
            f"behind on {np.sum(lead < -0.1)}"
        )


if __name__ == "__main__":
    main()
