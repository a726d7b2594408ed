import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from store.database import StoreUnavailable, open_store
from store.tables import metadata
from tests.support import RINGS, free_port, twin
from twin.validation import InputError


def test_the_migrations_give_the_declared_tables(engine):
    with engine.connect() as connection:
        differences = compare_metadata(MigrationContext.configure(connection), metadata)
    assert [one.name for _, one in differences] == ["events_once"] * (engine.dialect.name == "sqlite")


def test_a_newer_store_is_left_byte_for_byte():
    with closing(sqlite3.connect("newer.db")) as connection:
        connection.executescript("CREATE TABLE alembic_version (version_num); INSERT INTO alembic_version VALUES ('9')")
    before = Path("newer.db").read_bytes()
    assert "from a newer cell-twin" in twin("serve", RINGS, "--db", "sqlite:///newer.db", "--port", 0, status=2).stderr
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == {"newer.db": before}


def test_only_a_server_that_is_down_is_worth_waiting_for(postgres):
    with pytest.raises(InputError, match="does not exist") as refusal:
        open_store(postgres + "_misspelt")
    assert not isinstance(refusal.value, StoreUnavailable)
    with pytest.raises(StoreUnavailable):
        open_store(f"postgresql://twin@127.0.0.1:{free_port()}/twin")


def test_a_store_of_an_unknown_format_is_refused(engine, db):
    with engine.begin() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(InputError, match="from a newer cell-twin"):
        open_store(db)


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("twin.db", "is not a database URL"),
        ("mysql://me:secret@127.0.0.1/twin", "mysql is not supported"),
        ("postgresql://me:my@secret@127.0.0.1:{port}/twin", "has two @"),
        ("sqlite://", "would lose every event"),
        ("sqlite:///no/folder.db", "unable to open"),
        ("sqlite:///notes.txt", "not a database"),
        ("postgresql://me:secret@127.0.0.1:{port}/twin", "that the server runs"),
    ],
)
def test_a_bad_url_is_explained_without_its_password(url, message):
    Path("notes.txt").write_text("some notes, which are no database")
    with pytest.raises(InputError, match=message) as refusal:
        open_store(url.format(port=free_port()))
    assert "secret" not in str(refusal.value)
