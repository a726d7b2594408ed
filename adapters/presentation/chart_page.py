"""Self-contained HTML pages of charts, which open offline."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from plotly.io.json import to_json_plotly

from adapters.presentation.rendering import plotly_script, render
from twin.validation import InputError

Rows = Sequence[Sequence[str]]  # a table, its header first


def _interactive(settings: dict[str, Any]) -> dict[str, Any]:
    """Drop the settings that keep a live page's charts from zooming and from hiding a series on a click."""
    return {key: value for key, value in settings.items() if key not in ("fixedrange", "itemclick")}


class Page:
    """An HTML page of headings, sentences, tables and charts, in the order added. All text is escaped."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._blocks: list[tuple[str, object]] = []

    def heading(self, text: str) -> None:
        self._blocks.append(("heading", text))

    def say(self, text: str) -> None:
        self._blocks.append(("text", text))

    def table(self, rows: Rows) -> None:
        self._blocks.append(("table", rows))

    def charts(self, figures: Iterable[Any]) -> None:
        """Add charts, side by side where they fit. Each is Plotly's JSON, or an object that has `to_plotly_json()`."""
        self._blocks.append(("charts", [json.loads(to_json_plotly(one), object_hook=_interactive) for one in figures]))

    def html(self) -> str:
        return render("page.html", title=self._title, blocks=self._blocks, plotly=plotly_script())

    def write(self, path: Path) -> None:
        if path.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"--out {path}: will hold a web page; end the name in .html")
        try:
            path.write_text(self.html(), encoding="utf-8")
        except OSError as error:
            raise InputError(f"--out {path}: cannot be written ({error.strerror}); choose another path") from None
