"""A cell's machines as the store remembers them, for the service and for commands that run without it."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from functools import partial

from sqlalchemy import Engine

from store.checkpoints import Checkpoints
from store.event_log import Committed, EventLog, Totals
from twin.learning.cell_fit import summarise_machine
from twin.model.cell import Cell
from twin.tracking.events import Event
from twin.tracking.history import History, cell_time
from twin.tracking.machine_state import MachineState

WORTH_SAVING_EVENTS = 200
MOST_UNSAVED_EVENTS = 20_000
LONG_REPLAY_S = 1.0
RESTS_A_REPLAY = 4


class MachineStates:
    """Blank until it is loaded. Only the holder of the cell's claim should be `saving` checkpoints."""

    def __init__(self, cell: Cell, engine: Engine, saving: bool = False) -> None:
        self._log, self.checkpoints, self._saving = EventLog(engine, cell.name), Checkpoints(engine, cell), saving
        self.replay, self.lead, self.recall = self._log.replay, self._log.lead, self.checkpoints.newest
        self._histories = {name: History(cell, name, self, summarise_machine) for name in cell.machines}
        self.states = {name: history.state for name, history in self._histories.items()}
        self.strangers: Counter[str] = Counter()  # the events of machines that the cell file lacks
        self.totals = Totals()
        self._unsure: set[str] = set()  # machines whose state lacks some of the log
        self._resting_s: dict[str, float] = {}  # until then, after a long replay, a machine gets no other

    def load(self) -> list[str]:
        """Catch up with the log, and name the machines that were behind it."""
        totals, counts = self._log.totals(), self._log.events_by_machine()
        self._unsure.update(name for name, state in self.states.items() if state.events != counts.get(name, 0))
        behind = sorted(self._unsure)
        for name in behind:
            self._fold(name, self._histories[name].load, rest=name in self._resting_s)
        self.strangers = Counter({name: count for name, count in counts.items() if name not in self.states})
        self.totals = totals._replace(events=sum(counts.values()))
        return behind

    def add(self, stored: Committed) -> list[str]:
        """Take in a commit, and name the machines that it concerns."""
        by_machine: dict[str, list[Event]] = defaultdict(list)
        for entry in stored.entries:
            by_machine[entry.machine].append(entry.event)
        for name, events in by_machine.items():
            if name not in self.states:
                self.strangers[name] += len(events)
            elif name in self._unsure or (self._rests(name) and self._histories[name].would_rewind(events)):
                self._unsure.add(name)  # so that a machine whose clock is years behind cannot stall the others
            else:
                self._fold(name, partial(self._histories[name].add, events))
        self.totals = Totals(
            self.totals.events + len(stored.entries),
            self.totals.rejected + sum(reject.events for reject in stored.rejects),
            self.totals.conflicts + sum(reject.conflict for reject in stored.rejects),
        )
        return [name for name in by_machine if name in self.states]

    @property
    def owes_a_replay(self) -> bool:
        return not all(map(self._rests, self._unsure))

    def event_time(self) -> datetime:
        return cell_time((history.dated for history in self._histories.values()), datetime.now(UTC))

    def offer(self, checkpoint: MachineState) -> None:
        if self._saving and self._unsaved(checkpoint) >= MOST_UNSAVED_EVENTS:
            self.checkpoints.save([checkpoint])

    def save(self, within_s: float = float("inf"), unsaved_events: int = WORTH_SAVING_EVENTS) -> None:
        """Checkpoint the machines that a start would have most to replay for."""
        deadline_s = time.monotonic() + within_s
        states: Iterable[MachineState] = (h.dated for name, h in self._histories.items() if name not in self._unsure)
        due = sorted((state for state in states if self._unsaved(state) >= unsaved_events), key=self._unsaved)
        while due and time.monotonic() < deadline_s:
            self.checkpoints.save(due[-4:])
            del due[-4:]

    def _unsaved(self, state: MachineState) -> int:
        return state.events - self.checkpoints.saved.get(state.name, 0)

    def _rests(self, name: str) -> bool:
        return time.monotonic() < self._resting_s.get(name, 0)

    def _fold(self, name: str, fold: Callable[[], None], rest: bool = True) -> None:
        start_s = time.monotonic()
        self._unsure.add(name)
        fold()
        self._unsure.remove(name)
        self.states[name] = self._histories[name].state
        if rest and (took_s := time.monotonic() - start_s) >= LONG_REPLAY_S:
            self._resting_s[name] = time.monotonic() + RESTS_A_REPLAY * took_s


def stored_states(cell: Cell, engine: Engine) -> dict[str, MachineState]:
    recall = MachineStates(cell, engine)
    recall.load()
    return recall.states
