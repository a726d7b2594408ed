"""Self-contained HTML pages of charts, which open offline."""

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

import plotly.graph_objects as go
from jinja2 import Environment, PackageLoader
from plotly.offline import get_plotlyjs

from twin.validation import InputError

COLOURS = "#1f5f8b", "#c2571a", "#2e7d4f", "#7a4a9e", "#8a6d00", "#56646f"
DASHES = "solid", "dash", "dot", "dashdot", "longdash", "longdashdot"

Rows = Sequence[Sequence[str]]  # a table, its header first


def plain(text: str) -> str:
    """Plotly reads markup in titles and names, so users' text goes through this."""
    return escape(text, quote=False)


def chart(x_title: str, y_title: str) -> go.Figure:
    axis = {"gridcolor": "#e6eaee", "zeroline": False, "automargin": True}
    return go.Figure(
        layout={
            "template": "none",
            "colorway": COLOURS,
            "font": {"family": "system-ui, sans-serif", "size": 14, "color": "#1d2730"},
            "height": 360,
            "margin": {"l": 60, "r": 20, "t": 30, "b": 50},
            "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom"},
            "xaxis": axis | {"title": plain(x_title)},
            "yaxis": axis | {"title": plain(y_title)},
        }
    )


class Page:
    """Headings, sentences, tables and charts, in the order added. All text stays text."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._blocks: list[tuple[str, object]] = []

    def heading(self, text: str) -> None:
        self._blocks.append(("heading", text))

    def say(self, text: str) -> None:
        self._blocks.append(("text", text))

    def table(self, rows: Rows) -> None:
        self._blocks.append(("table", rows))

    def charts(self, figures: Iterable[go.Figure]) -> None:
        """Side by side where there is room."""
        options = {"full_html": False, "include_plotlyjs": False, "config": {"displayModeBar": False}}
        self._blocks.append(("charts", [figure.to_html(**options) for figure in figures]))

    def html(self) -> str:
        template = Environment(loader=PackageLoader("adapters.presentation"), autoescape=True).get_template("page.html")
        return template.render(title=self._title, blocks=self._blocks, plotly=get_plotlyjs())

    def write(self, path: Path) -> None:
        if path.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"--out {path}: will hold a web page; end the name in .html")
        try:
            path.write_text(self.html(), encoding="utf-8")
        except OSError as error:
            raise InputError(f"--out {path}: cannot be written ({error.strerror}); choose another path") from None
