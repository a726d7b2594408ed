"""The embedded broker: rumqttd, in a child process that ends with this one."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from adapters.mqtt.broker import Broker
from adapters.ports import listen
from twin.validation import InputError

HOST, USUAL_PORT = "127.0.0.1", 1883
NOTE = Path(".twin-broker")  # lets `twin simulate` find the broker of a `twin serve` in the same folder


@contextmanager
def embedded_broker() -> Iterator[Broker]:
    try:
        import iotcore
    except ImportError:
        raise InputError(
            "the embedded broker is not available on this platform; start Mosquitto and give "
            "--broker mqtt://127.0.0.1:1883"
        ) from None
    with listen(HOST, None, USUAL_PORT) as probe:
        port = probe.getsockname()[1]
    with iotcore.Broker(port=port, listen=HOST, max_payload_size=16 * 2**20):
        yield Broker(HOST, port)


@contextmanager
def noted(broker: Broker) -> Iterator[None]:
    with suppress(OSError):
        NOTE.write_text(str(broker.port))
    try:
        yield
    finally:
        with suppress(OSError):
            NOTE.unlink()


def noted_broker() -> Broker | None:
    try:
        broker = Broker(HOST, int(NOTE.read_text()))
        socket.create_connection((broker.host, broker.port), timeout=1).close()
    except (OSError, ValueError, OverflowError):
        return None
    return broker
