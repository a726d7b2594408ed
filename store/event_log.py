"""The append-only event log of one cell, and what was set aside."""

import json
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import groupby
from typing import Any, NamedTuple

from sqlalchemy import Engine, func, insert, select
from sqlalchemy.dialects import postgresql, sqlite

from store.database import microseconds
from store.tables import events, rejects, totals
from twin.events import EPOCH, Event, format_time, parse_event
from twin.intake import Entry, Reject


class Totals(NamedTuple):
    events: int = 0
    rejected: int = 0


class EventLog:
    def __init__(self, engine: Engine, cell: str) -> None:
        self._engine, self._cell = engine, cell
        self._insert: Any = sqlite.insert if engine.dialect.name == "sqlite" else postgresql.insert

    def append(self, entries: Sequence[Entry], set_aside: Sequence[Reject], received: datetime) -> list[Entry]:
        """Commit all in one transaction, and return the entries that were not there yet."""
        firsts: dict[tuple[str, str], Entry] = {}
        for entry in entries:
            firsts.setdefault((entry.machine, entry.event.id), entry)
        shared = {"cell": self._cell, "received_us": microseconds(received)}
        rows = [
            shared
            | {"machine": machine, "id": event.id, "type": event.type, "body": body}
            | {"time_us": microseconds(event.time)}
            for _, machine, event, body in firsts.values()
        ]
        with self._engine.begin() as connection:
            new = []
            if rows:
                added = self._insert(events).on_conflict_do_nothing().returning(events.c.machine, events.c.id)
                new = [firsts[machine, event_id] for machine, event_id in connection.execute(added, rows)]
            if set_aside:
                connection.execute(insert(rejects), [shared | reject._asdict() for reject in set_aside])
            sums = {"events": totals.c.events + len(new), "rejected": totals.c.rejected + len(set_aside)}
            connection.execute(
                self._insert(totals)
                .values(cell=self._cell, events=len(new), rejected=len(set_aside))
                .on_conflict_do_update(index_elements=["cell"], set_=sums)
            )
        return new

    def totals(self) -> Totals:
        query = select(totals.c.events, totals.c.rejected).where(totals.c.cell == self._cell)
        with self._engine.connect() as connection:
            return Totals(*connection.execute(query).first() or ())

    def events_by_machine(self) -> dict[str, int]:
        query = select(events.c.machine, func.count()).where(events.c.cell == self._cell).group_by(events.c.machine)
        with self._engine.connect() as connection:
            return {row[0]: row[1] for row in connection.execute(query)}

    def replay(self, machine: str, after: datetime | None = None) -> Iterator[Event]:
        """A machine's events in the order they happened."""
        query = select(events.c.body).where(events.c.cell == self._cell, events.c.machine == machine)
        if after:
            query = query.where(events.c.time_us > microseconds(after))
        with self._engine.connect() as connection:
            bodies = connection.execution_options(yield_per=2000).scalars(query.order_by(events.c.time_us))
            for _, instant in groupby((parse_event(json.loads(body)) for body in bodies), lambda event: event.time):
                yield from sorted(instant, key=lambda event: event.order)

    def latest_rejects(self, limit: int) -> list[dict[str, str]]:
        query = select(rejects).where(rejects.c.cell == self._cell).order_by(rejects.c.position.desc()).limit(limit)
        with self._engine.connect() as connection:
            return [
                {
                    "received": format_time(EPOCH + timedelta(microseconds=row.received_us)),
                    "topic": row.topic,
                    "reason": row.reason,
                    "payload": row.payload.decode(errors="backslashreplace"),
                }
                for row in connection.execute(query)
            ]


def all_events(engine: Engine) -> Iterator[dict[str, Any]]:
    """Every cell's events as they were sent, in the order stored, with their cell and machine."""
    query = select(events.c.cell, events.c.machine, events.c.body).order_by(events.c.position)
    with engine.connect() as connection:
        for cell, machine, body in connection.execution_options(yield_per=2000).execute(query):
            source = {"cell": cell, "machine": machine}
            yield source | json.loads(body) | source
