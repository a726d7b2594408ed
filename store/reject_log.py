"""Stores rejected messages. All are counted, and the newest are kept."""

from collections.abc import Sequence
from hashlib import sha256
from typing import Any

from sqlalchemy import Connection, delete, insert, select

from store.database import upsert
from store.tables import reject_counts, rejects
from twin.tracking.intake import Reject

REJECTS_KEPT = 10_000  # for each cell


def reject_digest(topic: str, reason: str, payload: bytes) -> str:
    return sha256(ascii((topic, reason)).encode() + payload).hexdigest()[:32]


def store_rejects(connection: Connection, cell: str, found: Sequence[Reject], received_us: int) -> list[Reject]:
    """Store and count rejects, and return the new ones. A possible redelivery is new only if no equal one is stored."""
    digests = [reject_digest(reject.topic, reject.reason, reject.payload) for reject in found]
    redelivered = sorted({digest for digest, reject in zip(digests, found, strict=True) if reject.again})
    stored: set[str] = set()
    for first in range(0, len(redelivered), 500):
        equal = rejects.c.digest.in_(redelivered[first : first + 500])
        stored.update(connection.scalars(select(rejects.c.digest).where(rejects.c.cell == cell, equal)))
    new = [(digest, one) for digest, one in zip(digests, found, strict=True) if not (one.again and digest in stored)]
    if not new:
        return []

    shared: dict[str, Any] = {"cell": cell, "received_us": received_us}
    rows = [
        shared | {"topic": one.topic, "reason": one.reason, "payload": one.payload, "digest": digest}
        for digest, one in new[-REJECTS_KEPT:]
    ]
    connection.execute(insert(rejects), rows)
    counts = {"rejected": sum(one.events for _, one in new), "conflicts": sum(one.conflict for _, one in new)}
    sums = {name: reject_counts.c[name] + count for name, count in counts.items()}
    statement = upsert(connection, reject_counts).values(cell=cell, **counts)
    connection.execute(statement.on_conflict_do_update(index_elements=["cell"], set_=sums))

    newest = select(rejects.c.position).where(rejects.c.cell == cell).order_by(rejects.c.position.desc())
    too_old = rejects.c.position <= newest.offset(REJECTS_KEPT).limit(1).scalar_subquery()
    connection.execute(delete(rejects).where(rejects.c.cell == cell, too_old))
    return [one for _, one in new]
