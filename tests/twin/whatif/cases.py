"""The cases of a study, made from a cell file."""

from adapters.whatif.cases import Cases
from config.cell_file import load_cell

OP = "operations.finish"


def cases(source, *base):
    return Cases(source, base, load_cell(source, base))
