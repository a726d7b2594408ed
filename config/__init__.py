"""Reads cell files, scenarios and tool logs, and holds the shipped examples and Mosquitto's settings."""

from typing import TYPE_CHECKING

from twin import import_on_use

__all__ = ["load_cell"]

if TYPE_CHECKING:
    from config.cell_file import load_cell
else:
    __getattr__, __dir__ = import_on_use(__name__, {"load_cell": "cell_file"})
