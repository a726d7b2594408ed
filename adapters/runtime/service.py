"""The twin of one cell: MQTT in, commit, acknowledge, update the state, advise, MQTT out."""

import json
import logging
import threading
import time
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime, timedelta
from typing import Any, Self

from sqlalchemy import Engine
from sqlalchemy.exc import SQLAlchemyError

from adapters.mqtt.broker import Broker
from adapters.mqtt.connection import TwinConnection
from adapters.mqtt.topics import Topics
from adapters.runtime.advice_manager import AdviceManager
from adapters.runtime.ingest import Ingest
from adapters.runtime.machine_states import MachineStates
from adapters.runtime.publisher import STATE_EVERY_S, Publisher
from adapters.runtime.time_budget import TimeBudget
from store.advice_log import AdviceLog
from store.cell_lock import CellLock
from store.database import StoreUnavailable, error_cause, prepare
from store.event_log import Committed, EventLog
from store.report_log import ReportLog
from twin.advice.recommendation import Recommendation, Status
from twin.model.cell import Cell
from twin.tracking.events import Event, format_time
from twin.tracking.intake import make_entry
from twin.tracking.machine_state import MachineState
from twin.validation import InputError, suggest
from twin.views.machine_summary import daily_costs, machine_summary

CHORES_EVERY_S = 1.0
SLICE_S = 0.02  # of side work, between two commits
RETRY_S = 1.0
DRAIN_S = 10.0

log = logging.getLogger(__name__)


