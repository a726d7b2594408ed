"""Turns a tool log's rows into `tool_changed` events of a cell."""

from collections import Counter
from datetime import UTC, datetime, timedelta
from hashlib import sha256
from math import isclose
from pathlib import Path
from typing import Any

from config.sheets.dates import AmbiguousDate, Order, detect_date_order, parse_date
from config.sheets.sheet import listed
from config.tool_logs.reader import LogRow, ToolLog
from twin.model.cell import Cell
from twin.model.operation import Operation
from twin.tracking.events import format_time
from twin.tracking.intake import Entry, make_entry
from twin.validation import InputError, suggest

UNDATED = datetime(2000, 1, 1, tzinfo=UTC)  # rows with no date come before all that machines report
_CUT = "feed_mm", "depth_mm"


def logged_edges(
    cell: Cell, path: Path, log: ToolLog, machine: str | None, operation: str | None, dates: Order | None
) -> tuple[list[Entry], list[tuple[int, str]]]:
    """Return the events and the skipped lines. An id comes from its row's figures, not from the file or line."""
    operations = {name: op for name, op in cell.operations.items() if machine in (None, op.machine)}
    if operation is not None and operation not in operations:
        raise InputError(f"--operation {operation}: is not in the cell file; {suggest(operation, operations)}")
    if operation is None and len(operations) == 1 and len({row.operation.casefold() for row in log.rows}) == 1:
        [only] = operations
        operation = only if log.rows[0].operation.casefold() not in map(str.casefold, cell.operations) else None
    if operation is None and "operation" not in log.read:
        raise InputError(
            f"{path}: does not say which operation its edges cut; give --operation one of {listed(operations)}, "
            "or --column operation=HEADER"
        )
    if operation is not None and len(names := {row.operation.casefold() for row in log.rows}) > 1:
        raise InputError(
            f"{path}: holds the operations {listed(sorted(names))}; "
            f'keep to one with --where "{log.columns["operation"]}=NAME"'
        )
    by_name = {name.casefold(): op for name, op in operations.items()} | operations
    dates = dates or detect_date_order(row.time for row in log.rows)

    entries, skipped = [], list(log.skipped)
    repeats: Counter[str] = Counter()
    for row in log.rows:
        try:
            name = operation or row.operation
            if not (op := by_name.get(name) or by_name.get(name.casefold())):
                raise ValueError(f"operation {name!r:.40} is not in the cell file; {suggest(name, operations)}")
            dated = parse_date(row.time, cell.zone, dates)
            if dated and dated > datetime.now(UTC) + timedelta(days=1):
                raise ValueError(f"time {row.time!r:.40} is in the future; correct it")
            fields = _event_fields(op, row, log)
            facts = ascii([*fields.items(), dated and dated.astimezone(cell.zone).replace(tzinfo=None).isoformat()])
            repeats[facts] += 1
            time = dated or UNDATED + timedelta(days=_at_stated_cut(op, fields))
            fields |= {
                "id": f"log-{sha256(facts.encode()).hexdigest()[:20]}-{repeats[facts]}",
                "time": format_time(time),
                "type": "tool_changed",
                "logged": True,
            }
            entries.append(make_entry(cell.name, op.machine, fields))
        except AmbiguousDate as error:
            raise InputError(f"{path}: line {row.line}: {error}") from None
        except ValueError as error:
            skipped.append((row.line, str(error)))
    if not entries:
        line, why = skipped[len(log.skipped)]
        raise InputError(f"{path}: has no usable row; line {line}: {why}")
    return entries, sorted(skipped)


def _event_fields(op: Operation, row: LogRow, log: ToolLog) -> dict[str, Any]:
    edge = row.edge
    figures = {name: value for name, value in edge.at._asdict().items() if name in log.read}
    if edge.min_per_piece is not None:
        figures["cutting_min"] = edge.pieces * edge.min_per_piece
    rounded: dict[str, Any] = {name: float(f"{value:.7g}") for name, value in figures.items()}
    if edge.min_per_piece is None or edge.pieces != 1:
        rounded["pieces"] = round(edge.pieces)
    return {"operation": op.name, "reason": edge.reason} | rounded


def _at_stated_cut(op: Operation, fields: dict[str, Any]) -> bool:
    """Return whether a row is at the cell file's feed and depth.

    Such rows go last among the undated ones, because advice is for the feed and depth of the newest edges.
    """
    return all(isclose(fields.get(name, getattr(op, name)), getattr(op, name), rel_tol=0.02) for name in _CUT)
