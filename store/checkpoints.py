"""Machine states kept so that a start or a late event need not replay the whole log. They can always be dropped."""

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
def _code_digest() -> str:
    sources = [Path(__file__).with_name("serialization.py"), *sorted(Path(twin.__file__).parent.rglob("*.py"))]
    return sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


class Checkpoints:
    def __init__(self, engine: Engine, cell: Cell) -> None:
        self._engine, self._cell = engine, cell
        self._version = sha256(f"{_code_digest()} {cell.digest}".encode()).hexdigest()[:32]
        self.saved: dict[str, int] = {}  # the events in each machine's newest sound checkpoint

    def save(self, states: Sequence[MachineState]) -> None:
        """A state takes the slot of the highest bit in which its count has changed, so older ones lie ever sparser."""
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
            adding = upsert(connection, checkpoints)
            newer = {name: adding.excluded[name] for name in ("version", "events", "time_us", "state")}
            connection.execute(adding.on_conflict_do_update(index_elements=checkpoints.primary_key, set_=newer), rows)
        self.saved.update({state.name: state.events for state in states})

    def newest(self, machine: str, before: datetime | None = None) -> MachineState | None:
        """The log only grows, so a checkpoint is sound if it took in as many events as the log has up to its time."""
        kept, name = checkpoints.c, self._cell.name
        own = [kept.cell == name, kept.machine == machine, kept.version == self._version]
        own += [kept.time_us < microseconds(before)] if before else []
        total = select(event_counts.c.events).where(event_counts.c.cell == name, event_counts.c.machine == machine)
        later = select(func.count()).where(
            events.c.cell == name, events.c.machine == machine, events.c.time_us > kept.time_us
        )
        sound = kept.events + later.correlate(checkpoints).scalar_subquery() == total.scalar_subquery()
        self.saved[machine] = 0
        with self._engine.connect() as connection:
            for slot in connection.scalars(select(kept.slot).where(*own).order_by(kept.events.desc())).all():
                if packed := connection.scalar(select(kept.state).where(*own, kept.slot == slot, sound)):
                    with suppress(ValueError):
                        state = MachineState.of(self._cell, unpack(packed))
                        self.saved[machine] = state.events
                        return state
        return None

    def drop(self) -> None:
        with self._engine.begin() as connection:
            connection.execute(delete(checkpoints).where(checkpoints.c.cell == self._cell.name))
        self.saved.clear()
