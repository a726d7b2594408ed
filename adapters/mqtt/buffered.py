"""A paho client that reads and acknowledges messages itself, because paho's way costs more than the twin's own work.

paho still connects, subscribes, publishes and pings, through two of its private methods that are replaced here.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress

from paho.mqtt.client import Client

READ_BYTES = 2**17
# The first byte of a packet (MQTT 3.1.1, sections 2.2 and 3.3)
_PUBLISH_TO_QOS_1, _KIND_AND_QOS_2, _QOS_1, _DUP, _RETAIN = 0x30, 0xF4, 0x02, 0x08, 0x01
_PUBACK, _DISCONNECT = b"\x40\x02", b"\xe0\x00"

OnMessage = Callable[[str, bytes, bool, bool, bytes], None]  # topic, payload, dup, retained, packet id (none at QoS 0)


class BufferedClient(Client):
    """A client for a caller that runs its own loop of `read` and `flush`. It supports subscriptions up to QoS 1."""

    def empty_buffers(self) -> None:
        self._unread, self._for_paho, self.unsent = bytearray(), bytearray(), bytearray()
        self._ended = False

    def read(self, on_message: OnMessage) -> bool:
        """Read the socket once, and return whether data came. A lost connection is reported to `on_disconnect`."""
        try:
            arrived = super()._sock_recv(READ_BYTES)
        except BlockingIOError:
            return False
        except OSError:
            arrived = b""
        self._ended = not arrived
        self._unread += arrived
        unread, start = self._unread, 0
        while span := _body_span(unread, start):
            head, (body, end) = unread[start], span
            if head & _KIND_AND_QOS_2 == _PUBLISH_TO_QOS_1:
                topic_end = body + 2 + (unread[body] << 8 | unread[body + 1])
                id_end = topic_end + (2 if head & _QOS_1 else 0)
                topic = unread[body + 2 : topic_end].decode(errors="replace")
                packet_id = bytes(unread[topic_end:id_end])
                on_message(topic, bytes(unread[id_end:end]), bool(head & _DUP), bool(head & _RETAIN), packet_id)
            else:
                self._for_paho += unread[start:end]
            start = end
        del unread[:start]
        while (self._for_paho or self._ended) and not self.loop_read():
            pass
        return not self._ended

    def acknowledge(self, packet_ids: Iterable[bytes]) -> None:
        self.unsent += b"".join([_PUBACK + packet_id for packet_id in packet_ids if packet_id])

    def flush(self) -> None:
        """Send as much as the socket will take. A broken socket is left for `read` to notice."""
        with suppress(OSError):
            while self.unsent:
                del self.unsent[: super()._sock_send(self.unsent)]

    def _sock_recv(self, bufsize: int) -> bytes:
        if not (self._for_paho or self._ended):
            raise BlockingIOError
        taken = bytes(self._for_paho[:bufsize])
        del self._for_paho[:bufsize]
        return taken

    def _sock_send(self, buf: bytes | bytearray) -> int:
        self.unsent += buf
        if buf == _DISCONNECT:  # paho closes the socket next
            self.flush()
        return len(buf)


def _body_span(unread: bytearray, start: int) -> tuple[int, int] | None:
    """Return the start and end of the body of the packet at `start`, or None if the packet is incomplete."""
    at, length, shift = start + 1, 0, 0
    while at < len(unread):  # the length is encoded in 7 bits of each byte
        length |= (unread[at] & 127) << shift
        at, shift = at + 1, shift + 7
        if unread[at - 1] < 128:
            return (at, at + length) if at + length <= len(unread) else None
    return None
