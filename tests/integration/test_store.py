import sqlite3
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy.exc import SQLAlchemyError

from store.cell_lock import CellLock
from store.database import StoreUnavailable, open_store
from store.event_log import EventLog
from store.export_import import export_lines
from store.report_log import ReportLog
from store.tables import metadata
from tests.support import RINGS, START, event, free_port, twin
from twin.tracking.intake import Reject, make_entry
from twin.validation import InputError


@pytest.fixture
def engine(db, cleanup):
    engine = open_store(db)
    cleanup(engine.dispose)
    return engine


def made(number, machine="lathe", cell="rings", **fields):
    return make_entry(cell, machine, event(number, "parts_made", part="ring", **fields))


def test_the_migrations_give_the_declared_tables(engine):
    with engine.connect() as connection:
        differences = compare_metadata(MigrationContext.configure(connection), metadata)
    assert [one.name for _, one in differences] == ["events_once"] * (engine.dialect.name == "sqlite")


@pytest.mark.parametrize("hashes_collide", [False, True])
def test_a_repeat_is_known_before_and_after_its_hash_is_merged(engine, monkeypatch, hashes_collide):
    monkeypatch.setattr("store.bulk.MERGE_EVENTS", 10)
    if hashes_collide:
        monkeypatch.setattr("store.bulk._hashes", lambda _cell, keys: [7 for _ in keys])
    log, other = EventLog(engine, "rings"), EventLog(engine, "hubs")
    for last in range(7, 50, 7):
        other.append([made(last + 1, cell="hubs")], [], START)
        stored = log.append([made(number) for number in range(last)], [], START)
        assert stored == ([made(number) for number in range(last - 7, last)], [])
    assert [one.id for one in log.replay("lathe")] == [f"e{number}" for number in range(49)]


def test_an_id_is_stored_once_for_each_machine_and_cell(engine):
    log = EventLog(engine, "rings")
    assert log.append([made(1), made(1, count=9), made(1, "mill")], [], START).entries == [made(1), made(1, "mill")]
    assert log.append([made(1, count=5), made(2)], [], START).entries == [made(2)]
    assert len(EventLog(engine, "other").append([made(1, cell="other")], [], START).entries) == 1
    assert log.totals() == (3, 2, 2)
    assert log.append([made(1, count=5), made(2)], [], START) == ([], [])


def test_replay_is_in_the_order_of_happening(engine):
    log = EventLog(engine, "rings")
    log.append([made(3), made(7, minute=2, seq=2), made(8, minute=2, seq=1), made(1)], [], START)
    assert [one.id for one in log.replay("lathe")] == ["e1", "e8", "e7", "e3"]
    assert [one.id for one in log.replay("lathe", START + timedelta(minutes=2))] == ["e3"]


def test_awkward_text_is_kept_as_it_came(engine):
    log, note = EventLog(engine, "rings"), "'); DROP TABLE events; -- \\u0000 NaN Ø"
    log.append([made(1, "Ø'; --", note=note)], [Reject("topic", "why", b"\xff\0")], START)
    assert [(one["machine"], one["note"]) for one in export_lines(engine)] == [("Ø'; --", note)]
    assert log.latest_rejects(5)[0]["payload"] == "\\xff\0"


def test_a_commit_is_all_or_nothing(engine):
    log = EventLog(engine, "rings")
    with pytest.raises(SQLAlchemyError):
        log.append([made(1)], [Reject("topic", None, b"")], START)
    assert (list(export_lines(engine)), log.totals()) == ([], (0, 0, 0))


def test_events_are_found_by_time_and_type(engine):
    log, minute = EventLog(engine, "rings"), timedelta(minutes=1)
    others = [
        make_entry("rings", "lathe", event(n, kind)) for n, kind in [(2, "machine_stopped"), (4, "machine_resumed")]
    ]
    log.append([made(1), made(3), made(5), *others], [], START)
    assert [one.id for one in log.between("lathe", START + 2 * minute, START + 5 * minute)] == ["e2", "e3", "e4"]
    assert log.last_before("lathe", START + 4 * minute).id == "e3"
    assert log.last_before("lathe", START + 9 * minute, ["machine_stopped", "machine_resumed"]).id == "e4"
    assert log.last_before("lathe", START + 2 * minute, ["machine_stopped"]) is None


def test_rejects_are_all_counted_but_only_the_newest_kept_and_a_redelivery_is_not_new(engine, monkeypatch):
    monkeypatch.setattr("store.reject_log.REJECTS_KEPT", 3)
    log = EventLog(engine, "rings")
    for reasons, again in [("aab", False), ("cd", False), ("de", True)]:
        log.append([], [Reject("topic", reason, b"", again) for reason in reasons], START)
    assert log.totals().rejected == 6
    assert [one["reason"] for one in log.latest_rejects(10)] == ["e", "d", "c"]
    assert [one["reason"] for one in log.latest_rejects(1, offset=1)] == ["d"]


def test_a_period_has_one_report(engine):
    reports, day = ReportLog(engine, "rings"), timedelta(days=1)
    added = [reports.add(START + n * day, START + (n + 1) * day, {"try": i}) for i, n in enumerate([1, 0, 1])]
    assert added == [True, True, False]
    assert [report.body for report in reports.page()] == [{"try": 0}, {"try": 1}]
    assert (reports.latest().start, reports.get(START, START + day).body) == (START + day, {"try": 1})


def test_a_cell_has_one_claim_at_a_time(engine, monkeypatch, cleanup):
    monkeypatch.setattr("store.cell_lock.WAIT_S", 0.1)
    first, second, other = claims = [CellLock(engine, cell) for cell in ("rings", "rings", "hubs")]
    for claim in claims:
        cleanup(claim.release)
    first.hold(), first.hold(), other.hold()
    with pytest.raises(InputError, match="already served"):
        second.hold()
    first.release()
    monkeypatch.setattr("store.cell_lock.WAIT_S", 30)
    second.hold()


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
