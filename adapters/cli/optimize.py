"""`twin optimize` and `twin tolerance`."""

import json
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast, get_args

import typer

from adapters.cli.options import CellArgument, JsonOption, Settings, StoredOption
from adapters.presentation.terminal import Output, say
from config.cell_file import load_cell
from twin.model.cell import Cell, Objective
from twin.validation import InputError

if TYPE_CHECKING:
    from twin.learning.calibration import CalibratedCell

USUAL_RAS_UM = 0.4, 0.8, 1.6, 3.2, 6.3
CURVE_RAS_UM = 0.5, 0.6, 1.0, 1.25, 2.0, 2.5, 4.0, 5.0
MOST_FIGURES = 50  # of --ra, and of --radius
NEEDS = {"profit": "price", "chance": "target_cost"}

ObjectiveName = StrEnum("ObjectiveName", get_args(Objective))  # type: ignore[misc]
OutOption = Annotated[Path | None, typer.Option("--out", help="Also write the curves to this HTML page.")]


class SolverName(StrEnum):
    grid = "grid"
    nelder_mead = "nelder-mead"


def _calibrated(cell: Cell, db: str | None) -> "CalibratedCell":
    from twin.learning.calibration import CalibratedCell, calibrate

    if db is None:
        return CalibratedCell(cell, {}, {})
    from adapters.runtime.machine_states import stored_states
    from store.database import open_store

    return calibrate(cell, stored_states(cell, open_store(db, create=False)))


def _workable(source: str, cell: Cell, db: str | None, objective: str = "cost") -> tuple[list[str], list[str]]:
    """The parts that can be priced, and why the others cannot."""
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


def _unlearned(calibration: "CalibratedCell") -> list[str]:
    fit = calibration.fits
    return [
        f"{name}: edges have worn out at one speed only, so x is a guess."
        if name in fit
        else f"{name}: no edge has worn out in this store, so its life is the cell file's."
        for name, op in calibration.cell.operations.items()
        if op.life and not (name in fit and fit[name].varied[0])
    ]


def optimize(
    source: CellArgument,
    objective: Annotated[ObjectiveName | None, typer.Option(help="Default: the cell file's.")] = None,
    solver: Annotated[SolverName, typer.Option(help="How the best conditions are searched for.")] = SolverName.grid,
    db: StoredOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    settings: Settings = None,
) -> None:
    """Find the best conditions, and show them beside today's."""
    from adapters.presentation import cost_charts, cost_wording
    from twin.economics.cost import CostModel
    from twin.economics.part_study import study_part
    from twin.economics.search import search
    from twin.economics.simplex import nelder_mead

    stated = load_cell(source, settings or ())
    calibration, aim = _calibrated(stated, db), cast(Objective, str(objective or stated.objective))
    cell = calibration.cell
    parts, warnings = _workable(source, cell, db, aim)
    warnings += _unlearned(calibration) if db else []
    models = {name: CostModel(cell, name) for name in parts}
    try:
        solve = search if solver == SolverName.grid else nelder_mead
        studies = {name: study_part(model, aim, solve, calibration.trusted) for name, model in models.items()}
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    observed = cost_wording.observed_rows(stated, calibration)

    sheet = Output(f"{cell.name}: the best conditions for {aim}", out, quiet=as_json)
    sheet.notes(warnings)
    sheet.table(observed)
    for name, study in studies.items():
        sheet.heading(name)
        for operation, cut in study.operations.items():
            sheet.table(cost_wording.cut_rows(operation, cut))
            sheet.notes(cost_wording.cut_notes(cut))
            if sheet.page:
                sheet.page.charts(cost_charts.cut_charts(models[name], study, operation))
        sheet.table(cost_wording.piece_rows(cell, name, study))
        sheet.notes(cost_wording.piece_notes(cell, study))
        if sheet.page:
            sheet.page.charts([cost_charts.split_chart(study)])
        sheet.table(cost_wording.impact_rows(study))
    sheet.close()
    if as_json:
        found = {name: asdict(study) for name, study in studies.items()}
        seen = [".".join(path) for path in calibration.figures]
        say(json.dumps({"objective": aim, "parts": found, "observed": seen, "warnings": warnings}, indent=2))


def _positive(option: str, figures: list[float] | None, most: float) -> list[float]:
    if not all(0.01 <= figure <= most for figure in figures or ()) or len(figures or ()) > MOST_FIGURES:
        raise InputError(f"{option}: give up to {MOST_FIGURES} figures, each between 0.01 and {most:g}")
    return list(dict.fromkeys(figures or ()))


def tolerance(
    source: CellArgument,
    ra: Annotated[list[float] | None, typer.Option(help="A roughness in µm. Repeatable. Default: 0.4 to 6.3.")] = None,
    radius: Annotated[
        list[float] | None, typer.Option(help="A nose radius in mm. Repeatable. Default: the tool's.")
    ] = None,
    db: StoredOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    settings: Settings = None,
) -> None:
    """Show what each surface roughness costs."""
    from adapters.presentation import cost_charts, cost_wording
    from twin.economics.tolerance import finish_costs, finish_notes, has_finish

    ras_um, radii_mm = _positive("--ra", ra, 100) or list(USUAL_RAS_UM), _positive("--radius", radius, 100)
    calibration = _calibrated(load_cell(source, settings or ()), db)
    cell = calibration.cell
    parts, warnings = _workable(source, cell, db)
    operations = [op for name in parts for op in cell.parts[name].operations if has_finish(cell, op, radii_mm)]
    if not operations:
        raise InputError(
            f"{source}: no operation has a roughness; give a lathe tool its nose_radius_mm, "
            'or an operation a roughness = { model = "..." }'
        )

    sheet, found = Output(f"{cell.name}: what a finish costs", out, quiet=as_json), {}
    sheet.notes(warnings)
    for op in operations:
        found[op.name] = costs = finish_costs(cell, op, ras_um, radii_mm)
        notes = [*finish_notes(cell, op, radii_mm), *cost_wording.finish_notes(costs)]
        warnings += [f"{op.name}: {note}" for note in notes]
        sheet.heading(op.name)
        sheet.table(cost_wording.finish_rows(costs))
        sheet.notes(notes)
        if sheet.page:
            between = [one for one in CURVE_RAS_UM if min(ras_um) < one < max(ras_um)]
            sheet.page.charts(cost_charts.finish_charts(costs + finish_costs(cell, op, between, radii_mm)))
    sheet.close()
    if as_json:
        listed = {name: [asdict(one) for one in costs] for name, costs in found.items()}
        say(json.dumps({"operations": listed, "warnings": warnings}, indent=2))
