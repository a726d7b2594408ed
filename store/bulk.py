"""Inserts and finds events in each database's own SQL, because SQLAlchemy's work per row would halve the rate.

PostgreSQL keeps ids unique with an index. In SQLite, random ids would make that rewrite a page for each event, so
a hash of each id goes into a small table, which is merged into a large one now and then. The caller holds the lock.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from hashlib import blake2b
from itertools import chain
from typing import Any, NamedTuple

from pydantic_core import to_json
from sqlalchemy import Connection

from store.database import is_sqlite

MERGE_EVENTS = 100_000

Key = tuple[str, str]  # machine and id
Row = tuple[str, str, str, int, int, str]  # machine, id, type, time_us, received_us, body

_INSERT = "INSERT INTO events (cell, machine, id, type, time_us, received_us, body)"
_SELECT = "SELECT e.machine, e.id, e.received_us, e.body"
_SQLITE_ROWS = 2048  # the most in one statement; SQLite has allowed 32,766 values since 3.32


class Found(NamedTuple):
    received_us: int
    body: str


def _json(value: Any) -> str:
    return to_json(value).decode()


def _hashes(cell: str, keys: Iterable[Sequence[Any]]) -> list[int]:
    """Return a hash of each key. It is part of the store's format. Ids with one hash are told apart by their rows."""
    return [int.from_bytes(blake2b(f"{cell}/{k[0]}/{k[1]}".encode(), digest_size=5).digest()) for k in keys]


def _find_hashes(connection: Connection, cell: str, hashes: list[int]) -> dict[Key, Found]:
    query = " UNION ALL ".join(
        f"{_SELECT} FROM json_each(:hashes) AS j CROSS JOIN {table} AS k ON k.hash = j.value "
        "CROSS JOIN events AS e ON e.position = k.position WHERE e.cell = :cell"
        for table in ("id_hashes", "new_id_hashes")
    )
    return _by_key(connection.exec_driver_sql(query, {"hashes": _json(sorted(hashes)), "cell": cell}).all())


def _by_key(rows: Iterable[Any]) -> dict[Key, Found]:
    return {(machine, event_id): Found(received_us, body) for machine, event_id, received_us, body in rows}


def find_events(connection: Connection, cell: str, keys: Collection[Key]) -> dict[Key, Found]:
    """Return the stored events that have these keys. Others whose hash is the same may be among them."""
    if is_sqlite(connection):
        return _find_hashes(connection, cell, _hashes(cell, keys))
    query = (
        f"{_SELECT} FROM jsonb_array_elements(%s::jsonb) AS k, LATERAL "
        "(SELECT * FROM events WHERE cell = %s AND machine = k->>0 AND id = k->>1 LIMIT 1) AS e"
    )
    return _by_key(connection.exec_driver_sql(query, (_json(list(keys)), cell)).all())


def insert_events(connection: Connection, cell: str, rows: Sequence[Row]) -> Collection[Key] | None:
    """Insert the rows that are not stored yet. Return their keys, or None if all the rows were new."""
    if not is_sqlite(connection):
        added = connection.exec_driver_sql(
            f"{_INSERT} SELECT %s, r->>0, r->>1, r->>2, (r->>3)::bigint, (r->>4)::bigint, r->>5 "
            "FROM jsonb_array_elements(%s::jsonb) AS r ON CONFLICT DO NOTHING RETURNING machine, id",
            (cell, _json(rows)),
        ).all()
        return None if len(added) == len(rows) else {(machine, event_id) for machine, event_id in added}

    hashes = _hashes(cell, rows)
    if stored := _find_hashes(connection, cell, hashes):
        rows = [row for row in rows if row[:2] not in stored]
        hashes = _hashes(cell, rows)
    if rows:
        _insert_new(connection, cell, rows, hashes)
    return {row[:2] for row in rows} if stored else None


def _insert_new(connection: Connection, cell: str, rows: Sequence[Row], hashes: list[int]) -> None:
    start = last = 0
    while start < len(rows):  # many rows in a statement, since each statement has to wait for the GIL again
        size = min(_SQLITE_ROWS, 1 << (len(rows) - start).bit_length() - 1)  # few sizes, so statements are reused
        values = ",".join(["(?,?,?,?,?,?)"] * size)
        parameters = cell, *chain.from_iterable(rows[start : start + size])
        last = connection.exec_driver_sql(f"{_INSERT} SELECT ?, * FROM (VALUES {values})", parameters).lastrowid
        start += size
    before = last - len(rows)
    connection.exec_driver_sql(
        "INSERT INTO new_id_hashes SELECT value, key + ? FROM json_each(?)", (before + 1, _json(hashes))
    )
    if before // MERGE_EVENTS != last // MERGE_EVENTS:
        _merge_hashes(connection)


def _merge_hashes(connection: Connection) -> None:
    connection.exec_driver_sql("INSERT OR IGNORE INTO id_hashes SELECT hash, position FROM new_id_hashes")
    connection.exec_driver_sql("DELETE FROM new_id_hashes")


def rebuild_hashes(connection: Connection, cell: str) -> None:
    if is_sqlite(connection):
        stored = connection.exec_driver_sql("SELECT machine, id, position FROM events WHERE cell = ?", (cell,))
        for rows in stored.partitions(MERGE_EVENTS):
            pairs = sorted(zip(_hashes(cell, rows), (row.position for row in rows), strict=True))
            connection.exec_driver_sql("INSERT OR IGNORE INTO id_hashes VALUES (?, ?)", pairs)
        _merge_hashes(connection)


def count_events(connection: Connection, cell: str, by_machine: Mapping[str, int]) -> None:
    """Add newly stored events to each machine's count."""
    sqlite = "?, key, value FROM json_each(?) WHERE true"
    postgres = "%s, key, value::bigint FROM json_each_text(%s::json)"
    statement = (
        f"INSERT INTO event_counts (cell, machine, events) SELECT {sqlite if is_sqlite(connection) else postgres} "
        "ON CONFLICT (cell, machine) DO UPDATE SET events = event_counts.events + excluded.events"
    )
    connection.exec_driver_sql(statement, (cell, _json(by_machine)))
