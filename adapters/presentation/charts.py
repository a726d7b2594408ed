"""The charts of the dashboard and the reports, as Plotly's JSON. Each series differs in shape as well as colour."""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from html import escape
from typing import Any

FONT = '-apple-system, "Segoe UI", Roboto, "Noto Sans", "Liberation Sans", sans-serif'
INK, QUIET, RULE = "#1b2630", "#55626d", "#e7eaed"
BLUE, ORANGE, GREEN, RED, GREY = "#1f5f8b", "#b85a12", "#2e7d5b", "#b3261e", "#8b97a1"
SERIES = (
    *((BLUE, "circle"), (ORANGE, "square"), (GREEN, "diamond"), ("#7a4a9e", "triangle-up")),
    *(("#8a6d00", "cross"), (QUIET, "star"), (RED, "triangle-down"), (INK, "hexagon")),
)
LIVES = {"worn": (BLUE, "circle"), "planned": (GREEN, "triangle-up-open"), "broken": (RED, "x")}
MARKS = {
    "advised": ("advised", ORANGE, "solid"),
    "running": ("running", INK, "dot"),
    "stated": ("cell file", QUIET, "dash"),
}
LIMITS = {
    "speed_range_m_min": "out of range",
    "max_ra_um": "too rough",
    "max_rt_um": "too rough",
    "max_power_kw": "over the power",
    "max_force_n": "over the force",
    "max_rpm": "over the rpm",
    "max_feed_mm_min": "over the feed rate",
    "min_life_min": "life too short",
}

Json = dict[str, Any]
OperationView = Mapping[str, Any]


def plain(text: str) -> str:
    """Plotly reads markup and templates in names."""
    return escape(text, quote=False).replace("%", "&#37;")


def _figure(data: list[Json], x: Json, y: Json, **layout: Any) -> Json:
    axis = {
        "gridcolor": RULE,
        "zeroline": False,
        "automargin": True,
        "fixedrange": True,
        "hoverformat": ".4~g",
        "ticklabelstandoff": 4,
    }
    x, y = (
        {**axis, **one, "title": {"text": plain(one.get("title", "")), "standoff": 10, "font": {"size": 13}}}
        for one in (x, y)
    )
    usual = {
        "font": {"family": FONT, "size": 13, "color": QUIET},
        "margin": {"l": 44, "r": 12, "t": 12, "b": 30},
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1.02,
            "yanchor": "bottom",
            "itemclick": False,
            "traceorder": "normal",
        },
        "paper_bgcolor": "rgba(0,0,0,0)",
        "plot_bgcolor": "rgba(0,0,0,0)",
        "hovermode": "closest",
        "showlegend": True,
    }
    return {"data": data, "layout": usual | {"xaxis": x | {"showline": True, "linecolor": GREY}, "yaxis": y} | layout}


def _line(name: str, x: Sequence[Any], y: Sequence[Any], colour: str, **line: Any) -> Json:
    return {"name": plain(name), "x": x, "y": y, "mode": "lines", "line": {"color": colour, "width": 2.5} | line}


def _band(name: str, x: Sequence[Any], low: Sequence[Any], high: Sequence[Any]) -> Json:
    outline = _line(name, [*x, *x[::-1]], [*low, *high[::-1]], BLUE, width=0)
    return outline | {"fill": "toself", "fillcolor": "rgba(31,95,139,.15)", "hoverinfo": "skip"}


def _log_axis(title: str, figures: Sequence[float], room: float) -> Json:
    """With round figures written out, where Plotly would write bare digits."""
    low, high = math.log10(min(figures) / room), math.log10(max(figures) * room)
    axis: Json = {"title": title, "type": "log", "range": [low, high], "tickformat": ",~r"}
    if high - low > 0.7:
        steps = (1,) if high - low > 3.5 else (1, 2, 5)
        axis["tickvals"] = [step * 10.0**n for n in range(math.floor(low), math.ceil(high)) for step in steps]
    return axis


