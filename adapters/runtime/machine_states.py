"""The tracking step: the states of a cell's machines, kept up to date with its log, with or without the service."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable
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
REPLAY_PAUSE_FACTOR = 4  # after a long replay, a machine's next one waits this many times as long as it took


class MachineStates:
    """The states of a cell's machines, empty until `load`. Only the holder of the cell lock may set `saving`."""

    def __init__(self, cell: Cell, engine: Engine, saving: bool = False) -> None:
        self._log, self.checkpoints, self._saving = EventLog(engine, cell.name), Checkpoints(engine, cell), saving
        # These three and `offer` implement the StoredEvents protocol, through which each History reads the store.
        self.replay, self.lead, self.recall = self._log.replay, self._log.lead, self.checkpoints.newest
        self._histories = {name: History(cell, name, self, summarise_machine) for name in cell.machines}
        self.states = {name: history.state for name, history in self._histories.items()}
        self.unknown_machines: Counter[str] = Counter()  # event counts of machines that the cell file lacks
        self.totals = Totals()
        self._outdated: set[str] = set()  # machines whose state lacks some of the log
        self._paused_until_s: dict[str, float] = {}  # by machine: the time before which it gets no further replay

    def load(self) -> list[str]:
        """Catch up with the log, and return the names of the machines that were behind it."""
        totals, counts = self._log.totals(), self._log.events_by_machine()
        self._outdated.update(name for name, state in self.states.items() if state.events != counts.get(name, 0))
        behind = sorted(self._outdated)
        for name in behind:
            self._update(name, self._histories[name].load, may_pause=name in self._paused_until_s)
        self.unknown_machines = Counter({name: count for name, count in counts.items() if name not in self.states})
        self.totals = totals._replace(events=sum(counts.values()))
        return behind

    def add(self, stored: Committed) -> list[str]:
        """Apply the events of a commit, and return the names of the cell's machines that they belong to."""
        by_machine: dict[str, list[Event]] = defaultdict(list)
        for entry in stored.entries:
            by_machine[entry.machine].append(entry.event)
        for name, events in by_machine.items():
            if name not in self.states:
                self.unknown_machines[name] += len(events)
            elif name in self._outdated or (self._is_paused(name) and self._histories[name].would_rewind(events)):
                self._outdated.add(name)  # replay later, so that a clock years behind cannot stall other machines
            else:
                self._update(name, partial(self._histories[name].add, events))
        self.totals = Totals(
            self.totals.events + len(stored.entries),
            self.totals.rejected + sum(reject.events for reject in stored.rejects),
            self.totals.conflicts + sum(reject.conflict for reject in stored.rejects),
        )
        return [name for name in by_machine if name in self.states]

    @property
    def replay_due(self) -> bool:
        """Whether a machine's replay was postponed and its pause is now over."""
        return not all(map(self._is_paused, self._outdated))

    def event_time(self) -> datetime:
        return cell_time((history.confirmed for history in self._histories.values()), datetime.now(UTC))

    def offer(self, checkpoint: MachineState) -> None:
        if self._saving and self._unsaved(checkpoint) >= MOST_UNSAVED_EVENTS:
            self.checkpoints.save([checkpoint])

    def save(self, within_s: float = float("inf"), unsaved_events: int = WORTH_SAVING_EVENTS) -> None:
        """Save checkpoints of the machines that have at least `unsaved_events`, those with the most first."""
        deadline_s = time.monotonic() + within_s
        states = (history.confirmed for name, history in self._histories.items() if name not in self._outdated)
        due = sorted((state for state in states if self._unsaved(state) >= unsaved_events), key=self._unsaved)
        while due and time.monotonic() < deadline_s:
            self.checkpoints.save(due[-4:])
            del due[-4:]

    def _unsaved(self, state: MachineState) -> int:
        return state.events - self.checkpoints.saved.get(state.name, 0)

    def _is_paused(self, name: str) -> bool:
        return time.monotonic() < self._paused_until_s.get(name, 0)

    def _update(self, name: str, update: Callable[[], None], may_pause: bool = True) -> None:
        """Run `update` on a machine's history. If it raises, the machine stays marked as outdated."""
        start_s = time.monotonic()
        self._outdated.add(name)
        update()
        self._outdated.remove(name)
        self.states[name] = self._histories[name].state
        if may_pause and (took_s := time.monotonic() - start_s) >= LONG_REPLAY_S:
            self._paused_until_s[name] = time.monotonic() + REPLAY_PAUSE_FACTOR * took_s


def stored_states(cell: Cell, engine: Engine) -> dict[str, MachineState]:
    machines = MachineStates(cell, engine)
    machines.load()
    return machines.states
