"""Turns what other sources publish into the twin's events.

Each step is safe to repeat: the read position is stored with its events, the events are published, and only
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
from adapters.sources.gateway import read_fields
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
    """What a bridge must remember across a restart. It is stored as JSON under these field names."""

    settings: str  # as JSON, the keys of the source that the read position depends on
    topic: str
    place: ReadPosition = field(default_factory=ReadPosition)
    aliases: list[str] = field(default_factory=list)  # the device's uuid, once it has been heard
    queued: bool = True  # whether messages sent while the bridge is away reach it later, with their times
    deliveries: list[int] = field(default_factory=list)  # checksums of the latest messages that had no time stamp
    events: list[dict[str, Any]] = field(default_factory=list)  # perhaps not yet published


_STATE_JSON = TypeAdapter(BridgeState)
_matches = lru_cache(maxsize=4096)(topic_matches_sub)


class Bridge:
    def __init__(self, cell: Cell, machine: str, broker: Broker, engine: Engine) -> None:
        self._cell, self._machine, self._source = cell, machine, cell.sources[machine]
        self._topics, self._store = Topics(cell), SourceMemory(engine, cell.name, machine)
        self._topic = self._source.topic or USUAL_TOPIC
        settings = self._source.model_dump_json(include={"protocol", "device", "topic", "items"})
        self._state = BridgeState(settings, self._topic)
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

    def _restore(self) -> bool:
        """Load the stored state, and set up the readers. The read position is kept only if the source is the same."""
        with suppress(ValueError):  # there is none, or it is of another version
            stored = _STATE_JSON.validate_python(json.loads(self._store.load() or "null"))
            self._state.events = stored.events
            if stored.settings == self._state.settings:
                self._state = stored
            elif stored.topic != self._topic:
                self.client.unsubscribe(stored.topic)
        self._reader = ObservationReader(self._cell, self._machine, self._state.place)
        self._summary = self._reader.translator.summary
        self._agent = Agent(self._source, self._machine, self._state.aliases, self._summary.note)
        return True

    def _run(self) -> None:
        self.client.wait_for_the_twin()
        if not (self._retry(self._restore) and self._retry(self._publish)):
            return
        while (batch := self.client.receive()) or not self._stopping.is_set():
            changed = [self._read_message(message) for message in batch]
            self._state.events += self._reader.translator.events()
            if (any(changed) or self._state.events) and not (self._retry(self._save) and self._retry(self._publish)):
                return
            self.client.acknowledge(batch)
            for note in self._summary.notes[self._notes_logged :]:
                log.warning("%s: %s", self._machine, note)
            self._notes_logged = len(self._summary.notes)

    def _read_message(self, message: Message | Connected) -> bool:
        """Read a message, and return whether the read position changed. No message can stop the bridge."""
        if isinstance(message, Connected):
            if not (message.missed_nothing and self._state.queued):
                self._reader.mark_gap()
            return False
        topic = message.topic
        if not _matches(self._topic, topic) or topic.startswith(f"{self._topics.root}/"):
            return False
        try:
            if len(message.payload) > MAX_MESSAGE_BYTES:
                raise InputError(f"is over the limit of {MAX_MESSAGE_BYTES // 2**20} MB")
            return self._read_observations(message)
        except InputError as error:
            self._summary.note(f"A message on {topic!r:.200} was skipped: {error}.")
        except Exception:
            log.exception("%s: a message on %.200r was skipped", self._machine, topic)
        return False

    def _read_observations(self, message: Message) -> bool:
        state, clock, now = self._state, self._state.place.memory.clock, datetime.now(UTC)
        if self._source.protocol == "json":
            found = list(read_fields(self._source, self._cell.zone, message.topic, message.payload, now))
        else:
            found = self._agent.observations(message.topic, message.payload)
        if not found:
            return False
        untimed = found[0].time is now
        if untimed:
            delivery = zlib.crc32(message.payload, message.mid)
            if message.dup and delivery in state.deliveries:
                return False
            state.deliveries = [*state.deliveries[1 - DELIVERIES_KEPT :], delivery]
            if message.retain:  # a retained count of pieces is old, and must not be added
                found = [seen for seen in found if seen.item.id != self._source.items.get("pieces")]
        if not clock.now:
            log.info("%s: heard on %s", self._machine, message.topic)
        state.queued, before = bool(message.qos) and not untimed, clock.now
        changed = [self._reader.take(seen) for seen in found]
        if clock.now != before:
            self._advanced_s = time.monotonic()
        elif clock.now:  # the source is alive, and repeats that nothing has changed
            self._reader.translator.keep_alive(timedelta(seconds=time.monotonic() - self._advanced_s))
        return any(changed)

    def _save(self) -> bool:
        self._store.save(json.dumps(_STATE_JSON.dump_python(self._state, mode="json")))
        return True

    def _publish(self) -> bool:
        events = self._state.events
        while events and self.client.publish(json.dumps(events[:EVENTS_A_MESSAGE])):
            del events[:EVENTS_A_MESSAGE]
        return not events

    def _retry(self, attempt: Callable[[], bool]) -> bool:
        """Repeat an attempt until it succeeds. Return False only if the twin stops first."""
        logged = False
        while True:
            try:
                if attempt():
                    return True
            except SQLAlchemyError as error:
                if not logged:
                    log.error("%s: the store fails: %s; trying again", self._machine, error_cause(error))
                logged = True
            if self._stopping.wait(RETRY_S):
                return False


@contextmanager
def bridges(cells: Sequence[Cell], broker: Broker, engine: Engine) -> Iterator[None]:
    """Run a bridge for each machine under [sources]. If the broker is up, they have subscribed when this yields."""
    with ExitStack() as running:
        started = [running.enter_context(Bridge(cell, name, broker, engine)) for cell in cells for name in cell.sources]
        deadline_s = time.monotonic() + START_S
        for bridge in started:
            bridge.client.subscribed.wait(max(0.0, deadline_s - time.monotonic()))
        yield
