"""An old spreadsheet becomes lives in the store."""

import json
import math
import re
from pathlib import Path

import pytest

from config.cell_file import load_cell
from tests.support import RINGS, eventually, rings, twin, twin_process
from twin.tracking.events import parse_event
from twin.tracking.machine_state import MachineState

LOG = "Date;Vc;Parts;Reason\n14/03/2025;200;96;worn\n01/04/2025;240;58;dull\n01/04/2025;240;58;dull\n;220;0;\n"


def stored():
    return [json.loads(line) for line in twin("export").stdout.splitlines()]


def test_a_log_is_stored_once_however_it_grows_or_is_saved():
    Path("log.csv").write_text(LOG)
    said = twin("import", RINGS, "log.csv").stdout
    for words in 'speed_m_min        from "Vc", in m/min', "Skipped line 5: pieces is 0", "3 new, 0 already":
        assert words in said
    first = {"time": "2025-03-14T00:00:00.000Z", "operation": "finish", "speed_m_min": 200, "pieces": 96}
    assert first.items() <= stored()[0].items()
    Path("later.txt").write_text(LOG.replace(";", "\t") + "02/04/2025\t260\t40\tchipped\n", encoding="utf-16")
    assert "1 new, 3 already" in twin_process("import", RINGS, "later.txt").stdout


def test_old_lives_leave_the_machines_speed_time_and_cost_alone():
    Path("log.csv").write_text("Vc,life_min\n200,27\n240,14\n")
    twin("import", RINGS, "log.csv")
    state = MachineState(rings(), "lathe")
    for event in stored():
        state.apply(parse_event(event))
    tracker = state.stations["finish"]
    assert {at.speed_m_min: life for edge in tracker.edges for at, life in edge.stretches} == {200: 27, 240: 14}
    assert (tracker.conditions.speed_m_min, state.total.edge_cost, sum(state.total.minutes.values())) == (220, 0, 0)


@pytest.mark.parametrize(
    ("cell", "log", "remedy", "options"),
    [
        (RINGS, "Date,Vc,Parts\n01/02/2025,200,9\n", "--dates dmy or --dates mdy", ["--dates", "mdy"]),
        (RINGS, "RPM,Parts\n1300,9\n", "give --diameter-mm", ["--diameter-mm", 49]),
        (RINGS, "Op,Vc,Parts\n10,200,9\n20,90,5\n", "did you mean|use one of", ["--where", "op=10"]),
        ("demo", "Vc,Parts\n200,9\n", "give --operation", ["--operation", "FIRST"]),
    ],
)
def test_what_is_in_doubt_is_asked(cell, log, remedy, options):
    Path("log.csv").write_text(log)
    assert re.search(remedy, twin("import", cell, "log.csv", status=2).stderr)
    options = [next(iter(load_cell(cell).operations)) if option == "FIRST" else option for option in options]
    assert "1 new" in twin("import", cell, "log.csv", *options).stdout


def test_undated_lives_in_pieces_give_advice_at_the_start(launch):
    Path("log.csv").write_text("Vc,Parts\n200,230\n200,251\n240,150\n240,141\n")
    twin("import", RINGS, "log.csv")
    service = launch("serve", RINGS, "--port", 0).healthy()
    [advice] = eventually(lambda: service.get("/recommendations"))
    assert (advice["status"], advice["edges"]) == ("proposed", 4)
    assert advice["x"] == pytest.approx(1 + math.log(240.3 / 145.4) / math.log(1.2), abs=0.5)
