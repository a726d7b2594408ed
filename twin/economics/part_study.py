"""A part at its best conditions beside today's: all that `twin optimize` and the reports say of it."""

from collections.abc import Mapping
from dataclasses import dataclass

from twin.economics.cost import CostModel
from twin.economics.interval import EfficiencyInterval, interval_at
from twin.economics.limits import LIFE_LAW
from twin.economics.optimum import Solver, best_choices, profit_per_min
from twin.economics.search import search
from twin.economics.uncertainty import Impact, MonteCarlo, Uncertainty, chance_of
from twin.model.cell import Objective
from twin.model.operation import Bounds, Choice, Operation

TRIED = "conditions_tried"  # binds where a learned law is trusted no further


@dataclass(frozen=True)
class CutFigures:
    """What the cell file gives no means to work out is None."""

    speed_m_min: float
    feed_mm: float
    depth_mm: float
    wear_limit_mm: float | None
    cutting_min: float
    life_min: float | None
    pieces_per_edge: float | None
    changes_per_batch: float
    rpm: float | None = None
    feed_mm_min: float | None = None
    power_kw: float | None = None
    force_n: float | None = None
    ra_um: float | None = None
    rt_um: float | None = None


@dataclass(frozen=True, kw_only=True)
class CutStudy(CutFigures):
    mei: EfficiencyInterval | None
    binding: list[str]
    current: CutFigures
    broken_today: list[str]


@dataclass(frozen=True)
class PieceFigures:
    cost_per_piece: float
    cost_sd: float
    minutes_per_piece: float
    profit_per_min: float | None
    chance: float | None  # of a cost at or under the target
    split: dict[str, float]


@dataclass(frozen=True)
class PartStudy(PieceFigures):
    current: PieceFigures
    saving_per_piece: float
    operations: dict[str, CutStudy]
    monte_carlo: MonteCarlo
    impacts: list[Impact]
    interactions: list[Impact]

    def choices(self, model: CostModel) -> dict[str, Choice]:
        return {
            name: Choice(cut.speed_m_min, cut.feed_mm, cut.depth_mm, cut.wear_limit_mm or today.wear_limit_mm)
            for (name, cut), today in zip(self.operations.items(), model.today.values(), strict=True)
        }


def piece_figures(model: CostModel, choices: Mapping[str, Choice]) -> PieceFigures:
    piece, sd = model.piece(choices), Uncertainty(model).sd(choices)
    cost, split = float(piece.cost), {name: float(cost) for name, cost in piece.split.items()}
    chance = chance_of(model.part.target_cost, cost, sd)
    return PieceFigures(cost, sd, float(piece.minutes), profit_per_min(model, choices), chance, split)


def cut_figures(model: CostModel, op: Operation, choice: Choice) -> CutFigures:
    limits, cutting_min = model.limits[op.name], model.cell.cutting_min(op, choice.conditions)
    life_min = None if LIFE_LAW in limits.broken(choice) else float(limits.life_min(choice))
    return CutFigures(
        **choice.conditions._asdict(),
        wear_limit_mm=op.wear_limit_mm and choice.wear_limit_mm,
        cutting_min=cutting_min,
        life_min=life_min,
        pieces_per_edge=life_min and life_min / cutting_min,
        changes_per_batch=float(model.counting(model.cut(op, choice).batch_edges, 1)),
        **limits.known_effects(choice),
    )


def study_part(
    model: CostModel, objective: Objective, solver: Solver = search, trusted: Mapping[str, Bounds] | None = None
) -> PartStudy:
    choices = best_choices(model, objective, solver, trusted)
    operations = {}
    for name, op in model.operations.items():
        limits, choice = model.limits[name], choices[name]
        binding = limits.binding(choice)
        if trusted and name in trusted:
            sides = zip(choice, *trusted[name], *op.ranges, strict=True)
            binding += [TRIED] * any(figure in (a, b) and low < figure < high for figure, a, b, low, high in sides)
        operations[name] = CutStudy(
            **vars(cut_figures(model, op, choice)),
            mei=interval_at(model, op, choice),
            binding=binding,
            current=cut_figures(model, op, op.today),
            broken_today=limits.broken(op.today),
        )
    best, current, uncertainty = piece_figures(model, choices), piece_figures(model, model.today), Uncertainty(model)
    return PartStudy(
        **vars(best),
        current=current,
        saving_per_piece=current.cost_per_piece - best.cost_per_piece,
        operations=operations,
        monte_carlo=uncertainty.monte_carlo(choices),
        impacts=uncertainty.impacts(choices),
        interactions=uncertainty.interactions(choices),
    )
