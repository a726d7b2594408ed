"""A study's charts."""

from collections.abc import Mapping

import plotly.graph_objects as go

from adapters.presentation.chart_page import chart, plain
from adapters.whatif.wording import LABELS
from twin.whatif.intervals import Estimate
from twin.whatif.study import Outcome, Study


def _bars(name: str, estimates: Mapping[str, Estimate], scale: float = 1) -> go.Bar:
    return go.Bar(
        name=name,
        orientation="h",
        marker={"opacity": 0.6},
        y=[plain(label.strip()) for label in estimates],
        x=[scale * one.mean for one in estimates.values()],
        error_x={"array": [one.high and scale * (one.high - one.mean) for one in estimates.values()], "thickness": 1.5},
    )


def _bar_chart(title: str, *bars: go.Bar) -> go.Figure:
    height = max(300, 120 + 20 * len(bars) * len(bars[0].y))
    figure = chart(title, "").add_traces(bars).update_layout(height=height)
    return figure.update_yaxes(autorange="reversed", type="category", ticksuffix=" ")


def outcome_charts(study: Study, outcome: Outcome) -> list[go.Figure]:
    def side_by_side(title: str, prefix: str, scale: float) -> go.Figure:
        both = {"baseline": study.baseline, "scenario": outcome.scenario}
        names = [name for name in LABELS if name.startswith(prefix) and any(one[name].mean for one in both.values())]
        return _bar_chart(
            title, *(_bars(case, {LABELS[name]: one[name] for name in names}, scale) for case, one in both.items())
        )

    moved = {
        LABELS[name]: one
        for name, one in outcome.change.items()
        if name == "cost_per_piece" or (name.startswith("cost.") and one.mean)
    }
    return [
        _bar_chart("change in cost a good piece", _bars("change", moved)),
        side_by_side("cost a good piece", "cost.", 1),
        side_by_side("OEE losses, % of working time", "loss.", 100),
    ]


def summary_charts(study: Study) -> list[go.Figure]:
    charts = [_bar_chart("saving a year", _bars("", {one.name: one.yearly_saving for one in study.scenarios}))]
    for name in "capacity_per_hour", "lead_time_min":
        changes = {one.name: one.change[name] for one in study.scenarios if name in one.change}
        charts.append(_bar_chart(f"change in {LABELS[name]}", _bars("", changes)))
    return charts
