"""From the broker into the log: a message is acknowledged only once it is committed."""

import logging
import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import UTC, datetime

from adapters.mqtt.connection import Delivery, TwinConnection
from adapters.mqtt.topics import Topics
from store.event_log import Committed, EventLog
from twin.tracking.intake import Entry, Reject, read_message

STALL_S = 3.0
WARN_EVERY_S = 10.0
BACKLOG_EVENTS = 300  # in one group
FEW_MESSAGES = 20  # even a Mosquitto left at its defaults sends this many ahead
CALM_S = 0.25

log = logging.getLogger(__name__)


class Ingest:
    """Under a backlog, a second thread commits one group while the caller folds the last and validates the next."""

    def __init__(self, cell: str, topics: Topics, connection: TwinConnection, event_log: EventLog) -> None:
        self._cell, self._topics, self._connection, self._log = cell, topics, connection, event_log
        self.uncommitted: list[Delivery] = []
        self._ready: tuple[list[Entry], list[Reject]] | None = None  # all of those, validated
        self._running: tuple[Future[Committed], int] | None = None  # the commit of the first so many
        self._writer = ThreadPoolExecutor(1, f"writer {cell}")
        self._committing_s: float | None = None
        self._warned_s = -WARN_EVERY_S
        self._calm_s = 0.0

    @property
    def behind(self) -> bool:
        """Whether a backlog is being worked off."""
        return bool(self._ready or self._running)

    @property
    def keeps_up(self) -> bool:
        """Whether the broker has lately had nothing more to send."""
        return not self.behind and time.monotonic() - self._calm_s < CALM_S

    @property
    def stall(self) -> str | None:
        since_s = self._committing_s
        return "the store is locked or does not answer" if since_s and time.monotonic() - since_s > STALL_S else None

    def take(self, wait_s: float) -> Committed:
        """Gives what has been committed. A large group waits for `go_on`."""
        self.go_on()
        retry = bool(self.uncommitted) and not self._running
        group = list(self.uncommitted) if retry else self._connection.receive(0 if self._running else wait_s)
        if not retry:
            self.uncommitted += group
        entries, rejects = self._validate(group, retry)
        stored = Committed([], [])
        if self._running:
            (commit, messages), self._running = self._running, None
            stored = commit.result()
            self._acknowledge(messages)
        if len(entries) >= BACKLOG_EVENTS and not retry:
            self._ready = entries, rejects
        elif group:
            more = self._commit(entries, rejects)
            stored = Committed(stored.entries + more.entries, stored.rejects + more.rejects)
            self._acknowledge(len(group))
        self._calm_s = time.monotonic() if len(group) < FEW_MESSAGES and not self.behind else self._calm_s
        return stored

    def go_on(self) -> None:
        """Begin to commit the group that waits, if any. SQLite takes no other write meanwhile."""
        if self._ready:
            self._running, self._ready = (self._writer.submit(self._commit, *self._ready), len(self.uncommitted)), None

    def abandon(self) -> None:
        """After a failure: what is unacknowledged will be committed anew."""
        if self._running:
            self._running[0].exception()
        self._ready = self._running = None

    def drain(self, within_s: float) -> None:
        """Store what is still on its way, since the embedded broker keeps nothing."""
        heard_s = start_s = time.monotonic()
        while time.monotonic() - heard_s < 0.3 and time.monotonic() - start_s < within_s:
            if any(self.take(0.1)) or self.behind or not self.keeps_up:
                heard_s = time.monotonic()

    def _validate(self, group: Sequence[Delivery], retry: bool) -> tuple[list[Entry], list[Reject]]:
        found: list[Entry | Reject] = []
        for topic, payload, again, _, _ in group:
            found += read_message(self._cell, self._topics.machine_of(topic), topic, payload, again or retry)
        entries = [item for item in found if type(item) is Entry]
        return entries, [item for item in found if type(item) is Reject] if len(entries) < len(found) else []

    def _commit(self, entries: list[Entry], rejects: list[Reject]) -> Committed:
        self._committing_s = time.monotonic()
        try:
            stored = self._log.append(entries, rejects, datetime.now(UTC))
        finally:
            self._committing_s = None
        if stored.rejects and time.monotonic() - self._warned_s >= WARN_EVERY_S:
            first, self._warned_s = stored.rejects[0], time.monotonic()
            log.warning("set aside from %r: %s (`twin rejects` lists all)", first.topic, first.reason)
        return stored

    def _acknowledge(self, messages: int) -> None:
        self._connection.acknowledge(self.uncommitted[:messages])
        del self.uncommitted[:messages]
