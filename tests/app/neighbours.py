"""Real servers on loopback. A test is skipped if its program is not installed."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.app.harness import PATIENCE, free_port, until

NGINX = """
daemon off; master_process off; pid nginx.pid; error_log stderr;
events {{}}
http {{
    access_log off;
    client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi;
    uwsgi_temp_path uwsgi; scgi_temp_path scgi;
    server {{ listen 127.0.0.1:{port} {listen}; {body} }}
}}
"""
PGBOUNCER = """
[databases]
{url.database} = host={url.host} port={url.port} user={url.username} {password}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = any
pool_mode = {mode}
"""


def program(name):
    found = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    return found or pytest.skip(f"{name} is not installed")


@contextmanager
def listening(command, port):
    def is_open():
        assert process.poll() is None, f"{command[0]} did not start"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    process = subprocess.Popen(command)
    try:
        until(is_open)
        yield process
    finally:
        process.kill()
        process.wait(PATIENCE)


@contextmanager
def nginx(body, listen=""):
    """Gives the port of a server with these directives."""
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "conf").write_text(NGINX.format(port=port, listen=listen, body=body))
        with listening([program("nginx"), "-p", folder, "-c", "conf", "-e", "stderr"], port):
            yield port


@contextmanager
def pgbouncer(url, mode):
    """Gives the database's URL through the pooler."""
    port, password = free_port(), f"password={url.password}" if url.password else ""
    with tempfile.NamedTemporaryFile("w") as file:
        file.write(PGBOUNCER.format(url=url, password=password, port=port, mode=mode))
        file.flush()
        os.chmod(file.name, 0o644)
        as_nobody = ["--user", "nobody"] if os.geteuid() == 0 else []  # it refuses to run as root
        with listening([program("pgbouncer"), "--quiet", *as_nobody, file.name], port):
            yield url.set(host="127.0.0.1", port=port).render_as_string(False)
