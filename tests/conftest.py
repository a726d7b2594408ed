import gc
import os
import sys
import uuid
from contextlib import ExitStack, nullcontext

import pytest
from hypothesis import settings

from tests.servers import BareMachine, ForkServer, Mosquitto, OnOwnPorts, Postgres, Running, new_database
from tests.support import USUAL_PORTS

MOST_WORKERS = 8  # each collects all the tests, and starts a PostgreSQL of its own

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_configure():
    """Give NumPy one thread in each process started from here, since the workers already fill the cores."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")


def pytest_xdist_auto_num_workers():
    """Give `-n auto` one worker more than there are cores, since the tests of the whole loop often only wait."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores + 1, MOST_WORKERS)


def pytest_collection_modifyitems(config, items):
    """In parallel, spread the tests of the whole loop among the others, so that the workers do not all wait at once."""
    if hasattr(config, "workerinput"):
        kinds = [[item for item in items if (item.path.parent.name == "e2e") == e2e] for e2e in (True, False)]
        place = {item: number / len(kind) for kind in kinds for number, item in enumerate(kind)}
        items.sort(key=place.get)


def pytest_collection_finish():
    gc.freeze()  # the collector need not search all the imported modules again and again


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    """No test sees the user's store, broker or token."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("TWIN_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack.callback


@pytest.fixture
def mosquitto(tmp_path, cleanup):
    broker = Mosquitto(tmp_path)
    cleanup(broker.stop)
    return broker


@pytest.fixture(scope="session")
def postgres_port():
    with Postgres() as server:
        yield server.port


@pytest.fixture
def postgres(postgres_port):
    return new_database(postgres_port)


@pytest.fixture(params=["sqlite", "postgres"])
def db(request, tmp_path):
    return request.getfixturevalue("postgres") if request.param == "postgres" else f"sqlite:///{tmp_path}/store.db"


@pytest.fixture(scope="session")
def fork_server():
    with ForkServer() if sys.platform == "linux" else nullcontext() as server:
        yield server


@pytest.fixture
def launch(request, tmp_path, cleanup, fork_server):
    """Start a `twin` command in a process of its own, on ports of its own.

    The process is a fork, unless it is `fresh` or follows one that has ended: a restart must share nothing with the
    run before it, not even the seed of `hash`. With `command`, that program runs as it is, on the usual ports.
    """
    launched = []

    def launch(*arguments, command=None, fresh=False, env=None):
        output = tmp_path / f"{uuid.uuid4().hex}.log"
        if command:
            assert USUAL_PORTS.mark in request.node.iter_markers(), "mark this test with USUAL_PORTS"
            running = Running(arguments, output, command, env)
        else:
            fresh = fresh or any(one.process.poll() is not None for one in launched)
            running = OnOwnPorts(arguments, output, None if fresh else fork_server, env)
        launched.append(running)
        cleanup(running.kill)
        return running

    return launch


@pytest.fixture
def connect(cleanup):
    def connect(*arguments):
        machine = BareMachine(*arguments)
        cleanup(machine.close)
        return machine

    return connect
