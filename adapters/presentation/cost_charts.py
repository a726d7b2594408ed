"""Charts of the cost model."""

from collections.abc import Iterator
from itertools import cycle, groupby

import numpy as np
import plotly.graph_objects as go

from adapters.presentation.chart_page import COLOURS, DASHES, chart, plain
from twin.economics.cost import COST_ITEMS, CostModel
from twin.economics.limits import LIFE_LAW
from twin.economics.part_study import PartStudy
from twin.economics.tolerance import FinishCost
from twin.model.operation import Choice

AXES = "speed, m/min", "feed, mm", "depth, mm", "wear limit, mm"
POINTS = 400


def _marked(figure: go.Figure, name: str, x: float, y: float, symbol: str, colour: str) -> None:
    figure.add_scatter(x=[x], y=[y], name=name, mode="markers", marker={"size": 12, "symbol": symbol, "color": colour})


def cut_charts(model: CostModel, study: PartStudy, name: str) -> Iterator[go.Figure]:
    """The piece's cost along each range, and its time along the speeds, with all else at its best."""
    op, best, cut = model.operations[name], study.choices(model), study.operations[name]
    for key, axis, low, high in zip(Choice._fields, AXES, *op.ranges, strict=True):
        if low == high:
            continue
        along = np.geomspace(low, high, POINTS)
        choice = best[name]._replace(**{key: along})
        piece, margins = model.piece(best | {name: choice}), model.limits[name].margins(choice)
        known = margins.get(LIFE_LAW, 0) + 0 * along >= 0
        allowed = np.all([known, *(margin + 0 * along >= -1e-9 for margin in margins.values())], axis=0)
        curves = {
            f"cost a piece{f', {model.cell.currency}' * bool(model.cell.currency)}": (piece.cost, study.cost_per_piece)
        }
        if key == "speed_m_min":
            curves["minutes a piece"] = piece.minutes, study.minutes_per_piece
        for title, (curve, at_best) in curves.items():
            figure, curve = chart(f"{name}: {axis}", title), curve + 0 * along
            if (known & ~allowed).any():
                line = {"color": COLOURS[-1], "dash": "dot", "width": 1.5}
                figure.add_scatter(x=along, y=np.where(known, curve, np.nan), name="past a limit", line=line)
            figure.add_scatter(
                x=along, y=np.where(allowed, curve, np.nan), name="allowed", line={"color": COLOURS[0], "width": 3}
            )
            _marked(figure, "best", getattr(best[name], key), at_best, "star", COLOURS[1])
            figure.add_vline(getattr(op.today, key), line={"dash": "dash", "width": 1}, annotation_text="today")
            if key == "speed_m_min" and cut.mei and cut.mei.min_cost:
                ends = np.clip([cut.mei.min_cost, cut.mei.max_production or high], low, high)
                shade = {"fillcolor": COLOURS[2], "opacity": 0.1, "line_width": 0}
                figure.add_vrect(*ends, name="efficiency interval", showlegend=True, **shade)
            if known.any() and curve[known].max() > 2 * at_best:  # a far end would flatten the valley
                figure.update_yaxes(range=[0.95 * curve[known].min(), 2 * at_best])
            yield figure


def split_chart(study: PartStudy) -> go.Figure:
    names = [name for name in COST_ITEMS if study.split[name] or study.current.split[name]]
    figure = chart("cost a piece", "")
    for label, one, colour in (("today", study.current, "#aab4bd"), ("best", study, COLOURS[0])):
        costs = [one.split[name] for name in names]
        figure.add_bar(
            y=[name.replace("_", " ") for name in names], x=costs, name=label, orientation="h", marker_color=colour
        )
    return figure.update_yaxes(autorange="reversed")


def finish_charts(costs: list[FinishCost]) -> Iterator[go.Figure]:
    def radius(one: FinishCost) -> float:
        return one.nose_radius_mm or 0

    for key, title in (
        ("cost_per_piece", "cost a piece"),
        ("cost_per_cm2", "cost a cm²"),
        ("feed_mm", "feed, mm"),
        ("speed_m_min", "speed, m/min"),
    ):
        figure = chart("Ra asked for, µm", title).update_layout(showlegend=True)
        for (radius_mm, group), dash in zip(groupby(sorted(costs, key=radius), radius), cycle(DASHES)):
            if points := sorted((one.ra_um, getattr(one, key)) for one in group if getattr(one, key)):
                name = plain(f"nose {radius_mm:g} mm" if radius_mm else "this tool")
                x, y = zip(*points, strict=True)
                figure.add_scatter(x=x, y=y, name=name, mode="lines+markers", marker_size=4, line={"dash": dash})
        if figure.data:
            yield figure
