"""The learning step: it reads the edges that tracking has recorded, and fits the life laws of a whole cell."""

from collections.abc import Iterable, Mapping

from twin.learning.life_fit import LifeFit, fit_life
from twin.model.cell import Cell
from twin.model.operation import Operation
from twin.tracking.edges import EdgeTracker
from twin.tracking.machine_state import MachineState

CellFit = Mapping[str, LifeFit]  # by operation; one in which no edge has worn out is absent


def fit_cell(cell: Cell, states: Mapping[str, MachineState], only: Iterable[str] | None = None) -> CellFit:
    """Return the fitted life of every operation of the cell, or `only` of those named."""
    operations = [cell.operations[name] for name in (cell.operations if only is None else only)]
    fits = {op.name: fit_operation(states[op.machine].stations[op.name], cell, op) for op in operations}
    return {name: fit for name, fit in fits.items() if fit}


def fit_operation(tracker: EdgeTracker, cell: Cell, op: Operation) -> LifeFit | None:
    """Return the fitted life of one operation, or None if none of its recent edges has worn out."""
    summarise_retired(tracker)
    return fit_life(op, cell.geometry(op), tracker.edges, tracker.old_summary)


def summarise_retired(tracker: EdgeTracker) -> None:
    """Replace the tracker's retired edges by a summary of what they teach, so that its memory stays flat."""
    summary = tracker.old_summary
    for op, geometry, edges in tracker.retired:
        if fit := fit_life(op, geometry, edges, summary):
            summary = fit.summary()
    tracker.old_summary, tracker.retired = summary, ()


def summarise_machine(state: MachineState) -> None:
    """Summarise the retired edges of all of a machine's operations."""
    for tracker in state.stations.values():
        if tracker.retired:
            summarise_retired(tracker)
