"""`twin optimize` and `twin tolerance`, which show the best conditions and what a finish costs."""

import json
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated, cast, get_args

import typer

from adapters.cli.options import CellArgument, JsonOption, Settings, StoredOption
from adapters.presentation.terminal import Output, say
from config.cell_file import load_cell
from twin.model.cell import Objective
from twin.validation import InputError

USUAL_RAS_UM = 0.4, 0.8, 1.6, 3.2, 6.3
CURVE_RAS_UM = 0.5, 0.6, 1.0, 1.25, 2.0, 2.5, 4.0, 5.0  # more points for the page's curves
MOST_FIGURES = 50  # of --ra, and of --radius

ObjectiveName = StrEnum("ObjectiveName", get_args(Objective))  # type: ignore[misc]
OutOption = Annotated[Path | None, typer.Option("--out", help="Also write the curves to this HTML page.")]


class SolverName(StrEnum):
    grid = "grid"
    nelder_mead = "nelder-mead"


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
    from adapters.python_api.optimize import optimize_parts
    from twin.economics.cost import CostModel
    from twin.economics.search import search
    from twin.economics.simplex import nelder_mead

    stated = load_cell(source, settings or ())
    solve = search if solver == SolverName.grid else nelder_mead
    result = optimize_parts(stated, source, cast(Objective, str(objective or stated.objective)), db, solve)
    cell = result.calibration.cell

    output = Output(f"{cell.name}: the best conditions for {result.objective}", out, quiet=as_json)
    output.notes(result.warnings)
    output.table(cost_wording.observed_rows(stated, result.calibration))
    for name, study in result.parts.items():
        output.heading(name)
        for operation, cut in study.operations.items():
            output.table(cost_wording.cut_rows(operation, cut))
            output.notes(cost_wording.cut_notes(cut))
            if output.page:
                output.page.charts(cost_charts.cut_charts(CostModel(cell, name), study, operation))
        output.table(cost_wording.piece_rows(cell, name, study))
        output.notes(cost_wording.piece_notes(cell, study))
        if output.page:
            output.page.charts([cost_charts.saving_chart(study)])
        output.table(cost_wording.impact_rows(study))
    output.close()
    if as_json:
        parts = {name: asdict(study) for name, study in result.parts.items()}
        observed = [".".join(path) for path in result.calibration.figures]
        document = {"objective": result.objective, "parts": parts, "observed": observed, "warnings": result.warnings}
        say(json.dumps(document, indent=2))


def _checked(option: str, figures: list[float] | None, most: float) -> list[float]:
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
    from adapters.python_api.optimize import calibrate_from_store, priceable_parts
    from twin.economics.tolerance import finish_costs, finish_notes, has_finish

    ras_um, radii_mm = _checked("--ra", ra, 100) or list(USUAL_RAS_UM), _checked("--radius", radius, 100)
    cell = calibrate_from_store(load_cell(source, settings or ()), db).cell
    parts, warnings = priceable_parts(cell, source, db)
    operations = [op for name in parts for op in cell.parts[name].operations if has_finish(cell, op, radii_mm)]
    if not operations:
        raise InputError(
            f"{source}: no operation has a roughness; give a lathe tool its nose_radius_mm, "
            'or an operation a roughness = { model = "..." }'
        )

    output, found = Output(f"{cell.name}: what a finish costs", out, quiet=as_json), {}
    output.notes(warnings)
    for op in operations:
        found[op.name] = costs = finish_costs(cell, op, ras_um, radii_mm)
        notes = [*finish_notes(cell, op, radii_mm), *cost_wording.finish_notes(costs)]
        warnings += [f"{op.name}: {note}" for note in notes]
        output.heading(op.name)
        output.table(cost_wording.finish_rows(costs))
        output.notes(notes)
        if output.page:
            between = [one for one in CURVE_RAS_UM if min(ras_um) < one < max(ras_um)]
            output.page.charts(cost_charts.finish_charts(costs + finish_costs(cell, op, between, radii_mm)))
    output.close()
    if as_json:
        listed = {name: [asdict(one) for one in costs] for name, costs in found.items()}
        say(json.dumps({"operations": listed, "warnings": warnings}, indent=2))
