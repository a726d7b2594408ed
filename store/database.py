"""Opens a store and brings its tables up to date."""

from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import URL, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError, DBAPIError, SQLAlchemyError

from twin.events import EPOCH
from twin.validation import InputError

_MIGRATION_LOCK = 0x7477696E  # any number that all twins agree on


def microseconds(moment: datetime) -> int:
    return (moment - EPOCH) // timedelta(microseconds=1)


def cause(error: SQLAlchemyError) -> str:
    """The driver's first line, without the statement and its data."""
    return str(error.orig if isinstance(error, DBAPIError) else error).strip().partition("\n")[0]


def describe(url: URL) -> str:
    """The URL with no password, wherever it was given."""
    return url.difference_update_query(["password"]).render_as_string(hide_password=True)


def open_store(address: str, create: bool = True) -> Engine:
    url = _url(address)
    if url.get_backend_name() == "sqlite" and not create and not Path(url.database or "").is_file():
        raise InputError(f"{url.database}: no store here; give --db, or run in the folder where the twin ran")
    try:
        engine = _engine(url)
        _migrate(engine, create)
    except ImportError:
        raise InputError("--db: PostgreSQL needs its driver; install the extra: pip install '.[postgres]'") from None
    except SQLAlchemyError as error:
        raise InputError(
            f"--db {describe(url)}: {cause(error)}; check the URL, and that the server runs or the folder exists"
        ) from None
    return engine


def _url(address: str) -> URL:
    remedy = "write sqlite:///twin.db or postgresql://user@host/name"
    try:
        url = make_url(address)
    except (ArgumentError, ValueError):
        raise InputError(f"--db: is not a database URL; {remedy}") from None
    if url.drivername in ("postgres", "postgresql"):
        url = url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() not in ("sqlite", "postgresql"):
        raise InputError(f"--db: {url.drivername} is not supported; {remedy}")
    if url.get_backend_name() == "sqlite" and url.database in (None, "", ":memory:"):
        raise InputError(f"--db: a store in memory would lose every event; {remedy}")
    return url


def _engine(url: URL) -> Engine:
    if url.get_backend_name() == "postgresql":
        return create_engine(url, connect_args={"connect_timeout": 10})
    engine = create_engine(url, connect_args={"timeout": 10})

    @event.listens_for(engine, "connect")
    def durable_wal(connection: Any, _: Any) -> None:
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")

    return engine


def _migrate(engine: Engine, create: bool) -> None:
    config = Config()
    config.set_main_option("script_location", str(Path(__file__).parent / "migrations").replace("%", "%%"))
    known = [script.revision for script in ScriptDirectory.from_config(config).walk_revisions()]
    with engine.begin() as connection:
        found = MigrationContext.configure(connection).get_current_revision()
        if found == known[0]:
            return
        if found is None and not create:
            raise InputError(f"--db {describe(engine.url)}: holds no store; check the URL")
        if found not in (None, *known):
            raise InputError(
                f"--db {describe(engine.url)}: has format {found!r}, from a newer cell-twin or another program; "
                "upgrade cell-twin, or use another database"
            )
        # One transaction under one lock: a migration is all or nothing, and two starts do not collide.
        sqlite = engine.dialect.name == "sqlite"
        connection.exec_driver_sql("BEGIN IMMEDIATE" if sqlite else f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
