"""What a machine's signals came to, for the person who connects it."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

NAMES_KEPT = 500
NOTES_KEPT = 50


@dataclass
class SignalSummary:
    running_min: float = 0.0
    pieces: Counter[tuple[str, str]] = field(default_factory=Counter)  # by program and part
    tool_min: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    operations: dict[str, set[str]] = field(default_factory=dict)  # that each tool cut in
    changes: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes and len(self.notes) < NOTES_KEPT:
            self.notes.append(text)

    def made(self, program: str, part: str, pieces: int) -> None:
        known = (program, part) in self.pieces or len(self.pieces) < NAMES_KEPT
        self.pieces[program if known else "", part] += pieces

    def cut(self, tool: str, minutes: float) -> None:
        if tool in self.tool_min or len(self.tool_min) < NAMES_KEPT:
            self.tool_min[tool] += minutes