def life_chart(op: OperationView, low: bool = False) -> Json:
    """A `low` chart has its legend beside it."""
    law, data = op["law"], []
    speeds, believed = law["speed_m_min"], [life for life in op["lives"] if not life["left_out"]]
    groups = {name: ([life for life in believed if life["reason"] == name], look) for name, look in LIVES.items()}
    groups["left out"] = [life for life in op["lives"] if life["left_out"]], (QUIET, "square-open")
    if law["life_min"]:
        data += [
            _band("90% band", speeds, law["low_min"], law["high_min"]) | {"legendrank": 1002, "showlegend": not low}
        ]
    for name, (lives, (colour, symbol)) in groups.items():
        if lives:
            x, y = ([life[key] for life in lives] for key in ("speed_m_min", "life_min"))
            marker = {
                "color": colour,
                "symbol": symbol,
                "size": 8,
                "opacity": 0.5 if len(lives) > 30 and name == "worn" else 0.9,
            }
            hover = "%{y:.3g} min at %{x:.4~g} m/min"
            data.append({"name": name, "x": x, "y": y, "mode": "markers", "marker": marker, "hovertemplate": hover})
    if law["life_min"]:
        data.append(_line("fitted", speeds, law["life_min"], INK, width=2))
    if law["believed_min"]:
        data.append(
            _line("cell file", speeds, law["believed_min"], GREY, dash="dash", width=1.5) | {"legendrank": 1003}
        )
    shown = [life["life_min"] for life in op["lives"]] + (law["life_min"] or law["believed_min"] or [])
    lives_axis = _log_axis("life, min (log)", [life for life in shown if life] or [1], 1.3)
    beside = {"legend": {"itemclick": False, "traceorder": "normal"}} if low else {}
    return _figure(
        data,
        _log_axis("speed, m/min (log)", [*speeds, *(life["speed_m_min"] for life in op["lives"])], 1.02),
        lives_axis,
        **beside,
    )


def speed_chart(op: OperationView, key: str, title: str) -> Json:
    """The operation's `cost` or `minutes` against speed."""
    curves, mei = op["curves"], op["mei"]
    speeds, figures = curves["speed_m_min"], [figure for figure in curves[key] if figure] or [1]
    least, most = min(figures), min(max(figures), 2 * min(figures))  # a far end would flatten the valley
    span, width = [least - 0.25 * (most - least), most + 0.04 * (most - least)], speeds[-1] - speeds[0]
    shapes: list[Json] = []
    notes: list[Json] = []

    def note(text: str, x: float, y: float, colour: str, **more: Any) -> None:
        place = {"x": x, "y": y, "yref": "paper", "showarrow": False}
        notes.append({"text": text, "font": {"size": 12, "color": colour}} | place | more)

    def shade(start: float, end: float, colour: str, top: float) -> tuple[float, float]:
        start, end = max(start, speeds[0]), min(end, speeds[-1])
        box = {"x0": start, "x1": end, "yref": "paper", "y0": 0, "y1": top}
        shapes.append({"type": "rect", "fillcolor": colour, "line": {"width": 0}, "layer": "below"} | box)
        return (start + end) / 2, (end - start) / width

    for out in curves["ruled_out"]:
        middle, share = shade(out["from"], out["to"], "rgba(85,98,109,.1)", 1)
        if share > 0.03:
            note(LIMITS.get(out["limit"], "not known"), middle, 0.5, QUIET, textangle=-90)
    if mei and (ends := sorted([mei["min_cost"] or speeds[0], mei["max_production"] or speeds[-1]]))[0] < speeds[-1]:
        middle, share = shade(ends[0], ends[1], "#cfe6da", 0.11)
        if share > 0.13:
            note("efficiency interval" if share > 0.33 else "efficient", middle, 0.055, "#1d5a40", yanchor="middle")

    # Speeds that coincide get one line, and a label that would meet another goes a row higher.
    marks: dict[float, tuple[str, str, str]] = {}
    for mark, look in MARKS.items():
        if op[mark] and all(abs(op[mark]["speed_m_min"] / other - 1) > 0.002 for other in marks):
            marks[op[mark]["speed_m_min"]] = look
    row, rows, before = 0, 0, -math.inf
    for speed, (name, colour, dash) in sorted(marks.items()):
        row, before = (row + 1) * (speed - before < 0.3 * width), speed
        line = {"color": colour, "dash": dash, "width": 1.5}
        shapes.append({"type": "line", "x0": speed, "x1": speed, "yref": "paper", "y0": 0.11, "y1": 1, "line": line})
        side = "left" if speed < speeds[0] + 0.1 * width else "right" if speed > speeds[-1] - 0.15 * width else "center"
        note(f"{name} <b>{speed:.4g}</b>", speed, 1, colour, xanchor=side, yanchor="bottom", yshift=15 * row)
        rows = max(rows, row)
    x = {"title": "speed, m/min", "range": [speeds[0], speeds[-1]], "showgrid": False}
    layout = {"shapes": shapes, "annotations": notes, "margin": {"l": 54, "r": 12, "t": 24 + 15 * rows, "b": 30}}
    return _figure(
        [_line(title, speeds, curves[key], BLUE)], x, {"title": title, "range": span}, showlegend=False, **layout
    )


