"""Cells, events and waiting, for all the tests."""

import math
import os
import shutil
import socket
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from config.cell_file import load_cell, load_simulation
from twin.advice.advisor import Advisor
from twin.tracking.machine_state import MachineState

ROOT = Path(__file__).parent.parent
RINGS = str(ROOT / "tests" / "rings.toml")
TWIN = shutil.which("twin", path=Path(sys.executable).parent)
START = datetime(2026, 3, 2, 6, tzinfo=UTC)

# The truth of rings.toml, and its cheapest speed by Campos's Eq. 4.
TRUE_X, TRUE_K = 3.6, 5.2e9
TRUE_BEST = (TRUE_K / ((TRUE_X - 1) * (1 + 7.94 / (50 / 60)))) ** (1 / TRUE_X)


def rings(*settings):
    return load_cell(RINGS, settings)


def simulated_rings(*settings):
    return load_simulation(RINGS, settings)


def event(number, kind, minute=None, **fields):
    moment = START + timedelta(minutes=number if minute is None else minute)
    return {"id": f"e{number}", "time": moment.isoformat(), "type": kind} | fields


def worn_edge(number, speed):
    """An edge that lived just as the truth of rings.toml says."""
    life = {"speed_m_min": speed, "cutting_min": TRUE_K / speed**TRUE_X}
    return event(number, "tool_changed", operation="finish", reason="worn", **life)


def true_cost(speed):
    """Of cutting and edges, for a piece of rings.toml."""
    cutting_min = math.pi * 49 * 50 / (1000 * speed * 0.3)
    return cutting_min * (50 / 60 + (7.94 + 50 / 60) * speed**TRUE_X / TRUE_K)


def advised(cell, edges, name="finish"):
    """The advice for an operation that has had these edges and nothing else."""
    states = {machine: MachineState(cell, machine) for machine in cell.machines}
    tracker = states[cell.operations[name].machine].trackers[name]
    tracker.edges, tracker.changes = list(edges), len(edges)
    return Advisor(cell, cell.operations[name], states).advise()


def need(found, what):
    """Optional on a user's machine, required in CI."""
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
    return found


def program(name, *folders):
    path = os.pathsep.join([os.environ["PATH"], *map(str, folders)])
    return need(shutil.which(name, path=path), f"the program {name}")


def shared_data(name):
    path = ROOT.parent / "shared" / "data" / name
    need(path.is_file(), f"the public data file ../shared/data/{name}")
    return path


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def answers(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def eventually(look, patience_s=60):
    deadline = time.monotonic() + patience_s
    while not (seen := look()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return seen


def twin(*arguments, status=0, **options):
    done = subprocess.run([TWIN, *map(str, arguments)], capture_output=True, text=True, timeout=180, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done
