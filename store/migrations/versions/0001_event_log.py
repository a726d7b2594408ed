"""The event log, rejects, totals and recommendations."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _table(name: str, **columns: Any) -> None:
    op.create_table(
        name,
        sa.Column("position", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        sa.Column("cell", sa.String(200), nullable=False),
        *(sa.Column(column, kind, nullable=False) for column, kind in columns.items()),
        *([sa.UniqueConstraint("cell", "machine", "id", name="events_once")] if name == "events" else []),
    )


def upgrade() -> None:
    name, time = sa.String(200), sa.BigInteger
    _table("events", machine=name, id=name, type=sa.String(50), time_us=time, received_us=time, body=sa.Text)
    op.create_index("events_by_time", "events", ["cell", "machine", "time_us"])

    _table("rejects", received_us=time, topic=sa.Text, reason=sa.Text, payload=sa.LargeBinary)
    op.create_index("rejects_by_cell", "rejects", ["cell", "position"])

    _table("recommendations", operation=name, id=name, status=sa.String(20), stored_us=time, body=sa.Text)
    op.create_index("recommendations_by_operation", "recommendations", ["cell", "operation", "position"])

    op.create_table(
        "totals",
        sa.Column("cell", name, primary_key=True),
        sa.Column("events", sa.BigInteger, nullable=False),
        sa.Column("rejected", sa.BigInteger, nullable=False),
    )
