"""The tables. A change here needs a migration."""

from sqlalchemy import (
    BigInteger,
    Column,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
    Text,
    UniqueConstraint,
)

metadata = MetaData()

# Times are microseconds since 1970 UTC, because SQLite forgets zones. It numbers rows only for INTEGER keys.
_Position = BigInteger().with_variant(Integer, "sqlite")

events = Table(
    "events",
    metadata,
    Column("position", _Position, primary_key=True),
    Column("cell", String(200), nullable=False),
    Column("machine", String(200), nullable=False),
    Column("id", String(200), nullable=False),
    Column("type", String(50), nullable=False),
    Column("time_us", BigInteger, nullable=False),
    Column("received_us", BigInteger, nullable=False),
    Column("body", Text, nullable=False),  # JSON, with every field that was sent
    UniqueConstraint("cell", "machine", "id", name="events_once"),
    Index("events_by_time", "cell", "machine", "time_us"),
)

rejects = Table(
    "rejects",
    metadata,
    Column("position", _Position, primary_key=True),
    Column("cell", String(200), nullable=False),
    Column("received_us", BigInteger, nullable=False),
    Column("topic", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("payload", LargeBinary, nullable=False),
    Index("rejects_by_cell", "cell", "position"),
)

# Kept in step with the two above, in the same transaction.
totals = Table(
    "totals",
    metadata,
    Column("cell", String(200), primary_key=True),
    Column("events", BigInteger, nullable=False),
    Column("rejected", BigInteger, nullable=False),
)

# Append-only: a row when advice is issued, and another for each change of its status.
recommendations = Table(
    "recommendations",
    metadata,
    Column("position", _Position, primary_key=True),
    Column("cell", String(200), nullable=False),
    Column("operation", String(200), nullable=False),
    Column("id", String(200), nullable=False),
    Column("status", String(20), nullable=False),
    Column("stored_us", BigInteger, nullable=False),
    Column("body", Text, nullable=False),
    Index("recommendations_by_operation", "cell", "operation", "position"),
)
