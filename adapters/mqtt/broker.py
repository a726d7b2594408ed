"""Where the broker is, and how a client reaches it."""

import socket
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from twin.validation import InputError

KEEPALIVE_S = 30


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: bool = False
    user: str | None = None
    password: str | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, address: str) -> Self:
        try:
            url = urlsplit(address)
            if url.scheme not in ("mqtt", "mqtts") or not url.hostname:
                raise ValueError
            url.hostname.encode("idna")
            tls = url.scheme == "mqtts"
            user, password = (unquote(part) if part else None for part in (url.username, url.password))
            return cls(url.hostname, url.port or (8883 if tls else 1883), tls, user, password)
        except ValueError:
            raise InputError("--broker: should be mqtt://host:port, mqtts://host:port or embedded") from None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    def client(self, session: str, lasting: bool) -> Client:
        """Connects, and reconnects, once its loop is started. A lasting session outlives the connection."""
        client = Client(CallbackAPIVersion.VERSION2, client_id=session, clean_session=not lasting)
        client.on_socket_open = _send_at_once
        client.on_publish = confirm_at_once
        client.max_inflight_messages = 100
        client.reconnect_delay_set(1, 5)
        if self.user:
            client.username_pw_set(self.user, self.password)
        if self.tls:
            client.tls_set()
        client.connect_async(self.host, self.port, KEEPALIVE_S)
        return client


def _send_at_once(_client: Client, _userdata: Any, connection: Any) -> None:
    """Nagle's algorithm would hold each small packet back by tens of milliseconds."""
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def confirm_at_once(client: Client, *_: Any) -> None:
    """The broker's own Nagle holds its next packet until TCP confirms the last. Only Linux can hurry that."""
    connection: Any = client.socket()
    if hasattr(socket, "TCP_QUICKACK") and connection:
        with suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
