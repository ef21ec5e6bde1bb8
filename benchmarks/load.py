"""The service under load, on loopback, beside an empty FastAPI route in the same run.

    python -m benchmarks.load [--seconds 3] [--requests 100000]

The client is one thread on raw keep-alive sockets, so that it takes little of the machine.
"""

import argparse
import json
import re
import selectors
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import product
from pathlib import Path

import httpx
import numpy as np
import psutil
from fastapi import FastAPI

MOTORCYCLE = Path(__file__).parents[1] / "examples" / "motorcycle.csv"
CONNECTIONS = (1, 32)

empty_app = FastAPI()


@empty_app.get("/empty")
async def empty():
    return {}


@contextmanager
def running(command, probe):
    """A server on a free port, with default settings and its log going to a file."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder, open(f"{folder}/log", "w") as log:
        process = subprocess.Popen([*command, "--port", str(port)], cwd=folder, stderr=log)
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


def hetgp_server():
    return running([str(Path(sys.executable).with_name("hetgp")), "serve"], "/ready")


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


def throughput(client, predictions, seconds):
    with empty_server() as (peer, _):
        contenders = ((peer, [raw_request("GET", "/empty")]), (client, predictions))
        for connections in CONNECTIONS:
            rounds = [
                [hammer(*each, connections, for_seconds(seconds / 3))[0] for each in contenders]
                for _ in range(3)
            ]
            theirs, ours = map(statistics.median, zip(*rounds, strict=True))
            print(
                f"{connections:2} connections: empty route {theirs:,.0f}/s, "
                f"one-row /predict {ours:,.0f}/s, ratio {ours / theirs:.2f}"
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


def beside_a_large_prediction(client, predictions):
    times = np.linspace(3, 57, 100_000).tolist()
    small = {"/health": [raw_request("GET", "/health")], "one row": predictions}
    for form, name in product(("json", "csv"), small):
        body = json.dumps({"model": "crash", "x": times, "format": form})
        with ThreadPoolExecutor() as pool:
            large = pool.submit(client.post, "/predict", content=body)
            _, latencies = hammer(client, small[name], 1, lambda *_, large=large: large.done())
        took = large.result().raise_for_status().elapsed.total_seconds()
        print(
            f"100,000 rows as {form}: {took:.2f} s; {name} meanwhile: median "
            f"{1000 * np.median(latencies):.2f} ms, slowest {1000 * latencies.max():.0f} ms"
        )


def memory(client, process, predictions, requests):
    sizes = [process.memory_info().rss]
    for _ in range(4):
        hammer(client, predictions, 32, lambda _, replies: replies >= requests / 4)
        sizes.append(process.memory_info().rss)
    print(f"resident MB over {requests:,} requests:", *(f"{size / 2**20:.1f}" for size in sizes))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=3, help="for each measurement")
    parser.add_argument("--requests", type=int, default=100_000, help="for the memory check")
    arguments = parser.parse_args()
    predictions = [
        raw_request("POST", "/predict", {"model": "crash", "x": [time]})
        for time in np.random.default_rng(0).uniform(3, 57, 1000).tolist()
    ]
    with hetgp_server() as (client, process):
        client.post("/fit?target=accel&name=crash&wait=300", content=MOTORCYCLE.read_bytes())
        model = client.get("/models/crash").raise_for_status().json()
        print(f"motorcycle data at defaults: noise {model['noise']}, signal {model['signal']}")
        throughput(client, predictions, arguments.seconds)
        memory(client, process, predictions, arguments.requests)
        beside_a_large_prediction(client, predictions)
        beside_a_fit(client, predictions, arguments.seconds)


if __name__ == "__main__":
    main()
