"""The service under load, on loopback, beside an empty FastAPI route in the same run.

    python -m benchmarks.load [rates] [memory] [fit] [--seconds 3] [--requests 100000]

The client is one thread on raw keep-alive sockets, so that it takes little of the machine.
"""

import argparse
import json
import os
import re
import selectors
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from datetime import datetime, timedelta
from pathlib import Path

import httpx
import numpy as np
import polars as pl
import psutil
from fastapi import FastAPI

EXAMPLES = Path(__file__).parents[1] / "examples"
MOTORCYCLE = EXAMPLES / "motorcycle.csv"
TARGETS = {"motorcycle": "accel", "diamonds": "price", "departures": "departures"}
CONNECTIONS = (1, 32)
NO_CACHE = {"HETGP_REPLY_CACHE_MB": "0"}

empty_app = FastAPI()


@empty_app.get("/empty")
async def empty():
    return {}


@contextmanager
def running(command, probe, **environment):
    """A server on a free port, with its log going to a file."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder, open(f"{folder}/log", "w") as log:
        command, environment = [*command, "--port", str(port)], os.environ | environment
        process = subprocess.Popen(command, cwd=folder, stderr=log, env=environment)
        try:
            with httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=600) as client:
                while not answers(client, probe):
                    assert process.poll() is None, Path(log.name).read_text()
                    time.sleep(0.1)
                yield client, psutil.Process(process.pid)
        finally:
            process.terminate()
            process.wait()


def answers(client, path):
    try:
        return client.get(path).is_success
    except httpx.TransportError:
        return False


def hetgp_server(**environment):
    command = [str(Path(sys.executable).with_name("hetgp")), "serve"]
    return running(command, "/ready", **environment)


def fit_examples(client, folder=None):
    """Each under its file's name. `folder` keeps the models for another run."""
    for name, target in TARGETS.items():
        kept = folder and folder / f"{name}.hetgp"
        if kept and kept.exists():
            path, file = f"/models/import?name={name}", kept
        else:
            path, file = f"/fit?target={target}&name={name}&wait=300", EXAMPLES / f"{name}.csv"
        client.post(path, content=file.read_bytes()).raise_for_status()
        if kept:
            kept.write_bytes(client.get(f"/models/{name}/export").raise_for_status().content)


def one_row_predictions(name):
    """Of the example's own rows, or for a series of the week after them."""
    rows = pl.read_csv(EXAMPLES / f"{name}.csv").drop(TARGETS[name]).to_dicts()
    if name == "departures":
        last = datetime.fromisoformat(rows[-1]["time"])
        rows = [{"time": str(last + timedelta(hours=hours))} for hours in range(1, 169)]
    if name == "motorcycle":
        return [raw_request("POST", "/predict", {"model": name, "x": [r["times"]]}) for r in rows]
    return [raw_request("POST", "/predict", {"model": name, "data": [row]}) for row in rows]


def empty_server():
    uvicorn = [sys.executable, "-m", "uvicorn", "--no-access-log"]
    return running([*uvicorn, "--app-dir", str(Path(__file__).parent), "load:empty_app"], "/empty")


def raw_request(method, path, body=None):
    content = b"" if body is None else json.dumps(body).encode()
    head = f"{method} {path} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
    return f"{head}Content-Length: {len(content)}\r\n\r\n".encode() + content


def hammer(client, requests, connections, done):
    """Requests a second and each one's latency, until done(seconds, replies)."""
    latencies, started = [], time.perf_counter()
    with ExitStack() as stack, selectors.DefaultSelector() as selector:

        def send(connection, state):
            state[:] = time.perf_counter(), b""
            connection.sendall(requests[len(latencies) % len(requests)])

        for _ in range(connections):
            address = (client.base_url.host, client.base_url.port)
            connection, state = stack.enter_context(socket.create_connection(address)), []
            selector.register(connection, selectors.EVENT_READ, state)
            send(connection, state)
        while not done(time.perf_counter() - started, len(latencies)):
            for key, _ in selector.select():
                received = key.fileobj.recv(65536)
                assert received, "the server closed the connection"
                key.data[1] += received
                if is_whole(key.data[1]):
                    latencies.append(time.perf_counter() - key.data[0])
                    send(key.fileobj, key.data)
    return len(latencies) / (time.perf_counter() - started), np.array(latencies)


