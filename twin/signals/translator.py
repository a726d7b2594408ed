"""One machine's signals, turned into its events. The same signals give the same events, ids and all."""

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

SPINDLES_KEPT = 50

_TICK, _MINUTE = timedelta(microseconds=1), timedelta(minutes=1)


@dataclass
class TranslatorState:
    """All that must outlast a restart."""

    clock: Clock = field(default_factory=Clock)
    counter: PartCounter = field(default_factory=PartCounter)
    cutting: Cutting = field(default_factory=Cutting)
    magazine: Magazine = field(default_factory=Magazine)
    execution: str | None = None  # RUNNING or the reason of a stop; None if the machine never says
    available: bool = True
    blind: bool = False  # it may have cut unseen since the part counter was last read
    program: str = ""
    tools: list[str] = field(default_factory=list)  # the first two seen
    watched: bool = False  # the piece in hand has been cut, and the cell file's tools say by which operations
    begun: list[str] = field(default_factory=list)  # operations whose cuts on the piece in hand have gone out
    said: str | None = None  # the state that the twin has from us
    said_at: datetime | None = None  # the time of the last event


def _stamp(time: datetime) -> str:
    return time.isoformat(timespec="microseconds").replace("+00:00", "Z")


class Translator:
    def __init__(self, cell: Cell, machine: str, memory: TranslatorState) -> None:
        self._memory, self._source = memory, cell.sources.get(machine, Source())
        self._glossary = NameMap(cell, machine, self._source)
        self._beat = max(min(cell.machines[machine].overdue_min, 1440) / 2, 0.5) * _MINUTE
        self._events: list[dict[str, Any]] = []
        self.findings = SignalSummary()

    def events(self) -> list[dict[str, Any]]:
        """Those made since the last call."""
        events, self._events = self._events, []
        return events

    def pass_time(self, stamp: datetime) -> None:
        """Until this stamp, all stayed as it was."""
        memory, before = self._memory, self._memory.clock.now
        passed = memory.clock.advance(stamp)
        if passed > LONGEST_QUIET or (before and self._now < before):
            memory.said_at = None
        if memory.said == RUNNING and timedelta() < passed <= LONGEST_QUIET:
            if memory.said_at is None:
                self._say(RUNNING, self._now - passed)
            self.findings.running_min += passed / _MINUTE
            if memory.cutting.run(passed / _MINUTE):
                self.findings.cut(memory.cutting.tool, passed / _MINUTE)
                if op := self._operation(memory.cutting.tool):
                    memory.magazine.use(op.name).minutes += passed / _MINUTE
            self.still_there(timedelta())

    def still_there(self, quiet: timedelta) -> None:
        """A control reports only changes, but the twin takes long silence for unknown, so say that it still runs."""
        memory = self._memory
        while memory.said == RUNNING and memory.said_at and memory.said_at + self._beat < self._now + quiet:
            self._say(RUNNING, memory.said_at + self._beat)

    def finish(self) -> None:
        """A recording ends: count the running up to here."""
        if self._memory.said == RUNNING and self._memory.said_at and self._memory.said_at < self._now:
            self._say(RUNNING)

    def lose(self) -> None:
        """Signals were missed, so nothing is known from the last one on."""
        self._memory.counter.lost = self._memory.blind = True
        self._memory.execution = self._memory.execution and UNAVAILABLE
        self._settle()

    def read(self, stamp: datetime, signal: Signal, item: str, value: str | None) -> None:
        """A value of None is unavailable."""
        memory, cutting, figure = self._memory, self._memory.cutting, as_number(value)
        match signal:
            case "execution" if value != "":
                memory.execution = self._glossary.state(value)
                memory.available |= value is not None
            case "availability":
                memory.available = is_available(value)
            case "part_count" if value is None:
                memory.counter.lost = True
            case "part_count" if figure is not None and figure >= 0:
                self._count(stamp, item, round(figure))
            case "pieces" if figure is not None and 1 <= figure <= self._source.max_jump:
                self._report(round(figure), f"{_stamp(stamp)}-pieces")
            case "program" if value:
                if self._glossary.part(value) != self._glossary.part(memory.program) and memory.program:
                    self._report()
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
        self._settle()

    def read_life(self, stamp: datetime, item: str, value: str | None) -> None:
        """Of one of the cell file's `life_counters`."""
        counter = self._source.life_counters[item]
        if (figure := as_number(value)) is not None:
            unit: LifeUnit = "pieces" if counter.unit == "pieces" else "minutes"
            each = 1 / 60 if counter.unit == "seconds" else 1
            life = Life(figure * each, counter.counts == "down", limit=counter.limit and counter.limit * each)
            self._see(Cutter(stamp, item, (), (), {unit: life}), counter.operation)

    def read_cutter(self, cutter: Cutter) -> None:
        numbers = [tool_number(number) for number in cutter.numbers]
        if not self._memory.tools and set(self._memory.magazine.pockets) <= {cutter.id}:
            numbers.append("")  # the only tool there is
        operation = next(filter(None, map(self._operation, numbers)), None)
        self._see(cutter, operation.name if operation else None)

    @property
    def _now(self) -> datetime:
        assert self._memory.clock.now
        return self._memory.clock.now

    def _operation(self, tool: str) -> Operation | None:
        return self._glossary.operation(tool, self._memory.program, self._memory.tools)

    def _count(self, stamp: datetime, item: str, value: int) -> None:
        memory, before = self._memory, self._memory.counter.value
        pieces = memory.counter.read(item, value, self._source.max_jump)
        if pieces is None and before is not None:
            self.findings.note(f"The part counter went from {before} to {value}, which is not taken for pieces.")
        if pieces is None or (memory.blind and pieces > 1):  # the twin times unseen pieces from the cell file
            memory.cutting.unreported, memory.begun, memory.watched = {}, [], False
        memory.blind = False
        if pieces:
            self._report(pieces, f"{_stamp(stamp)}-count-{value}")

    def _see(self, cutter: Cutter, operation: str | None) -> None:
        change = self._memory.magazine.see(cutter, operation, self._source.reset_reason)
        if operation and change:
            self._report()
            name = f"{_stamp(cutter.time)}-edge-{sha256(ascii(cutter.id).encode()).hexdigest()[:8]}"
            self._emit("tool_changed", {"operation": operation, "reason": change.reason} | change.life, name)
            self.findings.changes[change.reason] += 1

    def _report(self, pieces: int = 0, name: str | None = None) -> None:
        """The cutting so far, with the pieces that it made, if any."""
        memory, part = self._memory, self._glossary.part(self._memory.program)
        cuts: list[dict[str, Any]] = []
        for tool, stretch in memory.cutting.report():
            memory.watched = bool(self._source.tools and tool)
            if op := self._operation(tool):
                speed = round(math.pi * op.diameter_mm.mean * stretch.rpm / 1000, 1)
                cut = {"operation": op.name, "cutting_min": round(min(stretch.minutes, 1e6), 6)}
                cuts.append(cut | {"speed_m_min": speed} if 0.1 <= speed <= 20_000 else cut)
                self.findings.operations.setdefault(tool, set()).add(op.name)
        cutters = list(dict.fromkeys(cut["operation"] for cut in cuts))
        if pieces:
            usual = [op.name for op in self._glossary.operations(memory.program)]
            begun = [name for name in memory.begun if name not in cutters]
            if memory.watched and not (cutters or begun):  # with no cuts, the twin would wear edges that never cut
                self.findings.note("Pieces were made with none of the tools that the cell file names.")
                begun = usual
            cuts += [{"operation": operation, "cutting_min": 0} for operation in begun]
            for operation in cutters + begun or usual:
                memory.magazine.use(operation).pieces += pieces
            self.findings.made(memory.program, part, pieces)
            memory.watched = False
        memory.begun = [] if pieces else list(dict.fromkeys(memory.begun + cutters))
        if pieces or cuts:
            self._emit("parts_made", {"part": part, "count": pieces} | ({"cuts": cuts} if cuts else {}), name)
        if pieces and memory.said != RUNNING:
            memory.said = None  # to the twin a piece ends a stop, so that must be said again

    def _settle(self) -> None:
        memory = self._memory
        state = memory.execution if memory.available else UNAVAILABLE
        if state == memory.said:
            return
        if state == UNAVAILABLE:
            memory.blind = True
        elif memory.said == RUNNING and (state != READY or memory.counter.value is None):
            self._report()  # an edge may now be changed by hand; after a whole cycle the counter is about to move
        memory.said = state
        if state:
            self._say(state)

    def _say(self, state: str, time: datetime | None = None) -> None:
        if state == RUNNING:
            self._emit("machine_resumed", {}, time=time)
        else:
            self._emit("machine_stopped", {"reason": state})

    def _emit(self, kind: str, fields: dict[str, Any], name: str | None = None, time: datetime | None = None) -> None:
        """Each event is at least a microsecond after the last, which keeps their order."""
        memory, time = self._memory, time or self._now
        time = memory.said_at = max(time, memory.said_at + _TICK) if memory.said_at else time
        name = name or f"{_stamp(time)}-{kind}"
        self._events.append({"id": name, "time": _stamp(time), "type": kind} | fields)
