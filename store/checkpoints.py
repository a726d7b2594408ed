"""Saves machine states so that a start or a late event need not replay the whole log. They can always be dropped."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from functools import cache
from hashlib import sha256
from pathlib import Path

from sqlalchemy import Engine, delete, func, select

import twin
from store.database import microseconds, upsert
from store.serialization import pack, unpack
from store.tables import checkpoints, event_counts, events
from twin.model.cell import Cell
from twin.tracking.machine_state import MachineState


@cache
def _source_code_hash() -> str:
    sources = [Path(__file__).with_name("serialization.py"), *sorted(Path(twin.__file__).parent.rglob("*.py"))]
    return sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


class Checkpoints:
    def __init__(self, engine: Engine, cell: Cell) -> None:
        self._engine, self._cell = engine, cell
        self._version = sha256(f"{_source_code_hash()} {cell.digest}".encode()).hexdigest()[:32]
        self.saved: dict[str, int] = {}  # the count of events in each machine's newest valid checkpoint

    def save(self, states: Sequence[MachineState]) -> None:
        """Save a checkpoint of each state.

        Its slot is the highest bit in which its count of events has changed, so older checkpoints lie ever sparser.
        """
        rows = [
            {"cell": self._cell.name, "machine": state.name, "version": self._version, "events": state.events}
            | {"slot": (state.events ^ self.saved.get(state.name, 0)).bit_length()}
            | {"time_us": microseconds(state.last.time), "state": pack(state.facts())}
            for state in states
            if state.last
        ]
        if not rows:
            return
        with self._engine.begin() as connection:
            insert = upsert(connection, checkpoints)
            newer = {name: insert.excluded[name] for name in ("version", "events", "time_us", "state")}
            connection.execute(insert.on_conflict_do_update(index_elements=checkpoints.primary_key, set_=newer), rows)
        self.saved.update({state.name: state.events for state in states})

    def newest(self, machine: str, before: datetime | None = None) -> MachineState | None:
        """Return the state in a machine's newest valid checkpoint, or None. `before` excludes later ones.

        The log only grows, so a checkpoint is valid if it took in as many events as the log has up to its time.
        """
        column, name = checkpoints.c, self._cell.name
        filters = [column.cell == name, column.machine == machine, column.version == self._version]
        filters += [column.time_us < microseconds(before)] if before else []
        total = select(event_counts.c.events).where(event_counts.c.cell == name, event_counts.c.machine == machine)
        later = select(func.count()).where(
            events.c.cell == name, events.c.machine == machine, events.c.time_us > column.time_us
        )
        valid = column.events + later.correlate(checkpoints).scalar_subquery() == total.scalar_subquery()
        self.saved[machine] = 0
        with self._engine.connect() as connection:
            for slot in connection.scalars(select(column.slot).where(*filters).order_by(column.events.desc())).all():
                if packed := connection.scalar(select(column.state).where(*filters, column.slot == slot, valid)):
                    with suppress(ValueError):
                        state = MachineState.of(self._cell, unpack(packed))
                        self.saved[machine] = state.events
                        return state
        return None

    def drop(self) -> None:
        with self._engine.begin() as connection:
            connection.execute(delete(checkpoints).where(checkpoints.c.cell == self._cell.name))
        self.saved.clear()
