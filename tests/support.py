"""Cells, events, waiting and the `twin` command, for all the tests."""

import _thread
import gc
import io
import logging
import math
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from datetime import UTC, datetime, timedelta
from functools import cache
from itertools import cycle, islice
from pathlib import Path
from unittest import mock

import pytest
import sqlalchemy

from adapters.cli.main import main
from config.cell_file import load_cell, load_simulation
from twin.advice.advisor import Advisor
from twin.tracking.machine_state import MachineState

ROOT = Path(__file__).parent.parent
RINGS = str(ROOT / "tests" / "rings.toml")
TWIN = shutil.which("twin", path=Path(sys.executable).parent)
START = datetime(2026, 3, 2, 6, tzinfo=UTC)
COMMAND_TIMEOUT_S = 180
PORT_BLOCKS = range(20_000, 32_000, 100)  # below the ports that the system gives out by itself
USUAL_PORTS = pytest.mark.xdist_group("usual_ports")  # tests that may take port 1883 or 8000 run one after another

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
    tracker = states[cell.operations[name].machine].stations[name]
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


@cache
def _own_ports():
    """Reserve a block of ports for this process by keeping its first one open. Return that socket and the others."""
    for first in PORT_BLOCKS:
        with suppress(OSError):
            return socket.create_server(("127.0.0.1", first)), cycle(range(first + 1, first + PORT_BLOCKS.step))
    raise RuntimeError("every block of ports is reserved")


def free_port():
    """Return a free port that no test in another process will take, even while its server is stopped."""
    for port in islice(_own_ports()[1], PORT_BLOCKS.step):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise RuntimeError("every port of this process's block is in use")


def answers(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def eventually(look, patience_s=60):
    deadline = time.monotonic() + patience_s
    while not (seen := look()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return seen


def twin(*arguments, status=0):
    """Run a `twin` command in this process, and return its exit code and output as `subprocess.run` would."""
    command, code = ["twin", *map(str, arguments)], 0
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", errors) for errors in ("strict", "backslashreplace"))
    with redirect_stdout(out), redirect_stderr(err), mock.patch.object(sys, "argv", command), _as_a_new_process():
        try:
            main()
        except SystemExit as ending:
            code = ending.code or 0
    out.seek(0), err.seek(0)
    return _checked(subprocess.CompletedProcess(command, code, out.read(), err.read()), status)


def twin_process(*arguments, status=0):
    """Run a `twin` command in a new process, for tests to which the process itself matters."""
    command = [TWIN, *map(str, arguments)]
    return _checked(subprocess.run(command, capture_output=True, text=True, timeout=COMMAND_TIMEOUT_S), status)


def _checked(done, status):
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


@contextmanager
def _as_a_new_process():
    """Let a command log and fail as a process does, and undo afterwards what the end of a process would."""
    with ExitStack() as undo:
        for ending in (getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)):
            undo.callback(signal.signal, ending, signal.getsignal(ending))
        for logger in map(logging.getLogger, (None, "adapters", "distributed")):
            undo.callback(logger.setLevel, logger.level)
        undo.enter_context(mock.patch.object(logging.root, "handlers", []))
        undo.enter_context(mock.patch.object(threading, "excepthook", threading.__excepthook__))
        undo.enter_context(mock.patch.object(sys, "unraisablehook", sys.__unraisablehook__))
        undo.enter_context(mock.patch("gc.freeze"))
        undo.callback(gc.set_threshold, *gc.get_threshold())
        undo.callback(sys.setswitchinterval, sys.getswitchinterval())
        undo.enter_context(mock.patch("adapters.mqtt.embedded.USUAL_PORT", free_port()))

        engines = set()
        undo.callback(lambda: [engine.dispose() for engine in engines])
        listener = sqlalchemy.Engine, "engine_connect", lambda connection: engines.add(connection.engine)
        sqlalchemy.event.listen(*listener)
        undo.callback(sqlalchemy.event.remove, *listener)

        began_s, timeout = time.monotonic(), threading.Timer(COMMAND_TIMEOUT_S, _thread.interrupt_main)
        timeout.start()
        undo.callback(timeout.cancel)
        yield
    assert time.monotonic() - began_s < COMMAND_TIMEOUT_S, "the command did not end by itself"
