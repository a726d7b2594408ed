"""`twin export`, `twin rejects` and `twin rebuild`, and the storing of what `twin import` has read."""

import json
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from adapters.cli.options import DEFAULT_DB, CellArgument, DbOption, JsonOption, Settings
from adapters.files.event_file import Item, event_line
from adapters.presentation.terminal import say
from config.cell_file import load_cell
from twin.model.cell import Cell
from twin.tracking.intake import Entry
from twin.validation import InputError

EVENTS_A_COMMIT = 5000
FAULTS_SHOWN = 20
SHOWN_OF_A_REJECT = 200  # characters

commands = typer.Typer()


@commands.command()
def export(
    db: DbOption = DEFAULT_DB,
    whole: Annotated[bool, typer.Option("--all", help="Also all advice, reports, rejects and arrival times.")] = False,
) -> None:
    """Write every stored event and decision to standard output, as JSON Lines."""
    from store.database import opened_store
    from store.export_import import export_lines

    with opened_store(db) as engine:
        sys.stdout.writelines(map(event_line, export_lines(engine, whole)))


@commands.command()
def rejects(
    source: CellArgument,
    db: DbOption = DEFAULT_DB,
    limit: Annotated[int, typer.Option(min=1, max=10_000, help="How many to list.")] = 20,
    as_json: JsonOption = False,
    settings: Settings = None,
) -> None:
    """List what was set aside and why, newest first."""
    from store.database import opened_store
    from store.event_log import EventLog

    with opened_store(db) as engine:
        log = EventLog(engine, load_cell(source, settings or ()).name)
        total, latest = log.totals().rejected, log.latest_rejects(limit)
    if as_json:
        say(json.dumps({"rejected": total, "rejects": latest}, indent=2))
        return
    say(f"Set aside: {total}.")
    for reject in latest:
        lines = f"{reject['received']}  {reject['topic']}", reject["reason"], reject["payload"][:SHOWN_OF_A_REJECT]
        say("\n" + "\n  ".join("".join(c if c.isprintable() else ascii(c)[1:-1] for c in line) for line in lines))


@commands.command()
def rebuild(source: CellArgument, db: DbOption = DEFAULT_DB, settings: Settings = None) -> None:
    """Derive a cell's counts and checkpoints from its event log again. Stop its twin first."""
    from adapters.runtime.machine_states import MachineStates
    from store.cell_lock import CellLock
    from store.database import opened_store
    from store.event_log import EventLog

    cell = load_cell(source, settings or ())
    with opened_store(db) as engine:
        cell_lock, machine_states = CellLock(engine, cell.name), MachineStates(cell, engine, saving=True)
        cell_lock.hold()
        machine_states.checkpoints.drop()
        EventLog(engine, cell.name).recount()
        machine_states.load()
        machine_states.save(unsaved_events=1)
        cell_lock.release()
    say(f"Rebuilt {cell.name!r} from {machine_states.totals.events} events.")


def store_items(cell: Cell, source: str, file: Path, items: Iterator[Item], db: str) -> None:
    """Store the events and records that were read from the file, and print how many were new or faulty."""
    from store.database import opened_store
    from store.event_log import EventLog
    from store.export_import import add_records

    new: Counter[tuple[str, str]] = Counter()
    read = bad = conflicts = records_read = records_new = 0
    with opened_store(db, create=True) as engine:
        while chunk := list(islice(items, EVENTS_A_COMMIT)):
            by_cell, records = defaultdict(list), []
            for item in chunk:
                if isinstance(item, InputError):
                    bad += 1
                    if bad <= FAULTS_SHOWN:
                        say(str(item), error=True)
                elif isinstance(item, Entry):
                    read += 1
                    by_cell[item.cell].append(item)
                else:
                    records.append(item)
            for name, entries in by_cell.items():
                stored = EventLog(engine, name).append(entries, (), datetime.now(UTC))
                new.update((name, entry.machine) for entry in stored.entries)
                conflicts += len(stored.rejects)
            records_read, records_new = records_read + len(records), records_new + add_records(engine, records)

    say(f"Events stored: {new.total()} new, {read - new.total()} already there.")
    if records_read:
        say(f"Decisions and other records stored: {records_new} new, {records_read - records_new} already there.")
    if conflicts:
        say(f"Note: {conflicts} of those already there had other content, and were set aside; see `twin rejects`.")
    for (name, sender), count in sorted(new.items()):
        if name != cell.name:
            say(f"Note: {count} from {sender!r} belong to cell {name!r}, not {cell.name!r}, and are stored under it.")
        elif sender not in cell.machines:
            say(f"Note: {count} are from machine {sender!r}, which {source} lacks; they are flagged.")
    if bad:
        raise InputError(f"{file}: events not stored: {bad}; mend them and import the file again")
