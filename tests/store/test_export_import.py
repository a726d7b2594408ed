"""Export, import, rebuild and rejects, on a store of the first format that must open for ever."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from adapters.files.event_file import read_events
from adapters.runtime.machine_states import stored_states
from store.advice_log import AdviceLog
from store.database import open_store
from store.event_log import EventLog
from store.report_log import ReportLog
from tests.support import RINGS, ROOT, START, rings, twin, worn_edge
from twin.tracking.intake import make_entry


@pytest.fixture(autouse=True)
def first_format():
    shutil.copy(ROOT / "tests" / "first_format.sqlite", "twin.db")


def assert_whole(db):
    engine = open_store(db)
    log, lathe = EventLog(engine, "rings"), stored_states(rings(), engine)["lathe"]
    assert (log.totals(), log.events_by_machine()) == ((6, 3, 1), {"lathe": 5, "säge": 1})
    assert (lathe.total.pieces, lathe.stations["finish"].changes, lathe.gaps) == (40, 3, 1)
    history = [(one.advice.edges, one.advice.status, one.decided) for one in AdviceLog(engine, "rings").history()]
    assert history == [(3, "approved", True), (3, "proposed", False), (2, "rejected", True), (2, "proposed", False)]
    assert ReportLog(engine, "rings").latest().body == {"pieces": 40}
    assert log.append([make_entry("rings", "lathe", worn_edge(1, 280))], (), START) == ([], [])
    engine.dispose()


def test_the_first_format_opens():
    assert_whole("sqlite:///twin.db")


def test_a_store_moves_whole_to_postgresql_and_back(postgres):
    def records(text):  # advice may gain fields
        return [line | {"advice": line.get("advice", {}).get("id")} for line in map(json.loads, text.splitlines())]

    Path("there.jsonl").write_text(there := twin("export", "--all").stdout)
    twin("import", RINGS, "there.jsonl", "--db", postgres)
    assert "records stored: 0 new" in twin("import", RINGS, "there.jsonl", "--db", postgres).stdout
    Path("back.jsonl").write_text(back := twin("export", "--all", "--db", postgres).stdout)
    twin("import", RINGS, "back.jsonl", "--db", "sqlite:///back.db")
    assert records(back) == records(there)
    assert_whole(postgres)
    assert_whole("sqlite:///back.db")


def test_derived_tables_are_rebuilt_from_the_log():
    with closing(sqlite3.connect("twin.db")) as connection:
        connection.executescript(
            "DELETE FROM event_counts; DELETE FROM new_id_hashes; UPDATE checkpoints SET events = 1"
        )
    assert "from 6 events" in twin("rebuild", RINGS).stdout
    assert_whole("sqlite:///twin.db")


def test_rejects_are_listed_as_harmless_text():
    listed = twin("rejects", RINGS).stdout
    assert "Set aside: 3." in listed
    assert "'e1' is already stored with other content" in listed
    assert "\\x1b[2J" in listed


def test_a_damaged_record_is_named():
    Path("bad.jsonl").write_text('{"record": "report", "cell": "rings"}\n{"record": "poem"}\n')
    first, second = map(str, read_events(Path("bad.jsonl"), "rings", None))
    assert first == "bad.jsonl: line 1: report.start: is missing; add it"
    assert second.startswith("bad.jsonl: line 2: record: ")
