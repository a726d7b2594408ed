"""`twin import`, which loads events, a tool log or an MTConnect recording into the store."""

from collections import Counter
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from adapters.cli.log_options import ColumnOption, DiameterOption, SheetOption, WhereOption, read_log, show_reading
from adapters.cli.options import DEFAULT_DB, CellArgument, DbOption, Settings
from adapters.cli.transfer import store_items
from adapters.files.event_file import read_events
from adapters.files.kinds import kind_of
from adapters.presentation.terminal import say
from config.cell_file import load_cell
from config.examples import LOGS, locate
from twin.model.cell import Cell
from twin.tracking.events import ToolChanged
from twin.validation import InputError, suggest

if TYPE_CHECKING:
    from adapters.sources.mtconnect.recording import Recording


class Dates(StrEnum):
    dmy = "dmy"
    mdy = "mdy"
    ymd = "ymd"


def import_events(
    source: CellArgument,
    name: Annotated[
        str, typer.Argument(metavar="FILE", help="Events as JSON Lines, a tool log, or an MTConnect recording.")
    ],
    db: DbOption = DEFAULT_DB,
    machine: Annotated[str | None, typer.Option(help="The machine, where the file names none.")] = None,
    devices: Annotated[Path | None, typer.Option(help="The Devices file of an SHDR recording.")] = None,
    operation: Annotated[str | None, typer.Option(help="The operation of all a tool log's rows.")] = None,
    column: ColumnOption = None,
    where: WhereOption = None,
    sheet: SheetOption = None,
    diameter_mm: DiameterOption = None,
    dates: Annotated[Dates | None, typer.Option(help="How a tool log orders day, month and year.")] = None,
    settings: Settings = None,
) -> None:
    """Load events, a tool log or a recording into the store. What is already there is left as it is."""
    cell = load_cell(source, settings or ())
    file = Path(name) if Path(name).exists() else locate(name, LOGS)
    kind = kind_of(file)
    if kind != "tool log" and any((operation, column, where, sheet, diameter_mm, dates)):
        raise InputError(f"{file}: is not a tool log; leave out the options that say how to read one")
    if kind == "events":
        store_items(cell, source, file, read_events(file, cell.name, machine), db)
        return
    if machine is not None and machine not in cell.machines:
        raise InputError(f"--machine {machine}: is not in {source}; {suggest(machine, cell.machines)}")

    if kind == "tool log":
        from adapters.files.logged_edges import logged_edges

        log = read_log(file, column, where, sheet, diameter_mm)
        entries, skipped = logged_edges(cell, file, log, machine, operation, dates.value if dates else None)
        show_reading(log, skipped)
        for warning in log.warnings:
            say(f"Warning: {warning}")
        counts = Counter(one.event.operation for one in entries if isinstance(one.event, ToolChanged))
        say("Edges: " + ", ".join(f"{count} of operation {name!r}" for name, count in counts.items()) + ".")
        store_items(cell, source, file, iter(entries), db)
    else:
        from adapters.sources.mtconnect.recording import Recording

        recording = Recording(cell, machine or _only_machine(cell, file), file, kind, devices)
        store_items(cell, source, file, recording.entries(), db)
        _show_summary(recording)


def _only_machine(cell: Cell, file: Path) -> str:
    machines = [name for name, source in cell.sources.items() if source.protocol == "mtconnect"] or list(cell.machines)
    if len(machines) > 1:
        raise InputError(f"{file}: could be of several machines; give --machine one of: {', '.join(machines)}")
    return machines[0]


def _show_summary(recording: "Recording") -> None:
    summary, chosen = recording.summary, recording.reader.place.chosen
    say("Items read:" if chosen else "Items read: none.")
    for signal, (_, item, name) in sorted(chosen.items()):
        say(f"  {signal:<18} from {name or item!r}")
    say(f"Found {summary.pieces.total()} pieces and {summary.running_min:.1f} active minutes.")
    for (program, part), count in summary.pieces.items():
        say(f"  {count} of part {part!r}" + f" from program {program!r}" * bool(program))
    for tool, minutes in sorted(summary.tool_min.items(), key=lambda item: -item[1]):
        use = f"in {names}" if (names := ", ".join(sorted(summary.operations.get(tool, ())))) else "in no operation"
        say(f"  {f'tool {tool!r}' if tool else 'an unnamed tool'} cut for {minutes:.1f} min, {use}")
    if summary.tool_min and not summary.operations:
        say(f"To learn from this cutting, give each tool its operation under [sources.{recording.machine}.tools].")
    say(f"Edge changes: {', '.join(f'{n} {reason}' for reason, n in summary.changes.items()) or 'none'}.")
    for note in summary.notes:
        say(f"Note: {note}")
