"""Real servers and workers for tests, each on a database of its own."""

import json
import os
import secrets
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
import numpy as np
import psutil
import sqlalchemy as sa
from prometheus_client.parser import text_string_to_metric_families

ROOT = Path(__file__).parents[2]
MOTORCYCLE = ROOT / "examples" / "motorcycle.csv"
POSTGRES_URL = os.environ.get("HETGP_TEST_POSTGRES_URL")
PATIENCE = 120  # seconds; only a failing test waits this long

HETGP = [str(Path(sys.executable).with_name("hetgp"))]
PLAIN = {"noise": "constant", "signal": "constant", "kernel": "squared_exponential"}


def wave(rows=30, seed=0, **options):
    """The body of a POST /fit that takes a few milliseconds."""
    x = np.linspace(0, 1, rows)
    y = np.sin(6 * x) + 0.1 * np.random.default_rng(seed).standard_normal(rows)
    return {"x": x.tolist(), "y": y.tolist(), "seed": seed} | PLAIN | options


def fit(client, path="/fit", params=None, **request):
    """Fit or update, wait for it to succeed, and return the model's description."""
    reply = client.post(path, params={"wait": PATIENCE} | (params or {}), **request)
    assert reply.status_code == 200, reply.text
    assert reply.json()["status"] == "succeeded", reply.text
    return client.get(f"/models/{reply.json()['model_id']}").raise_for_status().json()


def submit(client, body, path="/fit"):
    reply = client.post(path, json=body)
    assert reply.status_code == 202, reply.text
    return reply.json()["id"]


def ended(client, job_id):
    reply = client.get(f"/jobs/{job_id}", params={"wait": PATIENCE})
    assert reply.status_code == 200, reply.text
    return reply.json()


def refusal(reply, status):
    """Check that a reply is a problem document of this status, and return its detail."""
    assert reply.status_code == status, reply.text
    assert reply.headers["content-type"] == "application/problem+json"
    assert reply.json()["status"] == status
    return reply.json()["detail"]


def metrics(client, path="/metrics"):
    families = text_string_to_metric_families(client.get(path).text)
    return {(s.name, *sorted(s.labels.values())): s.value for f in families for s in f.samples}


def until(condition):
    """Wait for a condition to give something true, and return that."""
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.03)
    return result


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def connect(url):
    return httpx.Client(base_url=url, timeout=PATIENCE + 10, trust_env=False)


class Process:
    """A server or worker in a process group of its own. `lines` holds what it has logged."""

    def __init__(self, command, environment, folder):
        self.popen = subprocess.Popen(
            command, env=environment, stderr=subprocess.PIPE, start_new_session=True, cwd=folder
        )
        self.pid = self.popen.pid
        self.lines = []
        self.url = self.client = None
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        with self.popen.stderr as stream:
            for line in stream:
                self.lines.append(line.decode(errors="replace"))

    def logged(self, message, **fields):
        records = [json.loads(line) for line in list(self.lines) if line.startswith("{")]
        return [r for r in records if message in r["message"] and fields.items() <= r.items()]

    def wait_for(self, message, count=1, **fields):
        """The count-th log record with this in its message, once there is one."""

        def found():
            code = self.popen.poll()
            assert code is None, f"it exited with {code}:\n{''.join(self.lines)}"
            return self.logged(message, **fields)[count - 1 :]

        return until(found)[0]

    def listening(self):
        self.url = self.wait_for("listening")["url"]
        self.client = connect(self.url)
        return self

    def exit_code(self):
        code = self.popen.wait(PATIENCE)
        self._reader.join(PATIENCE)
        return code

    def terminate(self):
        self.popen.terminate()
        return self.exit_code()

    def kill_all(self):
        """kill -9 of the process and everything that it started."""
        if self._reader.is_alive():  # or else the whole group is gone, and its id may be reused
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.pid, signal.SIGKILL)
        self.exit_code()
        if self.client:
            self.client.close()


class Site(ExitStack):
    """One database, and the processes on it. Keyword arguments are settings, in lower case."""

    def __init__(self, folder, program=HETGP, postgres=POSTGRES_URL, **settings):
        super().__init__()
        self.folder = folder
        self.program = program
        # At a low priority, fits would starve on a busy test machine.
        self.settings = {"data_dir": folder / "data", "fit_niceness": 0} | settings
        self.file = folder / "data" / "hetgp.sqlite3"
        self.database_url = sa.URL.create("sqlite", database=str(self.file))
        if postgres:
            self.database_url = self.enter_context(_postgres_database(postgres))
            self.settings["database_url"] = self.database_url.render_as_string(False)

    def environment(self, **settings):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("HETGP_")}
        given = (self.settings | settings).items()
        return inherited | {f"HETGP_{name.upper()}": str(value) for name, value in given}

    def start(self, command, **settings):
        process = Process(command, self.environment(**settings), self.folder)
        self.callback(self._end, process)
        return process

    def serve(self, *arguments, **settings):
        """`hetgp serve`, once it listens. The result has `.url` and an httpx `.client`."""
        command = [*self.program, "serve", "--port", "0", *arguments]
        return self.start(command, **settings).listening()

    def worker(self, **settings):
        process = self.start([*self.program, "worker"], **settings)
        process.wait_for("worker started")
        return process

    def api(self, **settings):
        """A client of an API with no worker, in a thread of this process: ten times quicker."""
        from app.factory import create_app
        from app.settings import Settings

        app = create_app(Settings(**self.settings | settings, embedded_worker=False))
        return self.enter_context(connect(self.enter_context(_in_a_thread(app))))

    def sql(self, statement):
        engine = sa.create_engine(self.database_url, poolclass=sa.NullPool)
        with engine.begin() as connection:
            result = connection.execute(sa.text(statement))
            return [tuple(row) for row in result] if result.returns_rows else None

    @staticmethod
    def _end(process):
        process.kill_all()
        telling = [line for line in process.lines if '"method":"GET"' not in line]
        print("".join(telling[-40:]))  # pytest shows it if the test failed


def administer_postgres(statement, server=POSTGRES_URL):
    url = sa.make_url(server).set(drivername="postgresql+psycopg")
    engine = sa.create_engine(url, poolclass=sa.NullPool, isolation_level="AUTOCOMMIT")
    with engine.connect() as connection:
        connection.execute(sa.text(statement))


@contextmanager
def _postgres_database(server):
    name = f"hetgp_test_{secrets.token_hex(6)}"
    administer_postgres(f"CREATE DATABASE {name}", server)
    try:
        yield sa.make_url(server).set(drivername="postgresql+psycopg", database=name)
    finally:
        administer_postgres(f"DROP DATABASE {name} WITH (FORCE)", server)


@contextmanager
def _in_a_thread(app):
    import uvicorn

    server = uvicorn.Server(uvicorn.Config(app, log_config=None, ws="none"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        until(lambda: server.started or not thread.is_alive())
        assert server.started
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join(PATIENCE)
