"""Checks the arguments that come from Python, where no command line has checked them."""

from collections.abc import Sequence
from numbers import Integral, Real

from twin.model.cell import Cell
from twin.validation import InputError, suggest


def check_cell(cell: object) -> None:
    if not isinstance(cell, Cell):
        raise InputError(f"cell: should be what load_cell returns, not {cell!r:.60}; load the cell file first")


def check_choice(name: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"{name}: {value!r} is unknown; {suggest(str(value), choices)}")


def check_number(name: str, value: float | None, low: float, high: float, whole: bool = False) -> None:
    """Raise an InputError unless the value is None or a number from `low` to `high`."""
    if value is not None and not (isinstance(value, Integral if whole else Real) and low <= value <= high):
        raise InputError(f"{name}: should be a {'whole ' * whole}number from {low:g} to {high:g}, not {value!r:.60}")
