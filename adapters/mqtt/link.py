"""The twin's connection for one cell. Its callbacks only queue, so nothing can kill paho's thread."""

import json
import logging
import queue
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from hashlib import sha256
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from adapters.mqtt.broker import Broker
from adapters.mqtt.topics import Topics

INBOX_MESSAGES = 5000
GROUP_MESSAGES = 1000
OFFLINE = json.dumps({"online": False})

log = logging.getLogger(__name__)


class Delivery(NamedTuple):
    message: MQTTMessage
    connection: int  # packet ids mean something only on the connection that brought them


class Link:
    def __init__(self, broker: Broker, topics: Topics) -> None:
        self._broker, self._topics = broker, topics
        self.subscribed = threading.Event()
        self.connection = 0
        self.retained_advice: deque[str] = deque()  # the topics on which the broker was found to hold some
        self._inbox: queue.Queue[Delivery] = queue.Queue(INBOX_MESSAGES)
        self._closing = self._complained = False

        # The session is named after its topics, so it never holds an old subscription.
        client = self._client = broker.client(f"twin-{sha256(topics.root.encode()).hexdigest()[:18]}", lasting=True)
        client.manual_ack_set(True)
        client.will_set(topics.status, OFFLINE, qos=1, retain=True)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message = self._on_message
        client.message_callback_add(topics.recommendation("+", "+"), self._on_advice)
        client.on_connect_fail = lambda *_: self._complain("cannot be reached")
        client.on_disconnect = self._on_disconnect

    def open(self) -> None:
        self._client.loop_start()

    def close(self) -> None:
        self._closing = True
        if self.subscribed.is_set():
            goodbye = self._client.publish(self._topics.status, OFFLINE, qos=1, retain=True)
            with suppress(RuntimeError, ValueError):
                goodbye.wait_for_publish(2)
        self._client.disconnect()
        self._client.loop_stop()

    def receive(self, wait_s: float) -> list[Delivery]:
        """All that has arrived, to be committed as one group."""
        deliveries = []
        with suppress(queue.Empty):
            deliveries.append(self._inbox.get(timeout=wait_s))
            while len(deliveries) < GROUP_MESSAGES:
                deliveries.append(self._inbox.get_nowait())
        return deliveries

    def acknowledge(self, deliveries: Sequence[Delivery]) -> None:
        for message, connection in deliveries:
            if connection == self.connection:
                self._client.ack(message.mid, message.qos)

    def retain(self, topic: str, payload: str) -> None:
        """Dropped while the broker is away: the service publishes everything anew on each connection."""
        if self.subscribed.is_set():
            self._client.publish(topic, payload, qos=1, retain=True)

    def _on_connect(self, client: Client, _data: Any, _flags: Any, reason: ReasonCode, _properties: Any) -> None:
        if reason.is_failure:
            self._complain(f"refused the connection ({reason}), so check the user and password")
        else:
            client.subscribe([(self._topics.events(), 1), (self._topics.recommendation("+", "+"), 0)])

    def _on_subscribe(
        self, _client: Client, _data: Any, _mid: int, reasons: list[ReasonCode], _properties: Any
    ) -> None:
        if reasons[0].is_failure:
            self._complain(f"refused the subscription to {self._topics.events()}, so check its ACL")
            return
        if self._complained:
            log.info("the broker at %s is back", self._broker)
        self._complained = False
        self.subscribed.set()

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        while not self._closing:
            with suppress(queue.Full):
                return self._inbox.put(Delivery(message, self.connection), timeout=0.5)

    def _on_advice(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        if message.retain and message.payload:
            self.retained_advice.append(message.topic)

    def _on_disconnect(self, *_: Any) -> None:
        self.subscribed.clear()
        self.connection += 1
        self._complain("was lost (or another twin took over this cell)")

    def _complain(self, trouble: str) -> None:
        if not self._complained and not self._closing:
            log.warning("the broker at %s %s; trying again", self._broker, trouble)
        self._complained = True
