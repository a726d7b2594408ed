"""Finds the best cutting conditions for the parts of a cell."""

from dataclasses import dataclass, field
from typing import get_args

from adapters.python_api.arguments import check_cell, check_choice
from twin.economics.cost import CostModel
from twin.economics.optimum import NEEDS, Solver
from twin.economics.part_study import PartStudy, study_part
from twin.economics.search import search
from twin.learning.calibration import CalibratedCell, calibrate
from twin.model.cell import Cell, Objective
from twin.validation import InputError


@dataclass(frozen=True)
class Optimization:
    """The best conditions of each part beside today's. `warnings` says which parts are left out, and why."""

    objective: Objective
    parts: dict[str, PartStudy]
    warnings: list[str]
    calibration: CalibratedCell = field(repr=False)  # the cell that was optimised, and what it took from the store


def optimize(cell: Cell, *, objective: Objective | None = None, db: str | None = None) -> Optimization:
    """Find the best cutting conditions for each part of a cell, as `twin optimize` does.

    `objective` is "cost", "time", "profit", "chance" or "life", and by default the cell file's. `db` is the URL of a
    store, such as "sqlite:///twin.db": what its events have shown then replaces the cell file's figures.
    Bad input raises an InputError.
    """
    check_cell(cell)
    if objective is not None:
        check_choice("objective", objective, get_args(Objective))
    return optimize_parts(cell, cell.name, objective or cell.objective, db)


def optimize_parts(
    cell: Cell, source: str, objective: Objective, db: str | None, solver: Solver = search
) -> Optimization:
    """Optimise every part that can be priced. `source` is what error messages call the cell."""
    calibration = calibrate_from_store(cell, db)
    names, warnings = priceable_parts(calibration.cell, source, db, objective)
    warnings += _unlearned_lives(calibration) if db else []
    models = {name: CostModel(calibration.cell, name) for name in names}
    try:
        parts = {name: study_part(model, objective, solver, calibration.trusted) for name, model in models.items()}
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return Optimization(objective, parts, warnings, calibration)


def calibrate_from_store(cell: Cell, db: str | None) -> CalibratedCell:
    """Return the cell with the figures that the store's events have shown, or as it is without a store."""
    if db is None:
        return CalibratedCell(cell, {}, {})
    from adapters.runtime.machine_states import stored_states  # the store is slow to import
    from store.database import opened_store

    with opened_store(db) as engine:
        return calibrate(cell, stored_states(cell, engine))


def priceable_parts(cell: Cell, source: str, db: str | None, objective: str = "cost") -> tuple[list[str], list[str]]:
    """Return the parts that can be priced, and warnings that say why the others cannot. To have none is an error."""
    parts, faults = [], []
    remedy = "state it, or let an edge wear out" if db else "state it, or add --db to use what was learned"
    for name, part in cell.parts.items():
        lacking = [f"operations.{op.name}.life: is not known; {remedy}" for op in part.operations if not op.life]
        if (key := NEEDS.get(objective)) and not getattr(part, key):
            lacking.append(f"parts.{name}.{key}: is missing, and the objective {objective} needs it; add it")
        faults += lacking
        parts += [] if lacking else [name]
    if not parts:
        raise InputError("\n".join(f"{source}: {fault}" for fault in faults))
    return parts, [f"A part is left out. {fault}." for fault in faults]


def _unlearned_lives(calibration: CalibratedCell) -> list[str]:
    """Return a warning for each operation whose exponent x the store could not teach."""
    fits = calibration.fits
    return [
        f"{name}: edges have worn out at one speed only, so x is a guess."
        if name in fits
        else f"{name}: no edge has worn out in this store, so its life is the cell file's."
        for name, op in calibration.cell.operations.items()
        if op.life and not (name in fits and fits[name].varied[0])
    ]