def history_chart(op: OperationView, key: str) -> Json:
    """How `x`, `K` or the `speed` has moved, edge by edge."""
    moves = [move for move in op["history"] if key == "speed" or move[key] is not None]
    edges = [move["edges"] for move in moves]
    x = {"title": "edges", "showgrid": False, "tickformat": ",d"} | (
        {"dtick": 1} if len(moves) < 6 and edges and edges[-1] - edges[0] < 6 else {}
    )
    few = {"mode": "lines+markers"} if len(moves) < 15 else {}
    if key == "speed":
        data = [
            _line(name, edges, [move[field] for move in moves], colour, **line) | few
            for name, field, colour, line in (
                ("ran", "ran_m_min", GREY, {"width": 1.5, "dash": "dot"}),
                ("advised", "speed_m_min", ORANGE, {"width": 1.5, "shape": "hv"}),
                ("best", "best_speed_m_min", BLUE, {}),
            )
            if any(move.get(field) for move in moves)
        ]
        return _figure(data, x, {"title": "speed, m/min"})
    data = [_line(key, edges, [move[key] for move in moves], BLUE) | few]
    if key == "K":
        powers = math.log10(max(move["K"] for move in moves) / min(move["K"] for move in moves)) if moves else 0
        decades = {"dtick": math.ceil(powers / 5), "exponentformat": "power"} if powers > 1.5 else {}
        return _figure(
            data, x, {"title": "K (log)", "type": "log", "exponentformat": "e", "minorloglabels": "complete"} | decades
        )
    low, high = ([move["x_interval"][end] for move in moves] for end in (0, 1))
    return _figure([*data, _band("90% interval", edges, low, high)], x, {"title": "x"})


def cost_chart(costs: Mapping[str, Mapping[date, float]], currency: str | None) -> Json:
    data = []
    for (part, by_day), (colour, symbol) in zip(costs.items(), SERIES, strict=False):
        line = _line(part, [day.isoformat() for day in by_day], list(by_day.values()), colour, width=2)
        data.append(line | {"mode": "lines+markers", "marker": {"symbol": symbol, "size": 8}})
    days = sorted({day for by_day in costs.values() for day in by_day})
    x = {"type": "date", "showgrid": False, "tickformat": "%d %b", "hoverformat": "%a %d %b"}
    if days and (days[-1] - days[0]).days < 7:
        x["tickvals"] = [day.isoformat() for day in days]
    return _figure(data, x, {"title": currency or ""})


def split_chart(sides: Mapping[str, Mapping[str, float]], title: str) -> Json:
    """One or two sets of costs by their parts, the largest first."""
    first = next(iter(sides.values()))
    names = [
        name for name in first if any(abs(side.get(name, 0)) > 1e-3 * sum(first.values()) for side in sides.values())
    ]
    names.sort(key=lambda name: -first[name])
    looks = (
        {"color": "#c9d0d6", "pattern": {"shape": "/", "fgcolor": GREY, "bgcolor": "#e7eaed", "size": 5}},
        {"color": BLUE},
    )
    data = [
        {"type": "bar", "orientation": "h", "name": label, "marker": look}
        | {"y": [plain(name.replace("_", " ")) for name in names], "x": [side.get(name, 0) for name in names]}
        for (label, side), look in zip(sides.items(), looks[-len(sides) :], strict=True)
    ]
    y = {"autorange": "reversed", "showgrid": False, "ticklabelstandoff": 6, "type": "category", "dtick": 1}
    return _figure(data, {"title": title}, y, bargap=0.3, showlegend=len(sides) > 1)


def study_chart(answer: Mapping[str, Any], title: str) -> Json:
    def costs(side: Mapping[str, Any]) -> dict[str, float]:
        return {
            key.removeprefix("cost."): one["mean"] or 0 for key, one in side.items() if one and key.startswith("cost.")
        }

    return split_chart({"today": costs(answer["baseline"]), "after": costs(answer["scenario"])}, title)
