"""One-row predictions and other small requests, while each route's largest runs four times over.

    python -m benchmarks.large_requests [--seconds 20] [--models FOLDER] [--leave-after 3]

Each large request is sent again as soon as it ends, from a process of its own at the lowest
priority, as if from another machine. With `--leave-after`, its client gives up after that long.
The cache of replies is off.
"""

import argparse
import http.client
import json
import multiprocessing
import os
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks import load

TIMES_OVER, ROWS = 4, 100_000
SMALL = {
    "a forecast": ("GET", "/models/departures/forecast?horizon=1"),
    "a feed": ("GET", "/models/motorcycle/predict?points=200"),
    "a data set": ("POST", "/datasets"),
}


def largest():
    """By name: a path, and the body of a POST."""
    x, model = np.linspace(3, 57, ROWS).tolist(), "/models/motorcycle"
    diamonds = (load.EXAMPLES / "diamonds.csv").read_bytes().splitlines(keepends=True)
    bodies = {
        "predict": ("/predict", {"model": "motorcycle", "x": x, "format": "csv"}),
        "covariance": ("/predict", {"model": "motorcycle", "x": x[::50], "covariance": True}),
        "score": (f"{model}/score", {"x": x, "y": x}),
        "sample": (f"{model}/sample", {"x": x[::20], "draws": 1000}),
        "suggest": ("/models/diamonds/suggest", {"count": 100}),
        "compare": ("/compare", {"models": ["motorcycle", "motorcycle@1"], "x": x, "y": x}),
    }
    return {name: (path, json.dumps(body).encode()) for name, (path, body) in bodies.items()} | {
        "explain": ("/models/diamonds/explain", b"".join(diamonds[:1001])),
        "upload": ("/datasets", b"".join([diamonds[0], *diamonds[1:] * 700])),
        "feed": (f"{model}/predict?points={ROWS}", None),
        "forecast": (f"/models/departures/forecast?horizon={ROWS}", None),
    }


def keep_sending(port, seconds, patience, started, results):
    os.nice(19)
    requests, outcomes = largest(), Counter()

    def send(name):
        path, body = requests[name]
        while time.monotonic() < end:
            wait = min(patience, max(end - time.monotonic(), 0.01))
            with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=wait)) as connection:
                try:
                    connection.request("POST" if body else "GET", path, body)
                    (reply := connection.getresponse()).read()
                    outcomes[f"{name} {reply.status}"] += 1
                except TimeoutError:
                    outcomes["left"] += 1

    end = time.monotonic() + seconds
    started.set()
    with ThreadPoolExecutor(TIMES_OVER * len(requests)) as pool:
        list(pool.map(send, [*requests] * TIMES_OVER))
    results.put(outcomes)


def watch(client, process, done):
    """The slowest of each other small request, and the peak memory."""
    slowest, peak = Counter(), 0
    while not done.wait(0.5):
        for name, (method, path) in SMALL.items():
            body = b"x,y\n1,2\n3,4\n" if method == "POST" else None
            reply = client.request(method, path, content=body).raise_for_status()
            slowest[name] = max(slowest[name], reply.elapsed.total_seconds())
        with suppress(psutil.Error):
            family = (process, *process.children(recursive=True))
            peak = max(peak, sum(one.memory_info().rss for one in family))
    return slowest, peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--leave-after", type=float, default=600)
    parser.add_argument("--models", type=Path, help="a folder that keeps the fitted examples")
    asked, predictions = parser.parse_args(), load.one_row_predictions("motorcycle")
    context, done = multiprocessing.get_context("spawn"), threading.Event()
    started, results = context.Event(), context.Queue()
    with load.hetgp_server(**load.NO_CACHE) as (client, process), ThreadPoolExecutor() as pool:
        load.fit_examples(client, asked.models)
        *_, (_, idle) = (load.hammer(client, predictions, 1, load.for_seconds(s)) for s in (3, 3))
        arguments = client.base_url.port, asked.seconds, asked.leave_after, started, results
        context.Process(target=keep_sending, args=arguments, daemon=True).start()
        started.wait()
        watching = pool.submit(watch, client, process, done)
        try:
            _, busy = load.hammer(client, predictions, 1, load.for_seconds(asked.seconds))
        finally:
            done.set()
        (slowest, peak), outcomes = watching.result(), results.get(timeout=60)
    for name, latencies in {"idle": 1000 * idle, "busy": 1000 * busy}.items():
        median, p99 = np.quantile(latencies, [0.5, 0.99])
        print(f"{name}: median {median:.2f} ms, p99 {p99:.2f} ms, at most {latencies.max():.0f} ms")
    print(f"p99 over the idle one: {np.quantile(busy, 0.99) / np.quantile(idle, 0.99):.1f}")
    print("slowest:", ", ".join(f"{name} {1000 * took:.0f} ms" for name, took in slowest.items()))
    print(f"all processes held {peak / 2**30:.2f} GB; large requests: {dict(outcomes)}")


if __name__ == "__main__":
    main()
