"""Reads a tool log, which has one row for each edge."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import NamedTuple

from config.sheets.numbers import AmbiguousNumber, decimal_mark, parse_number
from config.sheets.sheet import listed, read_sheet, tidy
from config.sheets.text import words
from config.tool_logs.columns import Column, Columns, split_unit
from config.tool_logs.headers import NAMES, UNITS, UNITS_OF, heading, only_ticks, reason
from twin.learning.log_fit import LoggedEdge
from twin.machining.kinematics import Conditions
from twin.validation import InputError, suggest

LIKELY_UNDER_M_MIN = 1200
_SUMMARY = re.compile(r"(grand |sub ?)?(totals?|sum|summe|average|avg|mean|median|mittelwert|std ?dev)")


class LogRow(NamedTuple):
    line: int
    edge: LoggedEdge
    operation: str  # as written, like the time; blank if the log has no such column
    time: str


@dataclass(frozen=True)
class ToolLog:
    rows: list[LogRow]
    groups: dict[str | None, list[LoggedEdge]]
    read: dict[str, Column]
    skipped: list[tuple[int, str]]  # the line number of each skipped row, and the reason
    warnings: list[str]

    @property
    def columns(self) -> dict[str, str]:
        """Return the header that each quantity was read from."""
        return {name: column.title for name, column in self.read.items()}


def read_tool_log(
    path: Path,
    headers: Mapping[str, str],
    by: str | None,
    *,
    where: Mapping[str, str] | None = None,
    sheet: str | None = None,
    diameter_mm: float | None = None,
) -> ToolLog:
    """Read a tool log, and group its edges by the column headed `by`, or else by operation.

    `headers` maps a `--column` name to the log's own header. `where` keeps the rows with these values under these
    headers. `sheet` picks a workbook's sheet. `diameter_mm` is for a log in rpm that has no column of diameters.
    """
    for name in headers:
        if name not in NAMES:
            raise InputError(f"--column {name}=...: unknown name; {suggest(name, NAMES)}")
    named = {words(header) for header in [*headers.values(), *(where or ()), by or ""]} - {""}

    def count_headers(cells: list[str]) -> int:
        quantities = {match.quantity for cell in cells if words(cell) not in named and (match := heading(cell))}
        return len(quantities) + len(named.intersection(map(words, cells)))

    table = read_sheet(path, count_headers, sheet)
    place = f"{path}: line {table.header_line}"
    columns = Columns(table, headers, place)
    read, speed = columns.read, columns.read["speed_m_min"]
    if speed.unit == "rpm" and "diameter_mm" not in read and diameter_mm is None:
        raise InputError(
            f"{place}: {speed.title!r} is a spindle speed, which needs a diameter; "
            "name its column with --column diameter_mm=HEADER, or give --diameter-mm"
        )
    wanted = {columns.find(header): tidy(value).casefold() for header, value in (where or {}).items()}
    kept = [row for row in columns.rows if all(one.text_in(row[1]).casefold() == text for one, text in wanted.items())]
    if columns.rows and not kept:
        found = listed(dict.fromkeys(one.text_in(cells) for one in wanted for _, cells in columns.rows))
        raise InputError(f"{path}: no row fits --where; the values are {found}")
    numeric = [name for name in UNITS_OF if name in read]
    numbers = [(name, split_unit(read[name].text_in(cells), name)[0]) for _, cells in kept for name in numeric]
    quoted = any("," in text for name, text in numbers if name != "pieces" and read[name].unit != "rpm")
    mark = decimal_mark(text for _, text in numbers) or (None if quoted else table.mark)
    reasons = read.get("reason")
    ticked = reasons and only_ticks(reasons.title, (reasons.text_in(cells) for _, cells in kept))

    grouping = columns.find(by) if by else read.get("operation")
    rows, skipped = [], []
    groups: dict[str | None, list[LoggedEdge]] = defaultdict(list)
    operations, spellings = defaultdict(set), dict[str, str]()
    for line, cells in kept:
        record = {name: column.text_in(cells) for name, column in read.items()}
        if ticked:
            record["reason"] = record["reason"] or "no"
        try:
            if any(cells[len(table.header) :]):
                raise ValueError("has more values than the header has columns; is a decimal comma unquoted?")
            if _SUMMARY.fullmatch(words(next(filter(None, cells)))):
                raise ValueError("is a total or an average, not an edge")
            edge = _parse_edge(record, read, mark, diameter_mm)
        except AmbiguousNumber as error:
            raise InputError(f"{path}: line {line}: {error}") from None
        except ValueError as error:
            skipped.append((line, str(error)))
        else:
            label = grouping.text_in(cells) if grouping else None
            group = label and spellings.setdefault(label.casefold(), label)
            groups[group].append(edge)
            rows.append(LogRow(line, edge, record.get("operation", ""), record.get("time", "")))
            operations[group].add(rows[-1].operation.casefold())
    if not rows:
        why = f"line {skipped[0][0]}: {skipped[0][1]}" if skipped else "add one row for each edge under the header"
        raise InputError(f"{path}: has no usable row; {why}")

    speed_m_min = median(row.edge.at.speed_m_min for row in rows)
    for name in ("speed_m_min", "diameter_mm"):
        if name in read and read[name].implied and speed_m_min > LIKELY_UNDER_M_MIN:
            raise InputError(
                f"{place}: {read[name].title!r} gives no unit, and in {read[name].unit} the speeds would be about "
                f"{speed_m_min:.0f} m/min; put its unit in the header"
            )
    warnings = [*table.warnings, *columns.warnings([*wanted, *([grouping] if grouping else [])])]
    if mixed := [repr(group) for group, names in operations.items() if len(names) > 1]:
        warnings.append(f"Several operations are pooled in {', '.join(mixed)}. Leave out --by to fit each apart.")
    return ToolLog(rows, dict(groups), read, skipped, warnings)


def _parse_value(name: str, text: str, column: Column, mark: str | None) -> float:
    """Return the number in a cell, converted to the twin's own unit for the quantity."""
    digits, unit = split_unit(text, name)
    unit = unit or column.unit
    if (unit == "rpm") != (column.unit == "rpm"):
        raise ValueError(f"{name} {text!r} is not in its column's unit")
    if "min" in UNITS_OF[name] and (clock := re.fullmatch(r"(\d{1,5}):([0-5]\d)(?::([0-5]\d(?:\.\d{1,9})?))?", text)):
        # A spreadsheet makes 12:30:00 of twelve and a half minutes typed as 12:30.
        doubtful = unit in ("min", "m:ss") and clock[3] == "00" and int(clock[1])
        if doubtful or not (clock[3] or unit in ("h", "h:mm", "min", "m:ss")):
            raise AmbiguousNumber(
                f"{name} {text!r} may begin with hours or minutes; write plain minutes, or head it h:mm"
            )
        figure = int(clock[1]) + int(clock[2]) / 60 + float(clock[3] or 0) / 3600
        figure *= 60 if clock[3] else UNITS[unit][1]
    else:
        try:
            figure = parse_number(digits, mark, whole=name == "pieces" or unit == "rpm") * UNITS[unit][1]
        except AmbiguousNumber:
            raise AmbiguousNumber(
                f"{name} {text!r} may have decimals or thousands; write it with no thousands mark, or add a 0"
            ) from None
        except ValueError:
            raise ValueError(f"{name} {text!r:.40} is not a number" if text else f"{name} is blank") from None
    if not 1e-6 <= figure <= 1e9:
        raise ValueError(f"{name} is {text:.40}; it should be above zero and under a billion")
    return figure


