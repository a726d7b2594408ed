"""The address and credentials of a broker, and the making of clients for it."""

import os
import socket
import ssl
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self, TypeVar
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from twin.validation import InputError

KEEPALIVE_S = 30

Kind = TypeVar("Kind", bound=Client)


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: bool = False
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    authority: str | None = None  # a file of certificates to trust instead of the system's
    embedded: bool = False

    @classmethod
    def parse(cls, address: str) -> Self:
        """Return the broker at an mqtt:// or mqtts:// address. What that leaves out is read from the environment."""
        try:
            url = urlsplit(address)
            if url.scheme not in ("mqtt", "mqtts") or not url.hostname or "@" in url.path + url.query + url.fragment:
                raise ValueError
            url.hostname.encode("idna")
            tls = url.scheme == "mqtts"
            user, password = (unquote(part) if part else None for part in (url.username, url.password))
            port = url.port or (8883 if tls else 1883)
        except ValueError:
            raise InputError(
                "--broker: should be mqtt://host:port, mqtts://host:port or embedded; "
                "a password is best given in TWIN_BROKER_PASSWORD"
            ) from None
        user, password = user or os.environ.get("TWIN_BROKER_USER"), password or _password()
        if password and not user:
            raise InputError("--broker: has a password but no user; set TWIN_BROKER_USER")
        return cls(url.hostname, port, tls, user, password, _ca_file() if tls else None)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    def client(self, session: str, lasting: bool) -> Client:
        """Return a client that connects and reconnects once its loop runs. A lasting session outlives a connection."""
        return self.client_of_class(Client, session, lasting)

    def client_of_class(self, kind: type[Kind], session: str, lasting: bool) -> Kind:
        client = kind(CallbackAPIVersion.VERSION2, client_id=session, clean_session=not lasting)
        client.on_socket_open = _disable_nagle
        client.on_publish = send_tcp_ack_now
        client.max_inflight_messages = 100
        client.reconnect_delay_set(1, 5)
        if self.user:
            client.username_pw_set(self.user, self.password)
        if self.tls:
            client.tls_set_context(ssl.create_default_context(cafile=self.authority))
        client.connect_async(self.host, self.port, KEEPALIVE_S)
        return client


def _password() -> str | None:
    if not (path := os.environ.get("TWIN_BROKER_PASSWORD_FILE")):
        return os.environ.get("TWIN_BROKER_PASSWORD") or None
    try:
        return Path(path).read_text("utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeError):
        raise InputError("TWIN_BROKER_PASSWORD_FILE: cannot be read as UTF-8 text; check the path") from None


def _ca_file() -> str | None:
    if path := os.environ.get("TWIN_BROKER_CA"):
        try:
            ssl.create_default_context(cafile=path)
        except OSError:
            raise InputError(f"TWIN_BROKER_CA: {path} is no file of PEM certificates; check the path") from None
    return path or None


def _disable_nagle(_client: Client, _userdata: Any, connection: Any) -> None:
    """Turn off Nagle's algorithm, which would hold each small packet back by tens of milliseconds."""
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def send_tcp_ack_now(client: Client, *_: Any) -> None:
    """Send TCP's acknowledgement at once (Linux only): under Nagle's algorithm the broker's next packet awaits it."""
    connection: Any = client.socket()
    if hasattr(socket, "TCP_QUICKACK") and connection:
        with suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
