"""A real Prometheus with a past, and a target whose values a test can set."""

import json
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

from tests.app.harness import connect, free_port, until
from tests.app.neighbours import listening, program

REMARK = "PromQL warning: quantile value should be between 0 and 1"

_ONE_BLOCK = "--max-block-duration=2000h"


class Prometheus(ExitStack):
    """`past` maps a series, as in `load{host="a"}`, to its times in seconds and its values."""

    def __init__(self, folder, past):
        super().__init__()
        self.folder, self.port = folder, free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.client = connect(self.url)
        if past is not None:  # or else the folder has one already
            self._fill(past)

    def _fill(self, past):
        folder = self.folder
        with (folder / "past").open("w") as file:
            for series, (times, values) in past.items():
                file.writelines(f"{series} {v} {t}\n" for t, v in zip(times, values, strict=True))
            file.write("# EOF\n")
        fill = ["tsdb", "create-blocks-from", _ONE_BLOCK, "openmetrics", "past", "tsdb"]
        subprocess.run([program("promtool"), *fill], cwd=folder, check=True, capture_output=True)

    def start(self, configuration=""):
        (self.folder / "prometheus.yml").write_text(configuration)
        flags = {
            "config.file": self.folder / "prometheus.yml",
            "storage.tsdb.path": self.folder / "tsdb",
            "storage.tsdb.retention.time": "1y",
            "web.listen-address": f"127.0.0.1:{self.port}",
            "log.level": "error",
        }
        command = [program("prometheus"), *(f"--{flag}={value}" for flag, value in flags.items())]
        self.process = self.enter_context(listening(command, self.port))
        until(lambda: self.client.get("/-/ready").is_success)
        return self

    def query(self, query, moment=None):
        asked = {"query": query, "time": moment or time.time()}
        return self.client.get("/api/v1/query", params=asked).json()["data"]["result"]


class StandIn:
    """Each of its `series` is always 1. If `fault` is set, that answers instead."""

    def __init__(self):
        self.series, self.fault, self.requests = [{"host": "a"}], None, 0

    def __call__(self, request):
        self.requests += 1
        if self.fault:
            return self.fault(request)
        values = [[moment, 1] for moment in asked_times(request)]
        return matrix_of([(labels, values) for labels in self.series], warnings=[REMARK])


def form_of(request):
    return dict(parse_qsl(request.body.decode()))


def asked_times(request):
    start, end, step = (int(form_of(request)[name]) for name in ("start", "end", "step"))
    return range(start, end + 1, step)


def matrix(values, **more):
    return matrix_of([({"host": "a"}, values)], **more)


def matrix_of(series, **more):
    """The reply to a range query, from each series' labels and its pairs of a time and a value."""
    result = [
        {"metric": labels, "values": [[moment, str(value)] for moment, value in values]}
        for labels, values in series
        if values
    ]
    return 200, {}, json.dumps({"status": "success", "data": {"result": result}, **more}).encode()


@contextmanager
def serving(answer):
    """Gives the port of a server that calls `answer(request)` for a status, headers and a body."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.body = self.rfile.read(int(self.headers.get("content-length", 0)))
            status, headers, body = answer(self)
            with suppress(ConnectionError):
                self.send_response(status)
                for header in (*headers.items(), ("Content-Length", len(body))):
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(body)

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


def monitor_when(client, name, condition):
    def found():
        time.sleep(0.2)
        monitor = client.get(f"/monitors/{name}").raise_for_status().json()
        assert monitor["state"] != "failed", monitor
        return monitor if condition(monitor) else None

    return until(found)