def _parse_edge(
    record: Mapping[str, str], read: Mapping[str, Column], mark: str | None, diameter_mm: float | None
) -> LoggedEdge:
    def value(name: str, otherwise: float = 1.0) -> float:
        return _parse_value(name, record[name], read[name], mark) if name in record else otherwise

    def roughness(name: str) -> float | None:
        """Return the roughness, or None if it is absent or unreadable, since the life is worth keeping without it."""
        try:
            return value(name) if name in record else None
        except ValueError:
            return None

    why = reason(record["reason"], read["reason"].title) if "reason" in record else "worn"
    if why is None:
        raise ValueError(f"reason {record['reason']!r:.40} is unknown; write worn, broken or planned")
    speed = value("speed_m_min")
    if read["speed_m_min"].unit == "rpm":
        speed *= math.pi * value("diameter_mm", diameter_mm or 1) / 1000
    at, finish = Conditions(speed, value("feed_mm"), value("depth_mm")), (roughness("ra_um"), roughness("rt_um"))
    timed_pieces = record.get("pieces") and record.get("cut_min_per_piece")
    if "life_min" in record and (record["life_min"] or not timed_pieces):
        return LoggedEdge(at, why, 1, value("life_min"), *finish)
    min_per_piece = value("cut_min_per_piece") if "cut_min_per_piece" in record else None
    return LoggedEdge(at, why, value("pieces"), min_per_piece, *finish)
