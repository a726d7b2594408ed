"""Turns one machine's signals into its events. The same signals give the same events, with the same ids."""

import math
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from hashlib import sha256
from typing import Any

from twin.model.cell import Cell
from twin.model.operation import Operation
from twin.model.sources import Signal, Source, tool_number
from twin.signals.clock import LONGEST_QUIET, Clock
from twin.signals.cutting import NO_TOOL, Cutting
from twin.signals.magazine import Cutter, Life, LifeUnit, Magazine
from twin.signals.name_map import READY, RUNNING, UNAVAILABLE, NameMap, as_number, is_available
from twin.signals.part_counter import PartCounter
from twin.signals.summary import SignalSummary
from twin.tracking.events import format_time

SPINDLES_KEPT = 50

_TICK, _MINUTE = timedelta(microseconds=1), timedelta(minutes=1)


@dataclass
class TranslatorState:
    """What a translator must remember across a restart. It is stored as JSON under these field names."""

    clock: Clock = field(default_factory=Clock)
    counter: PartCounter = field(default_factory=PartCounter)
    cutting: Cutting = field(default_factory=Cutting)
    magazine: Magazine = field(default_factory=Magazine)
    execution: str | None = None  # RUNNING or the reason of a stop; None if the machine never says
    available: bool = True
    blind: bool = False  # the machine may have cut unseen since the part counter was last read
    program: str = ""
    tools: list[str] = field(default_factory=list)  # the first two seen
    watched: bool = False  # the piece in hand has been cut, and the cell file's tools say by which operations
    begun: list[str] = field(default_factory=list)  # operations whose cuts on the piece in hand have gone out
    said: str | None = None  # the last state emitted; None if the state is to be emitted again
    said_at: datetime | None = None  # the time of the last event emitted


def _format_time(time: datetime) -> str:
    return format_time(time, "microseconds")


