"""Fit times beside hetGPy, and prediction time beside scikit-learn, on one BLAS thread.

    python -m benchmarks.speed [UCI_FOLDER]

With the folder, yacht and energy (their first splits) join the three one-input sets.
"""

import sys
from functools import partial

import numpy as np
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

import hetgp_core
from benchmarks import peers, uci
from benchmarks.paper.datasets import SIMULATED_1, SIMULATED_2, motorcycle
from benchmarks.scale import smooth_table

EP_N = {"noise": "varying", "signal": "constant", "kernel": "matern52"}


def fits(tables):
    print("| Set | hetGPy | EP(n) | Times faster | Default | Times faster |")
    print("|---|---|---|---|---|---|")
    ratios = []
    for name, (x, y) in tables.items():
        repeats = 5 if len(y) <= 200 else 1
        theirs, ep_n, default = (
            peers.timed(partial(fit, x, y), repeats)[0]
            for fit in (peers.fit_hetgpy, partial(hetgp_core.fit, **EP_N), hetgp_core.fit)
        )
        ratios.append((theirs / ep_n, theirs / default))
        cells = f"{ep_n:.3f} s | {theirs / ep_n:.1f} | {default:.3f} s | {theirs / default:.1f}"
        print(f"| {name} | {theirs:.2f} s | {cells} |", flush=True)
    print("| Geometric mean | | | {:.1f} | | {:.1f} |".format(*gmean(ratios)))


def predictions():
    x, y = smooth_table(2000)
    new = np.linspace(0, 1, 10_000)
    peer, scaled = peers.fit_sklearn(x, y), ((new - x.mean()) / x.std())[:, None]
    theirs = peers.timed(lambda: peer.predict(scaled, return_std=True), 3)[0]
    for options in ({}, {"noise": "varying", "signal": "varying"}):
        model = hetgp_core.fit(x, y, **options)

        def both_intervals(model=model):
            prediction = model.predict(new)
            return prediction.interval(), prediction.latent_interval()

        ours = peers.timed(both_intervals, 3)[0]
        print(f"10,000 predictions from {model}:")
        print(f"  {ours:.3f} s, {theirs / ours:.1f} times faster than scikit-learn")


def main():
    tables = {
        "Motorcycle": motorcycle(),
        "Simulated 1": SIMULATED_1.draw(0),
        "Simulated 2": SIMULATED_2.draw(0),
    }
    for folder in sys.argv[1:2]:
        tables |= {name: uci.split(folder, name, 0)[:2] for name in ("yacht", "energy")}
    fits(tables)
    predictions()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