def is_whole(reply):
    head, blank_line, body = reply.partition(b"\r\n\r\n")
    if not blank_line:
        return False
    assert head.startswith(b"HTTP/1.1 200"), reply
    return len(body) == int(re.search(rb"content-length: (\d+)", head)[1])


def for_seconds(limit):
    return lambda seconds, _: seconds >= limit


def rates(uncached, folder, seconds):
    """Each is the median of three rounds, and each round times the empty route too."""
    forecast = [raw_request("GET", "/models/departures/forecast?horizon=1")]
    with empty_server() as (peer, _), hetgp_server() as (client, _):
        fit_examples(client, folder)
        cases = {f"/predict, {name}": one_row_predictions(name) for name in TARGETS}
        for name, requests in (cases | {"/forecast": forecast}).items():
            repeated, empty = requests[:1], [raw_request("GET", "/empty")]
            contenders = ((peer, empty), (uncached, requests), (client, repeated))
            for connections in CONNECTIONS:
                rounds = [
                    [hammer(*each, connections, for_seconds(seconds / 3))[0] for each in contenders]
                    for _ in range(3)
                ]
                theirs, computed, kept = map(statistics.median, zip(*rounds, strict=True))
                print(
                    f"{name:20} {connections:2} connections: the empty route {theirs:6,.0f}/s; "
                    f"no cache {computed / theirs:.3f} of that, repeated {kept / theirs:.3f}",
                    flush=True,
                )


def beside_a_fit(client, predictions, seconds):
    def p99s():
        runs = (hammer(client, predictions, n, for_seconds(seconds))[1] for n in CONNECTIONS)
        return [1000 * np.quantile(latencies, 0.99) for latencies in runs]

    idle = p99s()
    rng = np.random.default_rng(0)
    x = rng.uniform(size=(30_000, 8))
    y = np.sin(6 * x).sum(axis=1) + x[:, 0] * rng.standard_normal(len(x))
    job = client.post("/fit?wait=1", json={"x": x.tolist(), "y": y.tolist()}).headers["location"]
    busy = p99s()
    assert client.get(job).json()["status"] == "running", "the fit ended too soon"
    client.delete(job)
    for connections, before, during in zip(CONNECTIONS, idle, busy, strict=True):
        print(
            f"{connections:2} connections: p99 {before:.2f} ms idle, {during:.2f} ms beside a fit, "
            f"ratio {during / before:.2f}"
        )


def memory(client, process, predictions, requests):
    sizes = [process.memory_info().rss]
    for _ in range(4):
        hammer(client, predictions, 32, lambda _, replies: replies >= requests / 4)
        sizes.append(process.memory_info().rss)
    print(f"resident MB over {requests:,} requests:", *(f"{size / 2**20:.1f}" for size in sizes))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["rates", "memory", "fit"])
    parser.add_argument("--seconds", type=float, default=3, help="for each measurement")
    parser.add_argument("--requests", type=int, default=100_000, help="for the memory check")
    parser.add_argument("--models", type=Path, help="a folder that keeps the fitted examples")
    asked, predictions = parser.parse_args(), one_row_predictions("motorcycle")
    with hetgp_server(**NO_CACHE) as (client, process), tempfile.TemporaryDirectory() as scratch:
        fit_examples(client, folder := asked.models or Path(scratch))
        if "rates" in asked.parts:
            rates(client, folder, asked.seconds)
        if "memory" in asked.parts:
            memory(client, process, predictions, asked.requests)
        if "fit" in asked.parts:
            beside_a_fit(client, predictions, asked.seconds)


if __name__ == "__main__":
    main()
