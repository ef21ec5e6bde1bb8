"""Time and peak memory of default fits of one smooth input, each in a process of its own.

python -m benchmarks.scale
"""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

import hetgp
from benchmarks.peers import timed

CASES = [(1000, None), (10_000, None), (100_000, None), (1_000_000, None), (1_000_000, 100)]


def smooth_table(rows, sites=None):
    random = np.random.default_rng(0)
    x = random.random(rows) if sites is None else random.integers(sites, size=rows) / sites
    return x, np.sin(6 * x) + (0.05 + 0.5 * x) * random.standard_normal(rows)


def measure(rows, sites):
    x, y = smooth_table(rows, sites)
    with threadpool_limits(1):
        seconds = timed(lambda: hetgp.fit({"x": x, "y": y}, time="none", progress=False))[0]
    unit = 1 if sys.platform == "darwin" else 1024
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def main():
    print(
        "| Rows | Distinct x | Time | Against the row above | Peak memory |\n|---|---|---|---|---|"
    )
    previous = None
    for rows, sites in CASES:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            seconds, memory = pool.submit(measure, rows, sites).result()
        ratio = f"{seconds / previous:.1f}" if previous else ""
        print(
            f"| {rows:,} | {sites or 'all'} | {seconds:.1f} s | {ratio} | {memory:.2f} GB |",
            flush=True,
        )
        previous = seconds


if __name__ == "__main__":
    main()
