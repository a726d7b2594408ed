"""One twin at a time writes a cell's advice. The lock ends with its process, however that ends."""

import sqlite3
from contextlib import suppress
from pathlib import Path

from sqlalchemy import Connection, Engine, NullPool, create_engine
from sqlalchemy.exc import OperationalError, SQLAlchemyError

from store.database import describe, is_sqlite, lock_number
from twin.validation import InputError

WAIT_S = 2  # for a twin that has only just ended
_LOCK_NOT_AVAILABLE = "55P03"


class CellLock:
    def __init__(self, engine: Engine, cell: str) -> None:
        self._engine, self._cell, self._number = engine, cell, lock_number(f"twin of {cell}")
        self._holder: Connection | None = None

    def hold(self) -> None:
        """Take the cell, or make sure that it is still held: a restart of PostgreSQL frees it."""
        try:
            if self._holder is None:
                self._take()
            elif not is_sqlite(self._engine):
                self._holder.exec_driver_sql("SELECT 1")
                self._holder.commit()
        except SQLAlchemyError as error:
            self.release()
            if isinstance(error, OperationalError) and _is_taken(error.orig):
                raise InputError(
                    f"cell {self._cell!r} is already served by another twin on {describe(self._engine.url)}; "
                    "stop that one first, or give this cell another name"
                ) from None
            raise

    def release(self) -> None:
        if self._holder is not None:
            with suppress(SQLAlchemyError):
                self._holder.invalidate()
                self._holder.close()
        self._holder = None

    def _take(self) -> None:
        if is_sqlite(self._engine):
            # An empty database beside the store, since SQLite knows how to lock a file on every system.
            path = f"{Path(self._engine.url.database or '').resolve()}-{self._number:x}.lock"
            address, settings = self._engine.url.set(database=path), {"timeout": WAIT_S, "check_same_thread": False}
            self._holder = create_engine(address, poolclass=NullPool, connect_args=settings).connect()
            self._holder.exec_driver_sql("PRAGMA journal_mode = OFF")
            self._holder.exec_driver_sql("BEGIN EXCLUSIVE")
        else:
            self._holder = self._engine.connect()
            self._holder.exec_driver_sql(f"SET LOCAL lock_timeout = '{WAIT_S}s'")
            self._holder.exec_driver_sql(f"SELECT pg_advisory_lock({self._number})")
            self._holder.commit()


def _is_taken(fault: BaseException | None) -> bool:
    busy = getattr(fault, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY
    return busy or getattr(fault, "sqlstate", None) == _LOCK_NOT_AVAILABLE
