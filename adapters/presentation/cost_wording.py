"""Words the results of `twin optimize` and `twin tolerance` as tables and sentences, for the terminal and pages."""

from collections.abc import Iterator
from dataclasses import astuple
from typing import Any

from twin.economics.cost import COST_ITEMS
from twin.economics.part_study import CutStudy, PartStudy
from twin.economics.tolerance import FinishCost
from twin.learning.calibration import CalibratedCell
from twin.machining.quality import Quality
from twin.model.cell import Cell
from twin.model.spread import Spread

Rows = list[list[str]]  # a table, its header first

SHOWN = 5  # inputs that are listed by their impact; two fewer interactions are listed
_CUT_ROWS = {
    "speed_m_min": "speed, m/min",
    "feed_mm": "feed, mm",
    "depth_mm": "depth, mm",
    "wear_limit_mm": "wear limit, mm",
    "life_min": "life, min",
    "pieces_per_edge": "pieces an edge",
    "changes_per_batch": "changes a batch",
    "rpm": "rpm",
    "power_kw": "power, kW",
    "force_n": "force, N",
    "ra_um": "Ra, µm",
    "rt_um": "Rt, µm",
}


def figure(value: float | None, digits: int = 4) -> str:
    """Format a number to so many significant digits, with an exponent only if it is very large or very small."""
    if value is None:
        return "-"
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e9 else f"{value + 0.0:.{digits}g}"


def money(cell: Cell, value: float | None) -> str:
    return f"{figure(value)} {cell.currency or ''}".strip()


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.2%}"


def cut_rows(name: str, cut: CutStudy) -> Rows:
    pairs = {label: (getattr(cut.current, key), getattr(cut, key)) for key, label in _CUT_ROWS.items()}
    rows = [[label, *map(figure, pair)] for label, pair in pairs.items() if pair != (None, None)]
    return [[name, "today", "best"], *rows]


def cut_notes(cut: CutStudy) -> Iterator[str]:
    if cut.mei:
        cheap, limit, quick = (figure(speed) if speed else "none" for speed in astuple(cut.mei))
        yield f"Efficiency interval: {cheap} m/min cheapest ({limit} with instant changes), {quick} quickest."
    else:
        yield "No efficiency interval lies where the life law holds."
    yield f"Limits that bind: {', '.join(cut.binding) or 'none'}."
    if cut.broken_today:
        yield f"Today's conditions break: {', '.join(cut.broken_today)}."


def piece_rows(cell: Cell, part: str, study: PartStudy) -> Rows:
    both = study.current, study
    rows = [[f"a piece{f', {cell.currency}' * bool(cell.currency)}", "today", "best"]]
    places = max(2, 4 - len(str(int(study.cost_per_piece))) + (study.cost_per_piece < 1))
    for name in COST_ITEMS:
        if any(one.split[name] for one in both):
            rows.append([f"  {name.replace('_', ' ')}", *(f"{one.split[name]:.{places}f}" for one in both)])
    rows.append(["cost", *(f"{one.cost_per_piece:.{places}f}" for one in both)])
    if study.cost_sd:
        rows.append(["sd of cost", *(f"{one.cost_sd:.{places}f}" for one in both)])
    if study.chance is not None:
        rows.append([f"chance of {cell.parts[part].target_cost:g} or less", *(_percent(one.chance) for one in both)])
    rows.append(["minutes", *(figure(one.minutes_per_piece) for one in both)])
    if study.profit_per_min is not None:
        rows.append(["profit a minute", *(figure(one.profit_per_min, 5) for one in both)])
    return rows


def piece_notes(cell: Cell, study: PartStudy) -> Iterator[str]:
    saving, today = study.saving_per_piece, study.current.cost_per_piece
    word = "Saving" if saving >= 0 else "Extra cost"
    yield f"{word}: {money(cell, abs(saving))} a piece ({abs(saving) / today:.1%})."
    if (study.profit_per_min or 0) < 0:
        yield "No conditions make a profit at this price, so the best loses least a minute."
    if study.cost_sd:
        check = study.monte_carlo
        chance = "" if check.chance is None else f", chance {_percent(check.chance)}"
        yield f"Monte Carlo check of the best: cost {figure(check.mean)}, sd {figure(check.sd, 3)}{chance}."


def impact_rows(study: PartStudy) -> Rows:
    """Return the table of the uncertain inputs, and pairs of them, that move the cost most."""
    impacts = [*study.impacts[:SHOWN], *study.interactions[: SHOWN - 2]]
    return [["input 3 sd higher", "cost"], *([" with ".join(one.inputs), f"{one.cost:+.4f}"] for one in impacts)]


def finish_rows(costs: list[FinishCost]) -> Rows:
    rows = [["nose, mm", "Ra, µm", "feed, mm", "m/min", "a piece", "a cm²", "held by"]]
    for one in costs:
        figures = one.nose_radius_mm, one.ra_um, one.feed_mm, one.speed_m_min, one.cost_per_piece, one.cost_per_cm2
        rows.append([*map(figure, figures), ", ".join(one.binding)])
    return rows


def finish_notes(costs: list[FinishCost]) -> list[str]:
    notes = (f"Nose {figure(one.nose_radius_mm)} mm: {one.why}." for one in costs if one.why)
    return list(dict.fromkeys(notes))


def _input_text(value: Any) -> str:
    if isinstance(value, Spread):
        return figure(value.mean, 3) + f" ± {figure(value.sd, 2)}" * (value.sd > 1e-6 * value.mean)
    return figure(round(value, 6), 3)


def observed_rows(cell: Cell, calibration: CalibratedCell) -> Rows:
    """Return the table of the figures that came from the events, each beside the cell file's."""
    rows = [["from the events", "cell file", "observed"]]
    for (table, name, key), seen in calibration.figures.items():
        stated, path = getattr(getattr(cell, table)[name], key), f"{table}.{name}.{key}"
        if key == "life":
            at, geometry = cell.operations[name].conditions, cell.geometry(cell.operations[name])
            lives = (law and float(law.life_min(at, geometry)) for law in (stated, seen))
            rows.append([f"{path} today, min", *(figure(life_min, 3) for life_min in lives)])
            if calibration.fits[name].varied[0]:
                rows.append(
                    [f"{path}.x", *(figure(law and law.exponents(at, geometry)[0], 3) for law in (stated, seen))]
                )
        elif isinstance(seen, Quality):
            pairs = {one: (getattr(stated, one), getattr(seen, one)) for one in Quality.model_fields}
            rows += [[f"{path}.{one}", *map(_input_text, pair)] for one, pair in pairs.items() if pair[0] != pair[1]]
        elif (texts := [_input_text(stated), _input_text(seen)]) != ["0", "0"]:
            rows.append([path, *texts])
    return rows


def csv_cell(value: object) -> object:
    """Return a value for a CSV file. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")) else value
