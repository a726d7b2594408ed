import os
import shutil
import subprocess
import tempfile
import uuid
from contextlib import ExitStack

import psycopg
import pytest
from hypothesis import settings

from tests.servers import AS_ROOT, BareMachine, Mosquitto, Running, postgres_program
from tests.support import free_port

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    """No test sees the user's store, broker or token."""
    monkeypatch.chdir(tmp_path)
    for name in ("TWIN_BROKER", "TWIN_DB", "TWIN_TOKEN"):
        monkeypatch.delenv(name, raising=False)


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
    initdb, pg_ctl, port = postgres_program("initdb"), postgres_program("pg_ctl"), free_port()
    with tempfile.TemporaryDirectory() as folder:
        owner = {"user": "postgres"} if AS_ROOT else {}  # PostgreSQL refuses to run as root
        if owner:
            shutil.chown(folder, "postgres")

        def run(*command):
            subprocess.run(command, check=True, cwd=folder, stdout=subprocess.DEVNULL, **owner)

        data = os.path.join(folder, "data")
        run(initdb, "-D", data, "-U", "twin", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync")
        run(pg_ctl, "-D", data, "-w", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k {folder}", "start")
        yield port
        run(pg_ctl, "-D", data, "-m", "immediate", "stop")


@pytest.fixture
def postgres(postgres_port):
    server, name = f"postgresql://twin@127.0.0.1:{postgres_port}", f"test_{uuid.uuid4().hex}"
    with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    return f"{server}/{name}"


@pytest.fixture(params=["sqlite", "postgres"])
def db(request, tmp_path):
    return request.getfixturevalue("postgres") if request.param == "postgres" else f"sqlite:///{tmp_path}/store.db"


@pytest.fixture
def launch(tmp_path, cleanup):
    def launch(*arguments, **options):
        running = Running(arguments, tmp_path / f"{uuid.uuid4().hex}.log", **options)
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
