"""Helpers for comparing the example cells with published values."""

import pytest

from config.cell_file import load_cell
from twin.economics.cost import CostModel
from twin.economics.part_study import cut_figures


def printed(*texts):
    """Within 0.5%, or half the last digit printed."""
    near = [
        pytest.approx(float(t), rel=0.005, abs=0.5 * 10 ** -len(t.partition(".")[2])) for t in " ".join(texts).split()
    ]
    return near if near[1:] else near[0]


def model_of(example, *settings, part=None):
    cell = load_cell(example, settings)
    return CostModel(cell, part or next(iter(cell.parts)))


def at(model, name, **conditions):
    op = model.operations[name]
    return cut_figures(model, op, op.today._replace(**conditions))
