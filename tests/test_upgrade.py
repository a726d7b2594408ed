"""What release 90486c2 stored is taken up where it left off. Both files were written by that release."""

import json
import shutil
from datetime import timedelta

from pydantic import TypeAdapter

from adapters.runtime.advice_manager import AdviceManager
from adapters.runtime.machine_states import stored_states
from adapters.sources.bridge import BridgeState
from adapters.sources.observation_reader import ObservationReader
from adapters.sources.observations import Item, Observation
from store.advice_log import AdviceLog
from store.database import open_store
from tests.support import ROOT, START, rings


def advice_after_a_start(cell, cleanup):
    shutil.copy(ROOT / "tests" / "first_format_approved.sqlite", "twin.db")
    engine = open_store("sqlite:///twin.db")
    cleanup(engine.dispose)
    log = AdviceLog(engine, "rings")
    stored, issued = log.latest("finish"), []
    manager = AdviceManager(cell, stored_states(cell, engine), log, lambda advice, _: issued.append(advice))
    manager.load(stored.expires - timedelta(hours=1))
    return stored, manager.current["finish"], issued


def test_an_approval_stands_after_the_upgrade(cleanup):
    stored, current, issued = advice_after_a_start(rings(), cleanup)
    assert (current.id, current.status, current.speed_m_min) == ("1720d4d09e8c3e4e", "approved", 199.3)
    assert (current, issued) == (stored, [])


def test_it_would_not_stand_under_other_settings(cleanup):
    stored, current, issued = advice_after_a_start(rings("machines.lathe.hourly_rate=90"), cleanup)
    assert current.id != stored.id
    assert (current.status, issued) == ("proposed", [current])


def test_a_source_is_read_on_from_its_stored_position():
    stored = json.loads((ROOT / "tests" / "first_format_source_memory.json").read_text())
    state = TypeAdapter(BridgeState).validate_python(stored)
    assert TypeAdapter(BridgeState).dump_python(state, mode="json") == stored

    reader = ObservationReader(rings(), "lathe", state.place)
    reader.take(Observation(START + timedelta(minutes=4), Item("part_count", "", "PART_COUNT"), "42", 7, "i-1"))
    [made] = reader.translator.events()
    assert (made["count"], made["cuts"][0]["cutting_min"]) == (1, 2)
