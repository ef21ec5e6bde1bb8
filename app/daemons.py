"""The service's commands, from their start to a clean exit on SIGTERM or Ctrl-C."""

import faulthandler
import os
import signal
import socket
import threading
import time
from pathlib import Path
from types import FrameType

import uvicorn

from app import garbage, logs, processes, startup
from app.api.http.access import is_loopback
from app.errors import StartupError
from app.factory import create_app
from app.jobs.worker import Worker
from app.settings import load_settings
from app.store import backup
from app.store.database import Database

_GRACE_SECONDS = 5
_STANDARD_ERROR = 2


def serve(host: str, port: int, *, with_worker: bool) -> None:
    settings = load_settings()
    if not with_worker:
        settings = settings.model_copy(update={"embedded_worker": False})
    if not (settings.has_keys or settings.allow_anonymous or is_loopback(host)):
        raise StartupError(
            f"With no keys set, hetgp listens only on loopback, not on {host!r}. "
            "Set HETGP_API_KEYS, or HETGP_ALLOW_ANONYMOUS=true to let anyone in."
        )
    logs.configure(settings.log_level)
    _log_crashes()
    listener = _bind(host, port)
    if settings.embedded_worker:
        processes.warm_up()
    startup.prepare(settings)  # the application would too, but fails with a traceback
    app = create_app(settings)
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        server_header=False,
        ws="none",
        timeout_graceful_shutdown=_GRACE_SECONDS,
    )
    server = _Server(config, app.state.service.closing)
    server.run([listener])
    if server.lost_its_port:
        raise StartupError(f"Cannot listen on {host}:{port}: another program took it meanwhile.")
    if not server.started:
        raise StartupError("The service could not start. The log above has the cause.")
    _exit_soon()


def work() -> None:
    settings = load_settings()
    logs.configure(settings.log_level)
    _log_crashes()
    processes.warm_up()
    startup.prepare(settings)
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _frame: signals.append(received))
    worker = Worker(settings)
    launch = startup.Launch(settings, worker.start)
    with garbage.collected_safely():
        launch.start()
        while not signals:
            time.sleep(0.1)
        launch.cancel()
        worker.stop()
    _exit_soon()


def back_up(target: Path) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # to clear up, as on Ctrl-C
    backup.back_up(Database(load_settings()), target)


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, closing: threading.Event) -> None:
        super().__init__(config)
        self._closing = closing
        self.lost_its_port = False

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        if sockets and sockets[0].fileno() < 0:  # uvloop closes it, silently, if it cannot listen
            self.lost_its_port = self.should_exit = True
        elif self.started and sockets:
            host, port = sockets[0].getsockname()[:2]
            logs.info("listening", url=f"http://{f'[{host}]' if ':' in host else host}:{port}")

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """Also ends the requests that wait on a job, which would hold the shutdown up."""
        self.force_exit = self.should_exit and sig == signal.SIGINT
        self.should_exit = True
        self._closing.set()


def _bind(host: str, port: int) -> socket.socket:
    """Not listening yet: until the service is up, clients are refused and not kept waiting."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    if os.name == "posix":
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((host, port))
    except OSError as error:
        listener.close()
        raise StartupError(f"Cannot listen on {host}:{port}: {error.strerror}.") from error
    return listener


def _log_crashes() -> None:
    """A crash of the interpreter would otherwise leave no word of where it was."""
    faulthandler.enable(_STANDARD_ERROR, all_threads=False)


def _exit_soon() -> None:
    """With the database away, DBOS's threads would keep the process alive, retrying for ever."""
    timer = threading.Timer(_GRACE_SECONDS, os._exit, [0])
    timer.daemon = True
    timer.start()
