"""Runs the routes in a thread."""

import os
import socket
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import uvicorn

from adapters.ports import listen
from adapters.service import Service
from adapters.web.app import create_app
from adapters.web.guard import is_loopback
from twin.validation import InputError

USUAL_PORT = 8000


def _token() -> str | None:
    return os.environ.get("TWIN_TOKEN") or None


def web_socket(host: str, port: int | None) -> socket.socket:
    if not is_loopback(host) and not _token():
        raise InputError(f"--host {host}: would let anyone on the network approve advice; set TWIN_TOKEN to a secret")
    return listen(host, port, USUAL_PORT)


@contextmanager
def web_server(services: Sequence[Service], listener: socket.socket) -> Iterator[str]:
    """Gives the dashboard's address."""
    config = uvicorn.Config(create_app(services, _token()), log_level="warning", timeout_graceful_shutdown=2)
    server = uvicorn.Server(config)
    host, port = listener.getsockname()[:2]
    thread = threading.Thread(target=server.run, args=([listener],), name="web", daemon=True)
    thread.start()
    try:
        yield f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
    finally:
        server.should_exit = True
        thread.join(timeout=5)
