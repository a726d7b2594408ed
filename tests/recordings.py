"""Writes a control's signals as an MTConnect recording, and plays that to a machine's state."""

import math
from datetime import timedelta
from pathlib import Path

from adapters.files.kinds import kind_of
from adapters.sources.mtconnect.recording import Recording
from tests.support import START, rings
from twin.tracking.intake import Entry
from twin.tracking.machine_state import MachineState

TOOL_1 = 'sources.lathe.tools={1="finish"}'
CUTTING = "0|execution|ACTIVE|part_count|0|tool|1|Srpm|1300"


def stamp(minute):
    return (START + timedelta(minutes=float(minute))).isoformat().replace("+00:00", "Z")


def shdr(*lines):
    """Each line begins with its minute."""
    stamped = (line.partition("|") for line in lines)
    return "".join(f"{stamp(first) if bar and first else first}{bar}{rest}\n" for first, bar, rest in stamped)


def played(content, *settings, devices=None):
    path, cell = content if isinstance(content, Path) else Path("recording"), rings(*settings)
    if path is not content:
        path.write_text(content)
    recording, state = Recording(cell, "lathe", path, kind_of(path), devices), MachineState(cell, "lathe")
    entries = list(recording.entries())
    assert all(isinstance(one, Entry) for one in entries)
    for event in sorted({one.event.id: one.event for one in entries}.values(), key=lambda event: event.order):
        state.apply(event)
    state.notes = recording.summary.notes
    return state


def edges(state):
    return [(edge.reason, round(sum(t for _, t in edge.stretches), 3)) for edge in state.stations["finish"].edges]


def cut(state):
    return {at.speed_m_min: round(minutes, 3) for at, minutes in state.stations["finish"].stretches.items()}


def speed(rpm):
    return round(math.pi * 49 * rpm / 1000, 1)


def tool(status, life=None, name="T1.1", number=1, counter='type="MINUTES" countDirection="UP" limit="60"'):
    life = "" if life is None else f"<ToolLife {counter}>{life}</ToolLife>"
    cycle = (
        f"<CutterStatus><Status>{status}</Status></CutterStatus>{life}<ProgramToolNumber>{number}</ProgramToolNumber>"
    )
    body = f'<CuttingTool toolId="x"><CuttingToolLifeCycle>{cycle}</CuttingToolLifeCycle></CuttingTool>'
    return f"@ASSET@|{name}|CuttingTool|{body}"