class Translator:
    def __init__(self, cell: Cell, machine: str, memory: TranslatorState) -> None:
        self._memory, self._source = memory, cell.sources.get(machine, Source())
        self._names = NameMap(cell, machine, self._source)
        self._heartbeat = max(min(cell.machines[machine].overdue_min, 1440) / 2, 0.5) * _MINUTE
        self._events: list[dict[str, Any]] = []
        self.summary = SignalSummary()

    def events(self) -> list[dict[str, Any]]:
        """Return the events made since the last call."""
        events, self._events = self._events, []
        return events

    def pass_time(self, stamp: datetime) -> None:
        """Advance the clock to this stamp, taking every signal to have stayed as it was until then."""
        memory, before = self._memory, self._memory.clock.now
        passed = memory.clock.advance(stamp)
        if passed > LONGEST_QUIET or (before and self._now < before):
            memory.said_at = None
        if memory.said == RUNNING and timedelta() < passed <= LONGEST_QUIET:
            if memory.said_at is None:
                self._emit_state(RUNNING, self._now - passed)
            self.summary.running_min += passed / _MINUTE
            if memory.cutting.add_minutes(passed / _MINUTE):
                self.summary.add_cutting(memory.cutting.tool, passed / _MINUTE)
                if op := self._operation(memory.cutting.tool):
                    memory.magazine.use(op.name).minutes += passed / _MINUTE
            self.keep_alive(timedelta())

    def keep_alive(self, quiet: timedelta) -> None:
        """Repeat at intervals that the machine still runs, up to `quiet` after the last stamp."""
        memory = self._memory
        # A control reports only changes, but the twin takes a long silence for unknown time.
        while memory.said == RUNNING and memory.said_at and memory.said_at + self._heartbeat < self._now + quiet:
            self._emit_state(RUNNING, memory.said_at + self._heartbeat)

    def finish(self) -> None:
        """Count the running time up to the last stamp, at the end of a recording."""
        if self._memory.said == RUNNING and self._memory.said_at and self._memory.said_at < self._now:
            self._emit_state(RUNNING)

    def mark_gap(self) -> None:
        """Note that signals were missed, so that the machine's state is unknown from the last one on."""
        self._memory.counter.lost = self._memory.blind = True
        self._memory.execution = self._memory.execution and UNAVAILABLE
        self._emit_state_change()

    def read(self, stamp: datetime, signal: Signal, item: str, value: str | None) -> None:
        """Take the value of a signal. None means that it is unavailable."""
        memory, cutting, figure = self._memory, self._memory.cutting, as_number(value)
        match signal:
            case "execution" if value != "":
                memory.execution = self._names.state(value)
                memory.available |= value is not None
            case "availability":
                memory.available = is_available(value)
            case "part_count" if value is None:
                memory.counter.lost = True
            case "part_count" if figure is not None and figure >= 0:
                self._read_counter(stamp, item, round(figure))
            case "pieces" if figure is not None and 1 <= figure <= self._source.max_jump:
                self._emit_parts(round(figure), f"{_format_time(stamp)}-pieces")
            case "program" if value:
                if self._names.part(value) != self._names.part(memory.program) and memory.program:
                    self._emit_parts()
                memory.program = value[:200]
            case "tool":
                cutting.tool = tool_number(value or "")
                if cutting.tool not in ("", NO_TOOL, *memory.tools) and len(memory.tools) < 2:
                    memory.tools.append(cutting.tool)
            case "spindle_rpm" | "programmed_rpm":
                speeds = cutting.spindle_rpm if signal == "spindle_rpm" else cutting.programmed_rpm
                if value is None:
                    speeds.pop(item, None)
                elif figure is not None and (item in speeds or len(speeds) < SPINDLES_KEPT):
                    speeds[item] = abs(figure)
            case "spindle_override" if figure is not None:
                cutting.override_percent = figure
            case "feed_rate":
                cutting.feeding = None if figure is None or (cutting.feeding is None and not figure) else bool(figure)
        self._emit_state_change()

    def read_life(self, stamp: datetime, item: str, value: str | None) -> None:
        """Take the value of an item that the cell file lists under `life_counters`."""
        counter = self._source.life_counters[item]
        if (figure := as_number(value)) is not None:
            unit: LifeUnit = "pieces" if counter.unit == "pieces" else "minutes"
            each = 1 / 60 if counter.unit == "seconds" else 1
            life = Life(figure * each, counter.counts == "down", limit=counter.limit and counter.limit * each)
            self._update_magazine(Cutter(stamp, item, (), (), {unit: life}), counter.operation)

    def read_cutter(self, cutter: Cutter) -> None:
        numbers = [tool_number(number) for number in cutter.numbers]
        if not self._memory.tools and set(self._memory.magazine.pockets) <= {cutter.id}:
            numbers.append("")  # the only tool there is
        operation = next(filter(None, map(self._operation, numbers)), None)
        self._update_magazine(cutter, operation.name if operation else None)

    @property
    def _now(self) -> datetime:
        assert self._memory.clock.now
        return self._memory.clock.now

    def _operation(self, tool: str) -> Operation | None:
        return self._names.operation(tool, self._memory.program, self._memory.tools)

    def _read_counter(self, stamp: datetime, item: str, value: int) -> None:
        memory, before = self._memory, self._memory.counter.value
        pieces = memory.counter.read(item, value, self._source.max_jump)
        if pieces is None and before is not None:
            self.summary.note(f"The part counter went from {before} to {value}, which is not taken for pieces.")
        if pieces is None or (memory.blind and pieces > 1):  # the twin times unseen pieces from the cell file
            memory.cutting.unreported, memory.begun, memory.watched = {}, [], False
        memory.blind = False
        if pieces:
            self._emit_parts(pieces, f"{_format_time(stamp)}-count-{value}")

    def _update_magazine(self, cutter: Cutter, operation: str | None) -> None:
        change = self._memory.magazine.update(cutter, operation, self._source.reset_reason)
        if operation and change:
            self._emit_parts()
            name = f"{_format_time(cutter.time)}-edge-{sha256(ascii(cutter.id).encode()).hexdigest()[:8]}"
            self._emit("tool_changed", {"operation": operation, "reason": change.reason} | change.life, name)
            self.summary.changes[change.reason] += 1

    def _emit_parts(self, pieces: int = 0, name: str | None = None) -> None:
        """Emit `parts_made` with the cutting that is still unreported and the pieces that it made, if any."""
        memory, part = self._memory, self._names.part(self._memory.program)
        cuts: list[dict[str, Any]] = []
        for tool, band in memory.cutting.take_unreported():
            memory.watched = bool(self._source.tools and tool)
            if op := self._operation(tool):
                speed = round(math.pi * op.diameter_mm.mean * band.rpm / 1000, 1)
                cut = {"operation": op.name, "cutting_min": round(min(band.minutes, 1e6), 6)}
                cuts.append(cut | {"speed_m_min": speed} if 0.1 <= speed <= 20_000 else cut)
                self.summary.operations.setdefault(tool, set()).add(op.name)
        cut_in = list(dict.fromkeys(cut["operation"] for cut in cuts))
        if pieces:
            usual = [op.name for op in self._names.operations(memory.program)]
            begun = [name for name in memory.begun if name not in cut_in]
            if memory.watched and not (cut_in or begun):  # with no cuts, the twin would wear edges that never cut
                self.summary.note("Pieces were made with none of the tools that the cell file names.")
                begun = usual
            cuts += [{"operation": operation, "cutting_min": 0} for operation in begun]
            for operation in cut_in + begun or usual:
                memory.magazine.use(operation).pieces += pieces
            self.summary.add_pieces(memory.program, part, pieces)
            memory.watched = False
        memory.begun = [] if pieces else list(dict.fromkeys(memory.begun + cut_in))
        if pieces or cuts:
            self._emit("parts_made", {"part": part, "count": pieces} | ({"cuts": cuts} if cuts else {}), name)
        if pieces and memory.said != RUNNING:
            memory.said = None  # to the twin a piece ends a stop, so the stop must be emitted again

    def _emit_state_change(self) -> None:
        """Emit the machine's state if it differs from the last one emitted."""
        memory = self._memory
        state = memory.execution if memory.available else UNAVAILABLE
        if state == memory.said:
            return
        if state == UNAVAILABLE:
            memory.blind = True
        elif memory.said == RUNNING and (state != READY or memory.counter.value is None):
            self._emit_parts()  # an edge may now be changed by hand; after a whole cycle the counter is about to move
        memory.said = state
        if state:
            self._emit_state(state)

    def _emit_state(self, state: str, time: datetime | None = None) -> None:
        if state == RUNNING:
            self._emit("machine_resumed", {}, time=time)
        else:
            self._emit("machine_stopped", {"reason": state})

    def _emit(self, kind: str, fields: dict[str, Any], name: str | None = None, time: datetime | None = None) -> None:
        """Add an event, dated at least a microsecond after the last so that they keep their order."""
        memory, time = self._memory, time or self._now
        time = memory.said_at = max(time, memory.said_at + _TICK) if memory.said_at else time
        name = name or f"{_format_time(time)}-{kind}"
        self._events.append({"id": name, "time": _format_time(time), "type": kind} | fields)