class Service:
    """One thread does all the work. Other threads look and decide under the lock."""

    def __init__(self, cell: Cell, engine: Engine, broker: Broker) -> None:
        """A store that is away is waited for. One that is wrong, or has a twin for this cell, is an InputError."""
        self.cell, self.topics, self.engine = cell, Topics(cell), engine
        self.log, self.advice_log = EventLog(engine, cell.name), AdviceLog(engine, cell.name)
        self.reports = ReportLog(engine, cell.name)
        self.version = 0  # rises whenever state or advice changes
        self.connection = TwinConnection(broker, self.topics)
        self._cell_lock, self._machine_states = CellLock(engine, cell.name), MachineStates(cell, engine, saving=True)
        self._ingest = Ingest(cell.name, self.topics, self.connection, self.log)
        self._publisher = Publisher(self.connection, self.topics, cell.machines, self._summaries)
        self._advice_manager = AdviceManager(cell, self._machine_states.states, self.advice_log, self._on_advice)
        self._for_advice, self._for_states = TimeBudget(0.04), TimeBudget(0.01)
        self._lock, self._stopping = threading.RLock(), threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"twin {cell.name}", daemon=True)
        self._trouble: str | None = None
        self._refusal: InputError | None = None
        self._loaded = False
        self._heard_s: float | None = None
        self._chores_s = 0.0
        try:
            self._load()
        except (StoreUnavailable, SQLAlchemyError) as error:
            self._note(error)

    def __enter__(self) -> Self:
        self.connection.open()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._thread.join(timeout=DRAIN_S + 15)
        self.connection.close()
        self._cell_lock.release()

    def stop(self) -> None:
        """Begin to wind down, so that many cells can do so at once."""
        self._stopping.set()

    @property
    def trouble(self) -> str | None:
        """Why events are not being taken in just now."""
        return (
            self._trouble
            or self._ingest.stall
            or (None if self.connection.subscribed.is_set() else self.connection.trouble)
        )

    @property
    def refusal(self) -> InputError | None:
        """Why this service will never start, if that came out only when the store or the broker came up."""
        return self._refusal or self.connection.refusal

    @contextmanager
    def states(self) -> Iterator[Mapping[str, MachineState]]:
        """The machines by name. The twin waits meanwhile, so be brief, and `copy` what is to be kept."""
        with self._lock:
            yield self._machine_states.states

    def event_time(self) -> datetime:
        with self._lock:
            return self._machine_states.event_time()

    def now(self) -> datetime:
        return max(datetime.now(UTC), self.event_time())

    def overview(self) -> dict[str, Any]:
        with self.states() as states:
            totals, strangers = self._machine_states.totals, self._machine_states.strangers
            flags = Counter({f"machine {name!r} is not in the cell file": n for name, n in strangers.most_common(50)})
            for state in states.values():
                flags.update(state.flags)
            flags += {"an id came again with other content, which was set aside": totals.conflicts}
            return totals._asdict() | {
                "flagged": strangers.total() + sum(state.flagged for state in states.values()),
                "flags": flags,
                "gaps": sum(state.gaps for state in states.values()),
                "machines": self._summaries(states),
            }

    def recommendations(self) -> list[Recommendation]:
        with self._lock:
            if self._advice_manager.due and not (self._trouble or self._ingest.behind):
                with suppress(SQLAlchemyError):
                    self._advice_manager.advise(self.now(), within_s=1.0)
            return [
                self._advice_manager.current[name]
                for name in self.cell.operations
                if name in self._advice_manager.current
            ]

    def daily_costs(self, before: date | None = None) -> dict[str, dict[date, float]]:
        """By default without the newest day, whose setups may not have met their pieces yet."""
        with self.states() as states:
            before = before or self.event_time().astimezone(self.cell.zone).date()
            return {part: daily_costs(self.cell, states, part, before) for part in self.cell.parts}

    def decide(self, operation: str, status: Status, advice_id: str | None) -> Recommendation:
        with self._writing():
            return self._advice_manager.decide(operation, status, advice_id, self.now())

    def submit(self, machine: str, fields: Mapping[str, Any]) -> Event:
        """Store one event that did not come by MQTT. With no id or time it gets a new id and the present time."""
        if machine not in self.cell.machines:
            raise InputError(
                f"machine: {machine!r:.60} is not in the cell file; {suggest(machine, self.cell.machines)}"
            )
        with self._writing():
            moment = format_time(self.now() + timedelta(milliseconds=1))
            one = make_entry(self.cell.name, machine, {"id": str(uuid.uuid4()), "time": moment, **fields})
            stored = self.log.append([one], (), datetime.now(UTC))
            self._digest(stored)
        if stored.rejects:
            raise InputError(stored.rejects[0].reason)
        return one.event

    def announce(self, subtopic: str, payload: str | Mapping[str, Any]) -> None:
        """Publish retained under the cell's root, now and on each new connection."""
        with self._lock:
            self._publisher.notice(subtopic, payload if isinstance(payload, str) else json.dumps(payload))

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """For other threads. A commit that fails may still have happened, so the worker then reads the store again."""
        if trouble := self._trouble:
            raise SQLAlchemyError(trouble.removeprefix("the store fails: "))
        with self._lock:
            try:
                yield
            except SQLAlchemyError as error:
                self._note(error)
                raise

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._step()
            except Exception as error:
                # Nothing uncommitted was acknowledged, and all else is read from the store again.
                if type(error) is InputError and not self._loaded:
                    self._refusal = error
                    return
                self._note(error)
                self._stopping.wait(RETRY_S)
                self.connection.say_online()
        with suppress(SQLAlchemyError):
            if not self._trouble and not self.refusal:
                self._ingest.drain(DRAIN_S)
                with self._lock:
                    self._machine_states.save(within_s=5, unsaved_events=1)
        if self._ingest.uncommitted:
            log.warning("%s: stopped with events unstored; Mosquitto sends them again", self.cell.name)

    def _note(self, error: Exception) -> None:
        known = isinstance(error, SQLAlchemyError | InputError)
        trouble = str(error) if known else repr(error)
        if isinstance(error, SQLAlchemyError | StoreUnavailable):
            trouble = f"the store fails: {error_cause(error) if isinstance(error, SQLAlchemyError) else error.cause}"
        if trouble != self._trouble:
            log.error("%s: %s; trying again", self.cell.name, trouble, exc_info=not known)
        self._trouble = trouble

    def _step(self) -> None:
        if mending := self._trouble:
            self._ingest.abandon()
            self._load()
        stored = self._ingest.take(0 if self._advice_manager.due or self._publisher.in_a_round else STATE_EVERY_S / 2)
        with self._lock:
            if self._ingest.behind:  # side work may write, so it goes before the next commit, and folding beside it
                self._do_side_work()
                self._ingest.go_on()
                self._digest(stored)
            else:
                self._digest(stored)
                self._do_side_work()
            if mending:
                self._trouble = None
                log.info("%s: working again", self.cell.name)

    def _do_side_work(self) -> None:
        self._publisher.greet(self._advice_manager.current)
        if self._advice_manager.due and (self._ingest.keeps_up or self._for_advice):
            with self._for_advice.spend():
                self._advice_manager.advise(self.now(), SLICE_S)
        if (self._ingest.keeps_up and not self._advice_manager.due) or self._for_states:
            with self._for_states.spend():
                self._publisher.states()
        if time.monotonic() - self._chores_s >= CHORES_EVERY_S:
            self._do_chores()

    def _load(self) -> None:
        """Take the cell, and bring state and advice up to what the store holds."""
        prepare(self.engine)
        self._cell_lock.hold()
        with self._lock:
            self._machine_states.load()
            self._publisher.forget()
            self._advice_manager.load(self.now())
            self._machine_states.save()
            self._loaded = True
            self.version += 1

    def _digest(self, stored: Committed) -> None:
        if stored.entries or stored.rejects:
            self._note_changes(self._machine_states.add(stored))

    def _note_changes(self, machines: list[str]) -> None:
        self._advice_manager.notice(machines)
        self._publisher.changed(machines)
        self._heard_s = time.monotonic() if machines else self._heard_s
        self.version += 1

    def _do_chores(self) -> None:
        self._cell_lock.hold()
        imported = not self._ingest.behind and self.log.totals() != self._machine_states.totals
        if imported or (self._machine_states.owes_a_replay and not self._ingest.behind):
            self._note_changes(self._machine_states.load())
        self._advice_manager.expire(self.now())
        self._machine_states.save(SLICE_S)
        self._publisher.changed(self.cell.machines)  # a machine may have become overdue
        self._chores_s = time.monotonic()

    def _on_advice(self, advice: Recommendation, stands: bool) -> None:
        self._publisher.advice(advice, stands)
        self.version += 1

    def _summaries(self, machines: Iterable[str]) -> dict[str, Any]:
        # While events come in, silence is judged on their clock, so that a replay looks as it did live.
        now = self.now()
        if self._heard_s is not None:
            now = self.event_time() + timedelta(seconds=time.monotonic() - self._heard_s)
        return {
            name: machine_summary(self._machine_states.states[name], self._advice_manager.current, now)
            for name in machines
        }
