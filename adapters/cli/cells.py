"""`twin init` and `twin check`."""

from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table

from adapters.cli.options import CellArgument, Settings, console, say
from config.cell_file import load_simulation
from config.examples import CELLS
from twin.economics.cost import part_per_piece
from twin.validation import InputError, suggest


def init(
    file: Annotated[Path, typer.Argument(help="The cell file to write.")],
    example: Annotated[str, typer.Option("--from", help=f"One of: {', '.join(CELLS)}.")] = "starter",
) -> None:
    """Start a commented cell file."""
    if example not in CELLS:
        raise InputError(f"--from {example}: no such example; {suggest(example, CELLS)}")
    try:
        with file.open("xb") as new:
            new.write(CELLS[example].read_bytes())
    except OSError as error:
        raise InputError(f"{file}: cannot be created ({error.strerror}); choose another name or folder") from None
    say(f"Wrote {file}. Put in your own figures, then run: twin check {file}")


def check(source: CellArgument, settings: Settings = None) -> None:
    """Validate a cell file, and show what it implies."""
    cell, _ = load_simulation(source, settings or (), playable=False)
    say(f"{source}: cell {cell.name!r} is valid, in {cell.mode} mode.\n")
    table = Table(
        "operation",
        "machine",
        "m/min",
        "range",
        "cut min/piece",
        "believed life min",
        box=None,
        pad_edge=False,
    )
    notes = []
    for op in cell.operations.values():
        limits = "{:g}-{:g}".format(*op.speed_limits) if op.speed_range_m_min else "fixed"
        life = f"{op.life.life_min(op.conditions):.3g}" if op.life else "-"
        table.add_row(
            op.name,
            op.machine,
            f"{op.speed_m_min:g}",
            limits,
            f"{cell.cutting_min(op, op.conditions):.3g}",
            life,
        )
        if op.life and (op.life.x <= 1 or not 0.1 < op.life.life_min(op.conditions) < 1e5):
            notes.append(f"{op.name} has an unlikely life; x is usually 2 to 6, and K is minutes times speed^x.")
        if op.speed_range_m_min is None:
            notes.append(f"{op.name} has no speed_range_m_min, so its speed will never be changed.")
        if cell.machines[op.machine].kind == "mill" and "teeth" not in cell.tools[op.tool].model_fields_set:
            notes.append(f"{op.name} is milled, but tools.{op.tool} gives no teeth, so 1 is assumed.")
    console.print(table)
    say()
    for name in cell.parts:
        if piece := part_per_piece(cell, name):
            cost = f"{piece.cost:.4g} {cell.currency or ''}".strip()
            say(f"{name}: {piece.minutes:.4g} min and {cost} a piece, by the believed lives.")
    for note in notes:
        say(f"Note: {note}")
