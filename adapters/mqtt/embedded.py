"""The embedded broker: rumqttd, in a child process that ends with this one."""

import signal
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from adapters.mqtt.broker import Broker
from adapters.ports import listen
from twin.validation import InputError

HOST, USUAL_PORT = "127.0.0.1", 1883
PORT_FILE = Path(".twin-broker")  # lets `twin simulate` find the broker of a `twin serve` in the same folder


def free_address() -> Broker:
    with listen(HOST, None, USUAL_PORT) as probe:
        return Broker(HOST, probe.getsockname()[1], embedded=True)


@contextmanager
def embedded_broker(address: Broker | None = None) -> Iterator[Broker]:
    try:
        import iotcore
    except ImportError:
        raise InputError(
            "the embedded broker is not available on this platform; start Mosquitto and give "
            "--broker mqtt://127.0.0.1:1883"
        ) from None
    address = address or free_address()
    child = iotcore.Broker(port=address.port, listen=HOST, max_payload_size=16 * 2**20)
    try:
        with _sigint_blocked():
            child.start()
    except (OSError, RuntimeError) as error:
        raise InputError(f"the embedded broker did not start on {address} ({error}); try again") from None
    try:
        yield address
    finally:
        child.stop()


@contextmanager
def _sigint_blocked() -> Iterator[None]:
    """Block SIGINT, so that a child started inside outlives Ctrl-C and the twin can store what the broker holds."""
    if sys.platform == "win32":
        yield
        return
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})


@contextmanager
def port_file(broker: Broker) -> Iterator[None]:
    """Keep the broker's port in PORT_FILE for as long as the block runs."""
    with suppress(OSError):
        PORT_FILE.write_text(str(broker.port))
    try:
        yield
    finally:
        with suppress(OSError):
            PORT_FILE.unlink()


def broker_from_port_file() -> Broker | None:
    """Return the broker whose port is in PORT_FILE, or None if there is none or it does not answer."""
    try:
        broker = Broker(HOST, int(PORT_FILE.read_text()))
        socket.create_connection((broker.host, broker.port), timeout=1).close()
    except (OSError, ValueError, OverflowError):
        return None
    return broker
