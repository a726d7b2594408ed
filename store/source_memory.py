"""Stores the state of each machine's bridge, so that a restart goes on where it stopped reading its source."""

from sqlalchemy import Engine, select

from store.database import upsert
from store.tables import source_memory


class SourceMemory:
    def __init__(self, engine: Engine, cell: str, machine: str) -> None:
        self._engine, self._key = engine, {"cell": cell, "machine": machine}

    def load(self) -> str | None:
        with self._engine.connect() as connection:
            body: str | None = connection.scalar(select(source_memory.c.body).filter_by(**self._key))
        return body

    def save(self, body: str) -> None:
        with self._engine.begin() as connection:
            row = upsert(connection, source_memory).values(self._key | {"body": body})
            connection.execute(row.on_conflict_do_update(index_elements=list(self._key), set_={"body": body}))
