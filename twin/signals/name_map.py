"""Maps a control's execution states, programs and tool numbers to the cell's states, parts and operations."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from functools import lru_cache

from twin.model.cell import Cell
from twin.model.operation import Operation
from twin.model.sources import Source, tool_number

RUNNING, READY, UNAVAILABLE, UNKNOWN_PART = "running", "ready", "unavailable", "unknown"

_WORDS = {
    RUNNING: ("active", "run", "running", "execute", "executing", "producing", "cycle", "in cycle", "true"),
    READY: ("ready", "program completed", "wait", "waiting", "idle", "starved", "blocked"),
    UNAVAILABLE: ("unknown", "offline"),
    "stopped": ("false",),
}
_STATES = {word: state for state, words in _WORDS.items() for word in words}


def as_number(value: str | None) -> float | None:
    """Return the number in a value, or None. A counter may add why it was reset, as in `0:DAY`."""
    try:
        figure = float((value or "").partition(":")[0])
    except ValueError:
        return None
    return figure if abs(figure) < 1e15 else None


def _normalised(value: str) -> str:
    """Return a value in a form to compare by: `FEED_HOLD` gives `feed hold`, and `3.0` gives `3`."""
    figure = as_number(value)
    return " ".join(re.findall(r"[^\W_]+", value[:100].casefold())) if figure is None else f"{figure:g}"


def is_available(value: str | None) -> bool:
    return value is not None and _normalised(value) not in ("0", "false", "offline")


class NameMap:
    def __init__(self, cell: Cell, machine: str, source: Source) -> None:
        self._programs = source.programs
        self._operations = {part: ops for part in cell.parts if (ops := cell.operations_on(machine, part))}
        self._tools = {tool_number(tool): [cell.operations[n] for n in names] for tool, names in source.tools.items()}
        given = {
            _normalised(word): UNAVAILABLE if state == "unknown" else state for word, state in source.states.items()
        }
        self._states = _STATES | (given or {"1": RUNNING, "0": "stopped"})
        self.part = lru_cache(maxsize=100)(self._part)

    def state(self, execution: str | None) -> str:
        """Return RUNNING, or the reason of the stop, for an execution value."""
        word = _normalised(execution or UNAVAILABLE)
        return self._states.get(word) or (word if as_number(word) is None else f"state {word}") or "stopped"

    def _part(self, program: str) -> str:
        path = program.casefold()
        file = re.split(r"[/\\]", path)[-1]
        for pattern, part in self._programs.items():
            if any(fnmatchcase(name, pattern.casefold()) for name in (path, file, file.rpartition(".")[0] or file)):
                return part
        return next(iter(self._operations)) if len(self._operations) == 1 else UNKNOWN_PART

    def operations(self, program: str) -> list[Operation]:
        return self._operations.get(self.part(program), [])

    def operation(self, tool: str, program: str, tools_seen: Sequence[str]) -> Operation | None:
        """Return the operation that a tool does in a program, or None.

        If the cell file maps no tools, a machine that has used only one tool does a part's only operation with it.
        """
        here = self.operations(program)
        if not self._tools:
            return here[0] if len(here) == 1 and list(tools_seen) == ([tool] if tool else []) else None
        served = self._tools.get(tool, [])
        of_this_part = (op for op in served if any(op is other for other in here))
        return next(of_this_part, served[0] if len(served) == 1 else None)
