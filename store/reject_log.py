"""What was set aside. All of it is counted, and the newest is kept."""

from collections.abc import Sequence
from hashlib import sha256
from typing import Any

from sqlalchemy import Connection, delete, insert, select

from store.database import upsert
from store.tables import reject_counts, rejects
from twin.tracking.intake import Reject

REJECTS_KEPT = 10_000  # of each cell


def digest(topic: str, reason: str, payload: bytes) -> str:
    return sha256(ascii((topic, reason)).encode() + payload).hexdigest()[:32]


def store_rejects(connection: Connection, cell: str, found: Sequence[Reject], received_us: int) -> list[Reject]:
    """Gives those that count: one that may be a repeat does only if its like is not there."""
    digests = [digest(reject.topic, reject.reason, reject.payload) for reject in found]
    doubtful = sorted({mark for mark, reject in zip(digests, found, strict=True) if reject.again})
    known: set[str] = set()
    for first in range(0, len(doubtful), 500):
        alike = rejects.c.digest.in_(doubtful[first : first + 500])
        known.update(connection.scalars(select(rejects.c.digest).where(rejects.c.cell == cell, alike)))
    new = [(mark, one) for mark, one in zip(digests, found, strict=True) if not (one.again and mark in known)]
    if not new:
        return []

    shared: dict[str, Any] = {"cell": cell, "received_us": received_us}
    rows = [
        shared | {"topic": one.topic, "reason": one.reason, "payload": one.payload, "digest": mark}
        for mark, one in new[-REJECTS_KEPT:]
    ]
    connection.execute(insert(rejects), rows)
    counts = {"rejected": sum(one.events for _, one in new), "conflicts": sum(one.conflict for _, one in new)}
    sums = {name: reject_counts.c[name] + count for name, count in counts.items()}
    adding = upsert(connection, reject_counts).values(cell=cell, **counts)
    connection.execute(adding.on_conflict_do_update(index_elements=["cell"], set_=sums))

    newest = select(rejects.c.position).where(rejects.c.cell == cell).order_by(rejects.c.position.desc())
    too_old = rejects.c.position <= newest.offset(REJECTS_KEPT).limit(1).scalar_subquery()
    connection.execute(delete(rejects).where(rejects.c.cell == cell, too_old))
    return [one for _, one in new]
