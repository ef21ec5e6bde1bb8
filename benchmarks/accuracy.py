"""Mean test log density of default fits on the UCI sets, on one BLAS thread.

    python -m benchmarks.accuracy FOLDER [SET ...] [--peers]

`--peers` also times, in the same run, scikit-learn on concrete and GPyTorch on power and kin8nm.
"""

import argparse
import warnings
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import hetgp
from benchmarks import peers, uci

SPLITS = {"yacht": 5, "energy": 5, "concrete": 5, "power": 1, "kin8nm": 1, "protein": 1}


def measure(x, y, x_test, y_test):
    seconds, model = peers.timed(lambda: hetgp.fit(uci.columns(x, y), progress=False))
    scores = model.score(uci.columns(x_test, y_test), level=0.95)
    covered, density = 1 - np.mean(scores["anomaly"]), np.mean(scores["log_density"])
    model = model.core
    print(f"  {density:.3f} in {seconds:.1f} s: {model}", *model.warnings, sep="\n    ", flush=True)
    return density, covered, seconds


def beside_peer(name, splits, seconds):
    if name == "concrete":
        theirs = np.mean([peers.timed(partial(peers.fit_sklearn, *s[:2]))[0] for s in splits])
        print(f"  scikit-learn {theirs:.1f} s; our time is {seconds / theirs:.2f} of it")
    elif name in ("power", "kin8nm"):
        theirs, density = peers.timed(lambda: peers.score_gpytorch(*splits[0]))
        print(f"  GPyTorch {density:.3f}, {theirs:.1f} s; our time is {seconds / theirs:.2f} of it")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("sets", nargs="*", metavar="SET", help=", ".join(SPLITS))
    parser.add_argument("--peers", action="store_true")
    arguments = parser.parse_args()
    for name in arguments.sets or SPLITS:
        splits = [uci.split(arguments.folder, name, index) for index in range(SPLITS[name])]
        density, covered, seconds = np.mean([measure(*split) for split in splits], axis=0)
        print(f"{name}: {density:.3f}, 95% intervals cover {covered:.1%}, {seconds:.1f} s a fit")
        if arguments.peers:
            beside_peer(name, splits, seconds)


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main()
