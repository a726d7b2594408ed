"""Turns what other sources publish into the twin's events.

Each step is safe to repeat: the place reached is stored with its events, the events are published, and only
then are the source's messages acknowledged. A restart publishes the stored events again, under the same ids.
"""

import json
import logging
import threading
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any, Self

from paho.mqtt.client import topic_matches_sub
from pydantic import TypeAdapter
from sqlalchemy import Engine
from sqlalchemy.exc import SQLAlchemyError

from adapters.mqtt.broker import Broker
from adapters.mqtt.topics import Topics
from adapters.sources.gateway import fields_in
from adapters.sources.mtconnect.agent import USUAL_TOPIC, Agent
from adapters.sources.observation_reader import ObservationReader, ReadPosition
from adapters.sources.source_client import Connected, Message, SourceClient
from store.database import error_cause
from store.source_memory import SourceMemory
from twin.model.cell import Cell
from twin.tracking.intake import MAX_MESSAGE_BYTES
from twin.validation import InputError

EVENTS_A_MESSAGE = 500
DELIVERIES_KEPT = 1000
START_S, DRAIN_S, RETRY_S = 5.0, 5.0, 1.0

log = logging.getLogger(__name__)


@dataclass
class BridgeState:
    settings: str  # those of the source that the place depends on
    topic: str
    place: ReadPosition = field(default_factory=ReadPosition)
    aliases: list[str] = field(default_factory=list)
    queued: bool = True  # whether what the source says while we are away reaches us later, with its time
    deliveries: list[int] = field(default_factory=list)  # the latest that had no time to know them by
    events: list[dict[str, Any]] = field(default_factory=list)  # perhaps not yet published


_STORED = TypeAdapter(BridgeState)
_matches = lru_cache(maxsize=4096)(topic_matches_sub)


class Bridge:
    def __init__(self, cell: Cell, machine: str, broker: Broker, engine: Engine) -> None:
        self._cell, self._machine, self._source = cell, machine, cell.sources[machine]
        self._topics, self._store = Topics(cell), SourceMemory(engine, cell.name, machine)
        self._topic = self._source.topic or USUAL_TOPIC
        self._stored = BridgeState(
            self._source.model_dump_json(include={"protocol", "device", "topic", "items"}), self._topic
        )
        self.client = SourceClient(broker, self._topics, machine, self._topic)
        self._stopping, self._thread = threading.Event(), threading.Thread(target=self._run, daemon=True)
        self._advanced_s = time.monotonic()
        self._notes_logged = 0

    def __enter__(self) -> Self:
        self.client.open()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join(DRAIN_S)
        self.client.close()

    def _recall(self) -> bool:
        """Take up the stored place, if it is one in the same source."""
        with suppress(ValueError):  # there is none, or it is of another version
            stored = _STORED.validate_python(json.loads(self._store.load() or "null"))
            self._stored.events = stored.events
            if stored.settings == self._stored.settings:
                self._stored = stored
            elif stored.topic != self._topic:
                self.client.drop(stored.topic)
        self._follower = ObservationReader(self._cell, self._machine, self._stored.place)
        self._findings = self._follower.translator.findings
        self._agent = Agent(self._source, self._machine, self._stored.aliases, self._findings.note)
        return True

    def _run(self) -> None:
        self.client.wait_for_the_twin()
        if not (self._insist(self._recall) and self._insist(self._publish)):
            return
        while (batch := self.client.receive()) or not self._stopping.is_set():
            news = [self._take(message) for message in batch]
            self._stored.events += self._follower.translator.events()
            if (any(news) or self._stored.events) and not (self._insist(self._save) and self._insist(self._publish)):
                return
            self.client.acknowledge(batch)
            for note in self._findings.notes[self._notes_logged :]:
                log.warning("%s: %s", self._machine, note)
            self._notes_logged = len(self._findings.notes)

    def _take(self, message: Message | Connected) -> bool:
        """Whether the place has changed. No message can stop the bridge."""
        if isinstance(message, Connected):
            if not (message.missed_nothing and self._stored.queued):
                self._follower.lose()
            return False
        topic = message.topic
        if not _matches(self._topic, topic) or topic.startswith(f"{self._topics.root}/"):
            return False
        try:
            if len(message.payload) > MAX_MESSAGE_BYTES:
                raise InputError(f"is over the limit of {MAX_MESSAGE_BYTES // 2**20} MB")
            return self._follow(message)
        except InputError as error:
            self._findings.note(f"A message on {topic!r:.200} was skipped: {error}.")
        except Exception:
            log.exception("%s: a message on %.200r was skipped", self._machine, topic)
        return False

    def _follow(self, message: Message) -> bool:
        stored, clock, now = self._stored, self._stored.place.memory.clock, datetime.now(UTC)
        if self._source.protocol == "json":
            found = list(fields_in(self._source, self._cell.zone, message.topic, message.payload, now))
        else:
            found = self._agent.observations(message.topic, message.payload)
        if not found:
            return False
        untimed = found[0].time is now
        if untimed:
            delivery = zlib.crc32(message.payload, message.mid)
            if message.dup and delivery in stored.deliveries:
                return False
            stored.deliveries = [*stored.deliveries[1 - DELIVERIES_KEPT :], delivery]
            if message.retain:  # pieces of some earlier day
                found = [seen for seen in found if seen.item.id != self._source.items.get("pieces")]
        if not clock.now:
            log.info("%s: heard on %s", self._machine, message.topic)
        stored.queued, before = bool(message.qos) and not untimed, clock.now
        news = [self._follower.take(seen) for seen in found]
        if clock.now != before:
            self._advanced_s = time.monotonic()
        elif clock.now:  # the source is alive, and repeats that nothing has changed
            self._follower.translator.still_there(timedelta(seconds=time.monotonic() - self._advanced_s))
        return any(news)

    def _save(self) -> bool:
        self._store.save(json.dumps(_STORED.dump_python(self._stored, mode="json")))
        return True

    def _publish(self) -> bool:
        events = self._stored.events
        while events and self.client.publish(json.dumps(events[:EVENTS_A_MESSAGE])):
            del events[:EVENTS_A_MESSAGE]
        return not events

    def _insist(self, attempt: Callable[[], bool]) -> bool:
        """False only if the twin stops first."""
        complained = False
        while True:
            try:
                if attempt():
                    return True
            except SQLAlchemyError as error:
                if not complained:
                    log.error("%s: the store fails: %s; trying again", self._machine, error_cause(error))
                complained = True
            if self._stopping.wait(RETRY_S):
                return False


@contextmanager
def bridges(cells: Sequence[Cell], broker: Broker, engine: Engine) -> Iterator[None]:
    """One for each machine under [sources]. They are listening by the time this yields, if the broker is there."""
    with ExitStack() as running:
        started = [running.enter_context(Bridge(cell, name, broker, engine)) for cell in cells for name in cell.sources]
        deadline_s = time.monotonic() + START_S
        for bridge in started:
            bridge.client.subscribed.wait(max(0.0, deadline_s - time.monotonic()))
        yield
